"""What `trace=N` records of one task: its pulls, the regret after each, and its prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.interface.task import Task, features_in_round
from metasrm_runner.core.numerics.arrays import Floats, Ints, apply, for_kernel
from metasrm_runner.core.numerics.jit import kernel
from metasrm_runner.core.rounds.loop import MakesSnapshots
from metasrm_runner.core.scoring import ArmShortlist, Columns, rank_of, shortlists_of


@dataclass(frozen=True)
class Played:
    """A task that has ended."""

    task: Task
    evidence: Evidence
    estimates: Floats  # of the arms' means, or a baseline's scores
    prior: Prior | None  # that the base algorithm started from; a baseline has none
    explored: int  # the rounds that the meta-learner spent before that


def trace(played: Played, true_prior: Any, has_images: bool) -> Columns:
    """Return the columns of pulls.parquet as `pulls_*`, and those of learning.parquet likewise."""
    task, evidence, prior = played.task, played.evidence, played.prior
    columns = _of_pulls(task, evidence) | (_of_image(played) if has_images else {})
    if prior is None:
        return columns
    truth = true_prior if task.prior is None else task.prior
    return columns | _of_posteriors(played, prior) | _of_prior(prior, truth, evidence.moment.shape)


def _of_pulls(task: Task, evidence: Evidence) -> Columns:
    """Return the columns that describe each round's pull, (S, n)."""
    pulls, means = evidence.pulls, np.asarray(task.means, float)
    if means.ndim == 3:  # each round offers other arms
        own = np.take_along_axis(means, pulls[..., None], axis=2)
        ranks = rank_of(own, means)[..., 0]
        true_means, best = own[..., 0], means.max(axis=2)
    else:
        true_means, best = np.take_along_axis(means, pulls, 1), means.max(axis=1, keepdims=True)
        ranks = rank_of(true_means, means)
    gaps = best - true_means
    return {
        "pulls_arm": pulls.copy(),
        "pulls_reward": evidence.rewards.copy(),
        "pulls_true_mean": true_means,
        "pulls_true_rank": ranks,
        "pulls_best_mean": np.broadcast_to(best, pulls.shape),
        "pulls_regret_proportional": gaps.cumsum(axis=1) / np.arange(1, pulls.shape[1] + 1),
    } | ({"pulls_regret_most_pulled": _of_most_pulled(pulls, gaps)} if means.ndim == 2 else {})


def _of_most_pulled(pulls: Ints, gaps: Floats) -> Floats:
    """Return after each round the mean gap of the arms that have been pulled most, (S, n)."""
    counts, regrets = np.zeros((len(pulls), pulls.max() + 1), np.int64), np.empty(gaps.shape)
    _follow_the_most_pulled(pulls, gaps, counts, regrets)
    return regrets


@kernel
def _follow_the_most_pulled(pulls: Ints, gaps: Floats, counts: Ints, regrets: Floats) -> None:
    for seed in range(len(pulls)):
        most, tied, total = 0, 0, 0.0
        for t in range(pulls.shape[1]):
            arm = pulls[seed, t]
            count = counts[seed, arm] + 1
            counts[seed, arm] = count
            if count > most:
                most, tied, total = count, 0, 0.0
            if count == most:
                tied, total = tied + 1, total + gaps[seed, t]
            regrets[seed, t] = total / tied


def _of_posteriors(played: Played, belief: Prior) -> Columns:
    """Return the regret of the arm with the highest posterior mean after each round, (S, n).

    There is no posterior until the meta-learner has finished exploring. After the last round, the
    means are those that the base algorithm returned.
    """
    task, evidence, first = played.task, played.evidence, played.explored
    seeds, rounds = evidence.pulls.shape
    regrets, truth = np.full((seeds, rounds), np.nan), for_kernel(task.means)
    for t in range(max(first - 1, 0), rounds - 1):
        belief = belief.given(_during(evidence, slice(t, t + 1))) if t >= first else belief
        means = belief.scores if isinstance(belief, MakesSnapshots) else belief.mean
        means = np.broadcast_to(means, (seeds, np.shape(means)[-1]))
        if (features := features_in_round(task, t)) is not None:
            means = apply(features, means)
        on_offer = for_kernel(truth[:, t]) if truth.ndim == 3 else truth
        regrets[:, t] = ArmShortlist.of_highest(means, on_offer).expected_gap()
    shortlists = shortlists_of(task, evidence, played.estimates)
    regrets[:, -1] = shortlists["posterior_mean"].expected_gap()
    return {"pulls_regret_posterior_mean": regrets}


def _of_image(played: Played) -> Columns:
    """Return the mean of μ after a task on images, (S, d). A baseline has the ridge fit, λ = 1."""
    evidence, prior, shape = played.evidence, played.prior, played.evidence.moment.shape
    belief = centred(shape[1], evidence.noise_sd) if prior is None else prior
    if played.explored < evidence.pulls.shape[1]:
        belief = belief.given(_during(evidence, slice(played.explored, None)))
    return {"learning_posterior_mean": np.full(shape, belief.mean, float)}


def _during(evidence: Evidence, rounds: slice) -> Evidence:
    features = None if evidence.features is None else evidence.features[:, rounds]
    pulls, rewards = evidence.pulls[:, rounds], evidence.rewards[:, rounds]
    return Evidence(pulls, rewards, features, evidence.arms, evidence.noise_sd)


def _of_prior(prior: Any, true_prior: Any, shape: tuple[int, int]) -> Columns:
    """Return the columns of P_s beside P*, (S, d). An environment need not say what P* is."""
    truth = getattr(true_prior, "mean", None)
    if not isinstance(truth, np.ndarray | list | tuple) or np.shape(truth)[-1:] != shape[1:]:
        truth = np.nan
    columns = {"mean": prior.mean, "sd": prior.sd, "true_mean": truth}
    return {f"learning_{name}": np.full(shape, values, float) for name, values in columns.items()}
