"""The compiled loop over rounds, which every policy shares."""

from __future__ import annotations

from typing import Any, Protocol

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.beliefs.running import RunningPosterior
from metasrm_runner.core.interface.bandit import Bandit, RoundSpan
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.jit import kernel
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.numerics.stream import Stream


class Policy(Protocol):
    """Chooses each pull. It is a NamedTuple of settings and scratch arrays, under `jit.methods`."""

    def choose(self, posterior: Any, seed: int, rounds_left: int, stream: Stream) -> int:
        """Return the arm that one seed pulls next."""


@kernel
def _play(policy: Policy, posteriors: Any, turns: RoundSpan, streams: Stream) -> None:
    """Play the turns of each seed: choose an arm, pay its reward, and update the posterior."""
    payouts, pulls, rewards, first, stop = turns
    for seed in range(len(pulls)):
        posterior, stream = posteriors.of(seed), streams.of(seed)
        for t in range(first, stop):
            posterior.offer(t)
            arm = policy.choose(posterior, seed, pulls.shape[1] - t, stream)
            reward = payouts.pay(seed, t, arm)
            posterior.observe(arm, reward)
            pulls[seed, t], rewards[seed, t] = arm, reward


def play_out(policy: Policy, posterior: RunningPosterior, bandit: Bandit, rng: Random) -> Floats:
    """Let `policy` spend the rounds that are left; return the arms' posterior means, (S, K)."""
    _play(policy, posterior, bandit.hand_over(bandit.rounds_left), rng.streams)
    return posterior.final_means()


def play_some(policy: Policy, posterior: Any, bandit: Bandit, rounds: int, rng: Random) -> Evidence:
    """Let `policy` make the next few pulls, and return what they showed."""
    _play(policy, posterior, turns := bandit.hand_over(rounds), rng.streams)
    return bandit.evidence_since(turns.first)
