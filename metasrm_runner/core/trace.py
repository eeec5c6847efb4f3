"""What `trace=N` records of one task: every pull, and the prior that the task started from."""

from __future__ import annotations

from typing import Any

import numpy as np

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.scoring import Columns, rank_of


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
        "pulls_arm": pulls.copy(),
        "pulls_reward": evidence.rewards.copy(),
        "pulls_true_mean": true_means,
        "pulls_true_rank": ranks,
        "pulls_best_mean": np.broadcast_to(best, pulls.shape),
    }


def of_prior(prior: Any, true_prior: Any, shape: tuple[int, int]) -> Columns:
    """Return the columns of P_s beside P*, (S, d). An environment need not say what P* is."""
    truth = getattr(true_prior, "mean", None)
    if not isinstance(truth, np.ndarray | list | tuple) or np.shape(truth)[-1:] != shape[1:]:
        truth = np.nan
    columns = {"mean": prior.mean, "sd": prior.sd, "true_mean": truth}
    return {f"learning_{name}": np.full(shape, values, float) for name, values in columns.items()}
