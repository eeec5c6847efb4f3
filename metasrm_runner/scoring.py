"""Recommending an arm after a task, and the simple regret of doing so."""

from __future__ import annotations

from dataclasses import dataclass

from metasrm_runner.beliefs import Evidence
from metasrm_runner.envs.task import FreshArmsTask, RecordedTask, Task
from metasrm_runner.numerics.arrays import Floats, Ints, np, pick
from metasrm_runner.numerics.random import Random

RULES = ("proportional", "most_pulled", "posterior_mean")
OWN_RULE = "own"  # a baseline's


@dataclass(frozen=True)
class Candidates:
    """What a rule may recommend, and how likely each is."""

    weights: Floats  # (S, C), not normalised
    gaps: Floats  # (S, C), to the best arm on offer
    arms: Ints | None = None  # (S, C), if the candidates are not simply the K arms
    best_arms: Ints | None = None

    def expected_gap(self) -> Floats:
        return np.vecdot(self.weights, self.gaps) / self.weights.sum(axis=1)


def score(
    task: Task, evidence: Evidence, estimates: Floats, rule: str, rng: Random
) -> dict[str, Floats | Ints]:
    """One task's result columns, each (S,). A rule that does not apply gets no column."""
    gaps = task.means.max(axis=-1, keepdims=True) - task.means
    best_arms = task.means.argmax(axis=-1)
    rules: dict[str, Candidates] = {}
    if isinstance(task, FreshArmsTask):
        pulled = np.take_along_axis(gaps, evidence.pulls[..., None], axis=2)[..., 0]
        rules["proportional"] = Candidates(np.ones_like(pulled), pulled, evidence.pulls, best_arms)
        gaps, best_arms = gaps[:, -1], best_arms[:, -1]
    else:
        rules["proportional"] = Candidates(evidence.pull_counts, gaps)  # ρ_s(a) = N_a / n
        rules["most_pulled"] = Candidates(_highest(evidence.pull_counts), gaps)
    rules["posterior_mean"] = Candidates(_highest(estimates), gaps)

    candidates = rules["posterior_mean" if rule == OWN_RULE else rule]
    drawn = rng.choice(candidates.weights)
    columns: dict[str, Floats | Ints] = {
        "best_arm": best_arms
        if candidates.best_arms is None
        else pick(candidates.best_arms, drawn),
        "recommended_arm": drawn if candidates.arms is None else pick(candidates.arms, drawn),
        "simple_regret": pick(candidates.gaps, drawn),
    }
    if rule != OWN_RULE:
        columns |= {f"regret_{name}": each.expected_gap() for name, each in rules.items()}
    if isinstance(task, RecordedTask):
        columns["task_index"] = task.index
    return columns


def _highest(values: Floats) -> Floats:
    return (values == values.max(axis=1, keepdims=True)).astype(float)
