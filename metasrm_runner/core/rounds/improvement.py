"""The expected improvement of a normal variable, in logs: far from the lead it underflows."""

import math

from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.jit import helper
from metasrm_runner.core.numerics.linalg import maximum
from metasrm_runner.core.numerics.ties import OF_SCORES, lowest_tie

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_FAR_TAIL = 25  # in sds; from here on an asymptotic series is used, since the density underflows


@helper
def log_improvement(gap: float, sd: float) -> float:
    """Return log E[max(0, sd·Z − gap)] for gap ≥ 0 and a standard normal Z.

    That is log(sd · f(−gap/sd)), with f(z) = zΦ(z) + φ(z).
    """
    if sd <= 0:
        return -math.inf
    z = gap / sd
    if z < _FAR_TAIL:
        density = math.exp(-z * z / 2 - _LOG_ROOT_TWO_PI)
        return math.log(sd * (density - z * math.erfc(z / math.sqrt(2)) / 2))
    u = 1 / (z * z)
    series = u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u))))  # of f(−z) / φ(z)
    return math.log(sd * series) - z * z / 2 - _LOG_ROOT_TWO_PI


@helper
def to_log_improvements(gaps: Floats, sds: Floats) -> None:
    """Replace each gap by its log improvement, or by −∞ if that plainly cannot be the highest.

    The entry with the smallest z = gap / sd is worked out first. Most others are far behind it, and
    the bound f(−z) ≤ φ(z) rules those out without a logarithm each.
    """
    nearest = 0
    for i in range(len(gaps)):  # compares the two z by multiplying out, since an sd may be 0
        if gaps[i] * sds[nearest] < gaps[nearest] * sds[i] or sds[nearest] == 0:
            nearest = i
    to_beat = log_improvement(gaps[nearest], sds[nearest])
    # No log improvement exceeds bound_at_zero − z²/2. Beyond this z², that cannot even tie.
    # The last term is a margin for the rounding of the bound itself.
    bound_at_zero = math.log(maximum(sds)) - _LOG_ROOT_TWO_PI
    largest_z_squared = 2 * (bound_at_zero - lowest_tie(to_beat, OF_SCORES)) + OF_SCORES
    for i in range(len(gaps)):
        if i == nearest:
            gaps[i] = to_beat
        elif gaps[i] ** 2 <= largest_z_squared * sds[i] ** 2:
            gaps[i] = log_improvement(gaps[i], sds[i])
        else:
            gaps[i] = -math.inf


@helper
def log_add(a: float, b: float) -> float:
    """Return log(exp(a) + exp(b)), without leaving the logarithms."""
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))
