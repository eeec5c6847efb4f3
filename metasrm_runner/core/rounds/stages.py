"""Spending a task's rounds in stages, each of which drops the arms that look worst."""

import math
from collections.abc import Callable

import numpy as np

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.numerics.arrays import Floats, Ints, pick
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.core.numerics.ties import descending


def halve(
    bandit: Bandit,
    survivors: Ints,
    estimate: Callable[[Evidence], Floats],
    rng: Random,
    batch: int | None = None,
) -> Floats:
    """Play ⌈log₂C⌉ stages of equal budget on C `survivors`, (S, C), keeping half each time.

    `estimate` scores all K arms from one stage's pulls. With a `batch`, each stage is made of whole
    batches of that many pulls. If there are too few batches, a stage halves more than once.

    Returns scores, (S, K), of 1 for the last survivor and of 0 for every other arm.
    """
    halvings_left = _halvings(survivors.shape[1])
    stages = halvings_left
    if batch:
        stages = min(stages, math.ceil(bandit.rounds_left / batch))
    batch_size = batch or 1
    for stages_left in range(stages, 0, -1):
        batches_left = math.ceil(bandit.rounds_left / batch_size)
        rounds = min(batch_size * (batches_left // stages_left), bandit.rounds_left)
        evidence = pull_in_turn(bandit, survivors, rounds, rng)
        halvings_now = halvings_left // stages_left
        halvings_left -= halvings_now
        kept = math.ceil(survivors.shape[1] / 2**halvings_now)
        survivors = best_of(survivors, estimate(evidence), kept, rng)
    return as_scores(survivors, bandit)


def _halvings(arms: int) -> int:
    """Return ⌈log₂ arms⌉, or 1 for a single arm, whose rounds must be spent too."""
    return max(1, (arms - 1).bit_length())


def short_stages(arms: int, rounds: int, stages: int | None = None) -> list[str]:
    """Return a caveat if the first of so many equal `stages` has fewer pulls than there are arms.

    By default the stages are those of `halve`.
    """
    stages = stages or _halvings(arms)
    if rounds // stages >= arms:
        return []
    return [
        f"its first stage has {rounds // stages:,} pulls for {arms:,} arms, so it drops arms that "
        f"it has not pulled. That stage pulls them all from horizon.rounds={arms * stages:,} on."
    ]


def pull_in_turn(bandit: Bandit, arms: Ints, rounds: int, rng: Random) -> Evidence:
    """Pull the arms in turn, in a random order so that the pulls left over fall at random."""
    shuffled = pick(arms, rng.permutation(arms.shape[1]))
    turns = np.arange(rounds) % arms.shape[1]
    return bandit.pull(shuffled[:, turns])


def best_of(arms: Ints, scores: Floats, count: int, rng: Random) -> Ints:
    """Return each seed's `count` highest-scoring arms among `arms`, with ties broken at random."""
    shuffled = pick(arms, rng.permutation(arms.shape[1]))
    best_first = descending(pick(scores, shuffled))
    return pick(shuffled, best_first[:, :count])


def every_arm(bandit: Bandit) -> Ints:
    """Return the numbers of all the arms for each seed, (S, K)."""
    return np.tile(np.arange(bandit.problem.arms), (bandit.seeds, 1))


def as_scores(winners: Ints, bandit: Bandit) -> Floats:
    """Return scores of 1 for each seed's winner, and of 0 for every other arm."""
    return (winners == np.arange(bandit.problem.arms)).astype(float)


def averages(evidence: Evidence) -> Floats:
    """Return each arm's average reward, or −∞ for one that was not pulled."""
    counts = evidence.pull_counts
    return np.where(counts > 0, evidence.reward_sums / np.maximum(counts, 1), -np.inf)
