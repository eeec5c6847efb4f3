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
    """Play ⌈log₂C⌉ stages of equal budget on some arms, (S, C), keeping the better half each time.

    `estimate` scores all K arms from one stage's pulls. Those are known when the stage starts, so
    one call to the bandit's kernel plays them all. Returns 1 for the last survivor, and else 0.
    With a `batch`, each stage is made of whole batches, and halves more often if those are few.
    """
    halvings, size = max(1, (survivors.shape[1] - 1).bit_length()), batch or 1
    stages = min(halvings, math.ceil(bandit.rounds_left / batch)) if batch else halvings
    for stages_left in range(stages, 0, -1):
        rounds = size * (math.ceil(bandit.rounds_left / size) // stages_left)
        evidence = pull_in_turn(bandit, survivors, min(rounds, bandit.rounds_left), rng)
        halvings -= (now := halvings // stages_left)
        kept = math.ceil(survivors.shape[1] / 2**now)
        survivors = best_of(survivors, estimate(evidence), kept, rng)
    return as_scores(survivors, bandit)


def short_stages(arms: int, rounds: int, stages: int | None = None) -> list[str]:
    """Return a caveat if the first stage has fewer pulls than arms. By default it is halving's."""
    stages = stages or max(1, (arms - 1).bit_length())
    if rounds // stages >= arms:
        return []
    return [
        f"its first stage has {rounds // stages:,} pulls for {arms:,} arms, so it drops arms that "
        f"it has not pulled. That stage pulls them all from horizon.rounds={arms * stages:,} on."
    ]


def pull_in_turn(bandit: Bandit, arms: Ints, rounds: int, rng: Random) -> Evidence:
    """Pull the arms in turn, in a random order so that the pulls left over fall at random."""
    turns = np.arange(rounds) % arms.shape[1]
    return bandit.pull(pick(arms, rng.permutation(arms.shape[1]))[:, turns])


def best_of(arms: Ints, scores: Floats, count: int, rng: Random) -> Ints:
    """Return each seed's `count` highest-scoring arms among `arms`, with ties broken at random."""
    arms = pick(arms, rng.permutation(arms.shape[1]))  # so that ties fall at random
    return pick(arms, descending(pick(scores, arms))[:, :count])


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
