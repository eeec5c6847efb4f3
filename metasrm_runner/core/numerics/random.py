"""Random numbers for a block of seeds, each seed's from a stream of its own."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from metasrm_runner.core.numerics import stream
from metasrm_runner.core.numerics.arrays import Floats, Ints, batch


class Random:
    """Random numbers for a block of S seeds; `len(rng)` is S.

    Every draw has a leading axis of seeds, and row s depends on seed s alone. That is what makes a
    seed's rows the same in any block, so a plug-in draws from nothing else.

    Unlike NumPy's, the methods take a shape as separate numbers, and no location or scale:
    `rng.normal(2, 5)` is a 2 × 5 array of standard normals for each seed.

    Args:
        states: each seed's generator state, (S, 4). Plug-ins are handed a `Random`, ready made.

    Example:
        Explore with probability 0.1, for each seed on its own::

            arms = np.where(rng.uniform() < 0.1, rng.integers(problem.arms), greedy)
    """

    def __init__(self, states: ArrayLike) -> None:
        self.streams = stream.Stream(np.array(states, dtype=np.uint64, order="C"))

    def __len__(self) -> int:
        return len(self.streams.state)

    def normal(self, *shape: int) -> Floats:
        """Return standard normals, `(S, *shape)`."""
        out = np.empty((len(self), *shape))
        stream.fill_normal(self.streams, out.reshape(len(self), -1))
        return out

    def uniform(self, *shape: int) -> Floats:
        """Return uniforms on [0, 1), `(S, *shape)`."""
        out = np.empty((len(self), *shape))
        stream.fill_uniform(self.streams, out.reshape(len(self), -1))
        return out

    def integers(self, count: int, *shape: int) -> Ints:
        """Return whole numbers that are uniform on 0, ..., count - 1, `(S, *shape)`."""
        return (self.uniform(*shape) * count).astype(np.int64)

    def choice(self, weights: ArrayLike) -> Ints:
        """Return one index for each seed, in proportion to `weights` (S, K)."""
        out = np.empty(len(self), np.int64)
        count = np.shape(weights)[-1]
        stream.fill_choice(self.streams, batch(weights, len(self), count), out)
        if (out == count).any():
            raise ValueError("rng.choice needs a positive weight for every seed")
        return out

    def beta(self, alpha: Floats, beta: Floats) -> Floats:
        """Return Beta draws, (S, K), for parameters `alpha` and `beta`, (K,) or (S, K)."""
        if not np.minimum(alpha, beta).min() >= 0:  # the kernel would never return from a NaN
            raise ValueError("rng.beta needs parameters that are neither negative nor NaN")
        shape = len(self), alpha.shape[-1]
        out = np.empty(shape)
        stream.fill_beta(self.streams, batch(alpha, *shape), batch(beta, *shape), out)
        return out

    def permutation(self, count: int) -> Ints:
        """Return 0, ..., count - 1 in random order, (S, count)."""
        rows = np.tile(np.arange(count), (len(self), 1))
        stream.shuffle_rows(self.streams, rows)
        return rows

    @cached_property
    def generators(self) -> list[np.random.Generator]:
        """A NumPy generator for each seed, for any other distribution.

        They are seeded by one draw from this `Random`, when they are first used.
        """
        return [np.random.default_rng(words) for words in self.integers(2**53, 2)]


def spawn(seeds: Sequence[int], count: int) -> list[Random]:
    """Return `count` independent generators for the same block of seeds."""
    words = [np.random.SeedSequence(seed).generate_state(4 * count, np.uint64) for seed in seeds]
    return [Random(states) for states in np.split(np.array(words), count, axis=1)]


def fork(rng: Random) -> Random:
    """Return a new generator, which is seeded by one draw from `rng` and then independent of it."""
    forked = Random(rng.integers(2**53, 4))
    forked.uniform(12)  # a fresh state needs a few steps to mix
    return forked
