"""What `trace=N` records of one task: every pull, and the prior that the task started from."""

from __future__ import annotations

from typing import Any

import numpy as np

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.scoring import Columns, rank_of

PREFIX = "trace_"  # of these columns, among a block's arrays


def of_pulls(task: Task, evidence: Evidence) -> Columns:
    """Return the columns that describe each round's pull, (S, n)."""
    pulls, means = evidence.pulls, np.asarray(task.means, float)
    if means.ndim == 3:  # each round offers other arms
        own = np.take_along_axis(means, pulls[..., None], axis=2)
        ranks = rank_of(own, means)[..., 0]
        true_means, best = own[..., 0], means.max(axis=2)
    else:
        true_means, best = (
            np.take_along_axis(means, pulls, axis=1),
            means.max(axis=1, keepdims=True),
        )
        ranks = rank_of(true_means, means)
    return {
        "trace_arm": pulls.copy(),
        "trace_reward": evidence.rewards.copy(),
        "trace_true_mean": true_means,
        "trace_true_rank": ranks,
        "trace_best_mean": np.broadcast_to(best, pulls.shape),
    }


def of_prior(prior: Any, true_prior: Any, shape: tuple[int, int]) -> Columns:
    """Return the columns of P_s beside P*, (S, d). An environment need not say what P* is."""
    truth = getattr(true_prior, "mean", None)
    if not isinstance(truth, np.ndarray | list | tuple) or np.shape(truth)[-1:] != shape[1:]:
        truth = np.nan
    columns = {"mean": prior.mean, "sd": prior.sd, "prior_truth": truth}
    return {PREFIX + name: np.full(shape, values, float) for name, values in columns.items()}
