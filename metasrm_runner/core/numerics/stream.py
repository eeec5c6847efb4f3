"""One seed's stream of random numbers, which a kernel draws from as it goes.

The bits are SFC64's and the normals come from a 256-layer ziggurat, so `uniform` and `normal`
follow `numpy.random.Generator(SFC64)` draw for draw, and the tests hold them to that. Inlined, they
cost a fraction of NumPy's, need neither the GIL nor a buffer, and do not change with its version.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.jit import helper, kernel, methods

_TAIL = 3.6541528853610088  # where the ziggurat's bottom layer meets the tail


def _ziggurat() -> tuple[Floats, Floats, Ints]:
    """Return the three tables of Marsaglia and Tsang's ziggurat, with an entry for each layer.

    The ziggurat covers the half-normal density with 256 layers of equal area. Layer 0 is the base,
    with the tail; layer 1 is the top, and the others widen from there down. A draw picks a layer,
    and a point across it from a 52-bit mantissa. The tables hold:

    - each layer's width per unit of mantissa, and then all of them again with a minus sign;
    - the density at each layer's outer edge, but 1 for the base;
    - the mantissa below which a point is certainly under the density.
    """

    def density(x: float) -> float:
        return math.exp(-(x**2) / 2)

    area = _TAIL * density(_TAIL) + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    while len(edges) < 255:
        next_height = area / edges[-1] + density(edges[-1])
        edges.append(math.sqrt(-2 * math.log(next_height)))
    edges.reverse()
    widths = np.array([area / density(_TAIL), *edges])
    heights = np.array([density(edge) for edge in [0.0, *edges]])
    share_inside = np.array([_TAIL, 0.0, *edges[:-1]]) / widths
    return np.append(widths, -widths) / 2**52, heights, (share_inside * 2**52).astype(np.int64)


_WIDTHS, _HEIGHTS, _INSIDE = _ziggurat()


Words = tuple[Any, Any, Any, Any]  # the state, passed by value so that it stays in registers


@helper
def _bits(words: Words) -> tuple[Words, Any]:
    """Return SFC64's next state, and its next 64 random bits."""
    a, b, c, counter = words
    result = a + b + counter
    rotated = (c << uint64(24)) | (c >> uint64(40))
    words = b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + result, counter + uint64(1)
    return words, result


@helper
def _uniform(words: Words) -> tuple[Words, float]:
    """Return the next state and a uniform number on [0, 1), from the top 53 bits."""
    words, bits = _bits(words)
    return words, float(np.int64(bits >> uint64(11))) * 2.0**-53


@helper
def _normal(words: Words) -> tuple[Words, float]:
    """Return the next state and a standard normal, by the ziggurat method."""
    while True:
        words, bits = _bits(words)
        layer = bits & uint64(255)
        mantissa = np.int64((bits >> uint64(9)) & uint64(2**52 - 1))
        x = mantissa * _WIDTHS[bits & uint64(511)]  # the ninth bit gives the sign
        if mantissa < _INSIDE[layer]:
            return words, x
        while layer == 0:  # beyond the base, so draw from the tail until a draw is accepted
            words, u = _uniform(words)
            words, v = _uniform(words)
            excess = -math.log1p(-u) / _TAIL
            if -2 * math.log1p(-v) > excess * excess:
                sign = -1.0 if mantissa & 256 else 1.0  # the bit that NumPy uses in the tail
                return words, sign * (_TAIL + excess)
        # The point is in the part of its layer that the density cuts through.
        words, u = _uniform(words)
        low, high = _HEIGHTS[layer], _HEIGHTS[np.int64(layer) - 1]
        if low + (high - low) * u < math.exp(-x * x / 2):
            return words, x


@methods
class Stream(NamedTuple):
    """The generators of a block of seeds, or of one seed. Only one seed's stream can draw."""

    state: NDArray[np.uint64]  # (S, 4) for a block, or (4,) for one seed

    def of(self, seed: int) -> "Stream":
        """Return the stream of the block's seed at this index. The two share their state."""
        return Stream(self.state[seed])

    def words(self) -> Words:
        return self.state[0], self.state[1], self.state[2], self.state[3]

    def advance(self, words: Words) -> None:
        self.state[0], self.state[1], self.state[2], self.state[3] = words

    def uniform(self) -> float:
        words, value = _uniform(self.words())
        self.advance(words)
        return value

    def below(self, count: int) -> int:
        """Return a whole number that is uniform on 0, ..., count − 1."""
        return int(self.uniform() * count)

    def normal(self) -> float:
        words, value = _normal(self.words())
        self.advance(words)
        return value

    def normals(self, out: Floats) -> None:
        """Fill `out` with standard normals."""
        words = self.words()
        for i in range(len(out)):
            words, out[i] = _normal(words)
        self.advance(words)

    def gamma_variate(self, shape: float) -> tuple[float, float]:
        """Return x and e, where x · exp(e) is a Gamma(shape) draw (Marsaglia and Tsang).

        Only a shape below 1 has an exponent e, without which its draws could underflow.
        """
        exponent = 0.0
        if shape < 1:
            exponent = math.log1p(-self.uniform()) / shape
            shape += 1
        d = shape - 1 / 3
        while True:
            z = self.normal()
            v = (1 + z / math.sqrt(9 * d)) ** 3
            if v > 0:
                u = 1 - self.uniform()
                passes_squeeze = u < 1 - 0.0331 * z**4  # a quick test that saves the logarithms
                if passes_squeeze or math.log(u) < z * z / 2 + d * (1 - v + math.log(v)):
                    return d * v, exponent

    def beta_variate(self, alpha: float, beta: float) -> float:
        """Return a Beta(alpha, beta) draw, as x / (x + y) for two Gamma draws."""
        y, y_exponent = self.gamma_variate(beta)
        x, x_exponent = self.gamma_variate(alpha)
        if x_exponent != y_exponent:
            y *= math.exp(y_exponent - x_exponent)
        return x / (x + y)


@kernel
def fill_uniform(streams: Stream, out: Floats) -> None:
    for seed in range(len(out)):
        stream = streams.of(seed)
        for i in range(out.shape[1]):
            out[seed, i] = stream.uniform()


@kernel
def fill_normal(streams: Stream, out: Floats) -> None:
    for seed in range(len(out)):
        streams.of(seed).normals(out[seed])


@kernel
def fill_choice(streams: Stream, weights: Floats, out: Ints) -> None:
    """Draw an index for each seed, with chances in proportion to its weights."""
    for seed in range(len(out)):
        total = 0.0
        for weight in weights[seed]:
            total += weight
        drawn = streams.of(seed).uniform() * total
        cumulative = 0.0
        chosen = 0
        for weight in weights[seed]:
            cumulative += weight
            if cumulative <= drawn:
                chosen += 1
        out[seed] = chosen


@kernel
def fill_beta(streams: Stream, alpha: Floats, beta: Floats, out: Floats) -> None:
    for seed in range(len(out)):
        stream = streams.of(seed)
        for i in range(out.shape[1]):
            out[seed, i] = stream.beta_variate(alpha[seed, i], beta[seed, i])


@kernel
def shuffle_rows(streams: Stream, rows: Ints) -> None:
    """Shuffle each seed's row in place (Fisher and Yates)."""
    for seed in range(len(rows)):
        stream = streams.of(seed)
        row = rows[seed]
        for i in range(len(row) - 1, 0, -1):
            j = stream.below(i + 1)
            row[i], row[j] = row[j], row[i]
