"""The compiled loop over the rounds of a task, which every policy shares.

Numba compiles it once for each pair of a policy and a form of posterior. Those forms are in
beliefs/running.py and in snapshots.py. They are typed as `Any` here, since each policy asks for
other methods of them.
"""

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
        """Return the arm that one seed pulls next. `rounds_left` counts to the end of the task."""


@kernel
def _play(policy: Policy, posteriors: Any, span: RoundSpan, streams: Stream) -> None:
    """Play the rounds of each seed: choose an arm, pay its reward, and update the posterior."""
    payouts, pulls, rewards, first, stop = span
    for seed in range(len(pulls)):
        posterior = posteriors.of(seed)
        stream = streams.of(seed)
        for t in range(first, stop):
            posterior.offer(t)
            arm = policy.choose(posterior, seed, pulls.shape[1] - t, stream)
            reward = payouts.pay(seed, t, arm)
            posterior.observe(arm, reward)
            pulls[seed, t] = arm
            rewards[seed, t] = reward


def play_out(policy: Policy, posterior: RunningPosterior, bandit: Bandit, rng: Random) -> Floats:
    """Let `policy` spend the rounds that are left; return the arms' posterior means, (S, K)."""
    span = bandit._reserve(bandit.rounds_left)
    _play(policy, posterior, span, rng.streams)
    return posterior.final_means()


def play_some(policy: Policy, posterior: Any, bandit: Bandit, rounds: int, rng: Random) -> Evidence:
    """Let `policy` make the next few pulls, and return what they showed."""
    span = bandit._reserve(rounds)
    _play(policy, posterior, span, rng.streams)
    return bandit._evidence_since(span.first)
