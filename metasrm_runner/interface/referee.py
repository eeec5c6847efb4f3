"""The rules that every part must keep, and whose fault it is when one is broken."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasrm_runner.beliefs import Prior
from metasrm_runner.errors import RunError
from metasrm_runner.interface.algorithm import BaseAlgorithm, Baseline
from metasrm_runner.interface.bandit import Bandit, shape_fault
from metasrm_runner.interface.environment import Environment
from metasrm_runner.interface.learner import MetaLearner
from metasrm_runner.interface.problem import Horizon, Problem
from metasrm_runner.interface.task import Task
from metasrm_runner.numerics.arrays import Floats

ROLES: dict[type, str] = {
    MetaLearner: "meta-learner",
    BaseAlgorithm: "base algorithm",
    Baseline: "baseline",
    Environment: "environment",
    Task: "environment's task",
}


def role_of(part: object) -> str | None:
    """As in 'the meta-learner Forgetful'; None for any other object."""
    roles = (ROLES[kind] for kind in type(part).__mro__ if kind in ROLES)
    return next((f"the {role} {type(part).__name__}" for role in roles), None)


class RuleError(RunError):
    """A part returned what it must not. The message names it, and where its method is written."""


@dataclass(frozen=True)
class Referee:
    """Checks what each part returns before the next one uses it, and would get the blame."""

    problem: Problem
    horizon: Horizon
    seeds: int
    is_strict: bool  # checking a prior can cost more than using it, so built-ins are trusted

    def tasks(self, env: Environment, tasks: Any) -> Iterator[Task]:
        supply = iter(tasks)
        for played in range(self.horizon.tasks):
            if not isinstance(task := next(supply, None), Task):
                short = f"ran out after {played} of {self.horizon.tasks} tasks"
                raise _blame(env.tasks, short if task is None else "must yield a Task")
            if self.is_strict:
                if fault := shape_fault(task, self.problem, self.seeds, self.horizon.rounds):
                    raise _blame(env.tasks, f"gave the wrong shape: {fault}")
                if not np.isfinite(task.means).all():
                    raise _blame(env.tasks, "gave a mean reward that is not finite")
                if task.features is not None and not np.isfinite(task.features).all():
                    raise _blame(env.tasks, "gave a feature that is not finite")
            yield task

    def prior(self, prior: Prior, method: Callable[..., Any]) -> Prior:
        if self.is_strict:
            if not isinstance(prior, Prior):
                raise _blame(method, f"must return a Gaussian, got {type(prior).__name__}")
            if fault := prior.fault(self.seeds, self.problem.dim):
                raise _blame(method, f"returned {fault}")
        return prior

    def finish(self, env: Environment, bandit: Bandit, estimates: Floats, method: Any) -> Floats:
        if bandit.rounds_left:
            raise _blame(method, f"left {bandit.rounds_left} rounds unplayed, of its budget")
        if self.is_strict and not np.isfinite(bandit.evidence().rewards).all():
            raise _blame(env.tasks, "paid a reward that is not finite")
        shape = self.seeds, self.problem.arms
        if np.shape(estimates) != shape or np.isnan(estimates).any():
            found = "NaN" if np.shape(estimates) == shape else f"the shape {np.shape(estimates)}"
            raise _blame(
                method, f"must return a number for each seed and arm, {shape}, not {found}"
            )
        return np.asarray(estimates)


def _blame(method: Any, fault: str) -> RuleError:
    who = role_of(getattr(method, "__self__", None)) or "a plug-in"
    code = getattr(method, "__code__", None)
    place = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
    return RuleError(f"{who}: {getattr(method, '__name__', 'it')}() {fault}{place}")
