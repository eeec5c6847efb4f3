"""Recommending an arm after a task, and the simple regret of doing so."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from metasrm_runner.beliefs import Evidence
from metasrm_runner.interface.task import Task
from metasrm_runner.numerics.arrays import Floats, pick
from metasrm_runner.numerics.random import Random

Columns = dict[str, Any]
RULES = ("proportional", "most_pulled", "posterior_mean")
OWN_RULE = "own"  # a baseline's
_ROUNDING = 1e-14  # of a mean: averages of equal measurements can differ by this much, and tie


def score(task: Task, evidence: Evidence, estimates: Floats, rule: str, rng: Random) -> Columns:
    """One task's result columns, each (S,). A rule that does not apply gets no column."""
    shortlists = task.shortlists(evidence, estimates)
    arm, means = shortlists["posterior_mean" if rule == OWN_RULE else rule].draw(rng)
    best_arm = means.argmax(axis=1)
    best, own = pick(means, best_arm), pick(means, arm)
    better = (means > (own + _ROUNDING * np.abs(own))[:, None]).sum(axis=1)
    span = np.where(better, best - means.min(axis=1), np.inf)
    columns: Columns = {
        "best_arm": best_arm,
        "recommended_arm": arm,
        "simple_regret": best - own,
        "relative_regret": (best - own) / span,
        "rank_regret": better / max(1, means.shape[1] - 1),
    }
    if rule != OWN_RULE:
        columns |= {f"regret_{name}": each.expected_gap() for name, each in shortlists.items()}
    return columns | task.extra_columns()


def side_by_side(tasks: Sequence[Columns]) -> Columns:
    """Each column as (S, m)."""
    return {name: np.stack([task[name] for task in tasks], axis=1) for name in tasks[0]}
