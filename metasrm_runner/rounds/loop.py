"""The compiled loop over rounds, which every policy shares."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np

from metasrm_runner.beliefs.running import RunningPosterior
from metasrm_runner.interface.bandit import Bandit, Turns
from metasrm_runner.numerics.arrays import Floats
from metasrm_runner.numerics.jit import helper, kernel
from metasrm_runner.numerics.lanes import LANES, load, matches
from metasrm_runner.numerics.linalg import maximum
from metasrm_runner.numerics.random import Random
from metasrm_runner.numerics.stream import Stream

_BITS_SET = np.array([bits.bit_count() for bits in range(2**LANES)], np.uint8)
_FIRST_BIT = np.array([(bits ^ (bits - 1)).bit_length() - 1 for bits in range(2**LANES)], np.uint8)


class Policy(Protocol):
    """A NamedTuple, marked with `jit.methods`, of settings and scratch arrays."""

    def choose(self, posterior: Any, seed: int, rounds_left: int, stream: Stream) -> int: ...


@kernel
def _play(policy: Policy, posteriors: RunningPosterior, turns: Turns, streams: Stream) -> None:
    payouts, pulls, rewards, first, stop = turns
    for seed in range(len(pulls)):
        posterior, stream = posteriors.of(seed), streams.of(seed)
        for t in range(first, stop + 1):
            posterior.offer(t)  # once more after the last round, to bring `mean` up to date
            if t == stop:
                break
            arm = policy.choose(posterior, seed, stop - t, stream)
            reward = payouts.pay(seed, t, arm)
            posterior.observe(arm, reward)
            pulls[seed, t], rewards[seed, t] = arm, reward


@helper
def argmax(scores: Floats, stream: Stream) -> int:
    """The index of the highest score, with ties broken at random."""
    top, ties, best = maximum(scores), 0, 0
    for start in range(0, len(scores), LANES):
        found = matches(load(scores, start, len(scores), math.nan), top)
        ties += _BITS_SET[found]
        best = start + _FIRST_BIT[found] if found else best
    if ties > 1:
        skip = stream.below(ties)
        for i in range(len(scores)):
            skip -= scores[i] == top
            if skip < 0:
                return i
    return best


def play_out(policy: Policy, posterior: RunningPosterior, bandit: Bandit, rng: Random) -> Floats:
    """Let `policy` spend the rounds that are left; return the arms' posterior means, (S, K)."""
    _play(policy, posterior, bandit.hand_over(bandit.rounds_left), rng.streams)
    return posterior.final_means()
