"""The expected improvement of a normal variable, in logs: far from the lead it underflows."""

import math

from metasrm_runner.numerics.jit import helper

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


@helper
def log_improvement(gap: float, sd: float) -> float:
    """log E[max(0, sd·Z − gap)] = log(sd · f(−gap/sd)) for gap ≥ 0, with f(z) = zΦ(z) + φ(z)."""
    if sd <= 0:
        return -math.inf
    z = gap / sd
    if z < 25:
        density = math.exp(-z * z / 2 - _LOG_ROOT_TWO_PI)
        return math.log(sd * (density - z * math.erfc(z / math.sqrt(2)) / 2))
    u = 1 / (z * z)
    series = u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u))))
    return math.log(sd * series) - z * z / 2 - _LOG_ROOT_TWO_PI


@helper
def log_add(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))
