"""What `trace=N` records of one task: its pulls, the regret after each pull, and its prior."""

from typing import cast

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.beliefs.evidence import during
from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.interface.arms import arms_of
from metasrm_runner.core.interface.task import Task, has_fresh_arms
from metasrm_runner.core.numerics.arrays import Floats, Ints, apply, for_kernel
from metasrm_runner.core.numerics.jit import kernel
from metasrm_runner.core.played import Played
from metasrm_runner.core.rounds.snapshots import MakesSnapshots
from metasrm_runner.core.scoring import ArmShortlist, Columns, rank_of, shortlists_of


def trace(played: Played, true_prior: Prior, has_images: bool) -> Columns:
    """Return the columns of pulls.parquet as `pulls_*`, and of learning.parquet as `learning_*`."""
    columns = _pull_columns(played.task, played.evidence)
    if has_images:  # only a picture of the learned image uses this column
        columns["learning_posterior_mean"] = _final_parameter(played)
    if played.prior is None:
        return columns
    if played.task.prior is not None:
        true_prior = played.task.prior
    columns["pulls_regret_posterior_mean"] = _regret_of_posterior_mean(played, played.prior)
    seeds, dim = played.evidence.moment.shape
    return columns | _learning_columns(played.prior, true_prior, (seeds, dim))


def _pull_columns(task: Task, evidence: Evidence) -> Columns:
    """Return the columns that describe each round's pull, (S, n)."""
    pulls = evidence.pulls
    means = np.asarray(task.means, float)
    if has_fresh_arms(task):
        pulled_means = np.take_along_axis(means, pulls[..., None], axis=2)
        ranks = rank_of(pulled_means, means)[..., 0]
        pulled_means = pulled_means[..., 0]
        best_means = means.max(axis=2)
    else:
        pulled_means = np.take_along_axis(means, pulls, axis=1)
        ranks = rank_of(pulled_means, means)
        best_means = means.max(axis=1, keepdims=True)
    gaps = best_means - pulled_means
    columns = {
        "pulls_arm": pulls.copy(),
        "pulls_reward": evidence.rewards.copy(),
        "pulls_true_mean": pulled_means,
        "pulls_true_rank": ranks,
        "pulls_best_mean": np.broadcast_to(best_means, pulls.shape),
        "pulls_regret_proportional": gaps.cumsum(axis=1) / np.arange(1, pulls.shape[1] + 1),
    }
    if not has_fresh_arms(task):
        columns["pulls_regret_most_pulled"] = _regret_of_most_pulled(pulls, gaps)
    return columns


def _regret_of_most_pulled(pulls: Ints, gaps: Floats) -> Floats:
    """Return after each round the mean gap of the arms that have been pulled most, (S, n)."""
    counts = np.zeros((len(pulls), pulls.max() + 1), np.int64)
    regrets = np.empty(gaps.shape)
    _follow_the_most_pulled(pulls, gaps, counts, regrets)
    return regrets


@kernel
def _follow_the_most_pulled(pulls: Ints, gaps: Floats, counts: Ints, regrets: Floats) -> None:
    for seed in range(len(pulls)):
        highest_count = 0
        leaders = 0  # how many arms have that count
        their_gaps = 0.0  # summed
        for t in range(pulls.shape[1]):
            arm = pulls[seed, t]
            counts[seed, arm] += 1
            if counts[seed, arm] > highest_count:
                highest_count = counts[seed, arm]
                leaders = 0
                their_gaps = 0.0
            if counts[seed, arm] == highest_count:
                leaders += 1
                their_gaps += gaps[seed, t]
            regrets[seed, t] = their_gaps / leaders


def _regret_of_posterior_mean(played: Played, prior: Prior) -> Floats:
    """Return the regret of the arm with the highest posterior mean after each round, (S, n).

    It is NaN until the meta-learner has finished exploring, since there is no posterior yet. After
    the last round, the means are those that the base algorithm returned.
    """
    task, evidence, explored = played.task, played.evidence, played.explored_rounds
    seeds, rounds = evidence.pulls.shape
    arms = arms_of(task)
    true_means = for_kernel(task.means)
    regrets = np.full((seeds, rounds), np.nan)
    posterior = prior
    has_scores = isinstance(prior, MakesSnapshots)  # its class stays the same under `given`
    # Column t is the regret after pull t. After the last exploring pull, the prior itself serves.
    for t in range(max(explored - 1, 0), rounds - 1):
        if t in played.later_priors:
            posterior = played.later_priors[t].given(during(evidence, explored, t + 1))
        elif t >= explored:
            posterior = posterior.given(during(evidence, t, t + 1))
        estimates = cast(MakesSnapshots, posterior).scores if has_scores else posterior.mean
        estimates = np.broadcast_to(estimates, (seeds, np.shape(estimates)[-1]))
        features = arms.features_in_round(t)
        if features is not None:
            estimates = apply(features, estimates)
        on_offer = for_kernel(true_means[:, t]) if has_fresh_arms(task) else true_means
        regrets[:, t] = ArmShortlist.of_highest(estimates, on_offer).expected_gap()
    shortlists = shortlists_of(task, evidence, played.estimates)
    regrets[:, -1] = shortlists["posterior_mean"].expected_gap()
    return regrets


def _final_parameter(played: Played) -> Floats:
    """Return the posterior mean of μ after a task, (S, d). A baseline has the ridge fit, λ = 1."""
    evidence = played.evidence
    seeds, dim = evidence.moment.shape
    rounds = evidence.pulls.shape[1]
    if played.prior is None:
        belief: Prior = centred(dim, evidence.noise_sd)  # a prior sd of σ gives λ = 1
    elif played.later_priors:
        belief = played.later_priors[max(played.later_priors)]
    else:
        belief = played.prior
    if played.explored_rounds < rounds:
        belief = belief.given(during(evidence, played.explored_rounds, rounds))
    return np.full((seeds, dim), belief.mean, float)


def _learning_columns(prior: Prior, true_prior: object, shape: tuple[int, ...]) -> Columns:
    """Return the columns that set P_s beside P*, (S, d).

    Only an oracle needs P* to be a prior. Otherwise it is any object that the environment likes to
    pass to its `tasks`, and the true mean is NaN unless that object has a mean of the right length.
    """
    true_mean = getattr(true_prior, "mean", None)
    is_array = isinstance(true_mean, np.ndarray | list | tuple)
    if not is_array or np.shape(true_mean)[-1:] != shape[1:]:  # type: ignore[arg-type]
        true_mean = np.nan
    return {
        "learning_mean": np.full(shape, prior.mean, float),
        "learning_sd": np.full(shape, prior.sd, float),
        "learning_true_mean": np.full(shape, true_mean, float),
    }
