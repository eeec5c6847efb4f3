"""The rules that every part must keep, and whose fault it is when one is broken."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Gaussian, Prior
from metasrm_runner.core.beliefs.gaussian import fault_of, is_plain_gaussian
from metasrm_runner.core.beliefs.prior import MEMBERS
from metasrm_runner.core.errors import RunError
from metasrm_runner.core.interface.algorithm import BaseAlgorithm, Baseline
from metasrm_runner.core.interface.bandit import Bandit, shape_fault
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.learner import MetaLearner
from metasrm_runner.core.interface.problem import Horizon, Problem
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.numerics.arrays import Floats

ROLES: dict[type, str] = {
    MetaLearner: "meta-learner",
    BaseAlgorithm: "base algorithm",
    Baseline: "baseline",
    Environment: "environment",
    Task: "environment's task",
}


def role_of(part: object) -> str | None:
    """Return words such as 'the meta-learner Forgetful', or None for an object with no role."""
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
        """Yield the environment's first m tasks, each once it has been checked."""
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
                if task.prior is not None and (lack := lacking_members(task.prior)):
                    raise _blame(env.tasks, f"gave a Task whose prior is none: {lack}")
            yield task

    def prior(self, prior: Prior, method: Callable[..., Any]) -> Prior:
        """Return the prior that `method` gave, once it is known to be a valid one."""
        if self.is_strict:
            if lack := lacking_members(prior):
                raise _blame(method, f"must return a prior, but {lack}")
            if fault := _fault(prior, self.seeds, self.problem.dim):
                raise _blame(method, f"returned {fault}")
        return prior

    @contextmanager
    def lending(self, prior: Prior) -> Iterator[None]:
        """Check that a task leaves `prior` as it was, since the learner may hand it out again."""
        before = np.array(prior.mean) if self.is_strict and not is_plain_gaussian(prior) else None
        yield
        if before is not None and not np.array_equal(before, prior.mean):
            raise _blame(prior.given, "changed the prior itself, and must return a new one instead")

    def finish(self, env: Environment, bandit: Bandit, estimates: Floats, method: Any) -> Floats:
        """Return the estimates that `method` gave for a task, if it has kept the rules."""
        if bandit.rounds_left:
            raise _blame(method, f"left {bandit.rounds_left} rounds unplayed, of its budget")
        if self.is_strict and not np.isfinite(bandit.evidence().rewards).all():
            raise _blame(env.tasks, "paid a reward that is not finite")
        if self.is_strict and self.problem.binary and (bandit.evidence().rewards % 1).any():
            raise _blame(env.tasks, "paid other than 0 or 1, though its Problem is binary")
        shape = self.seeds, self.problem.arms
        if np.shape(estimates) != shape or np.isnan(estimates).any():
            found = "NaN" if np.shape(estimates) == shape else f"the shape {np.shape(estimates)}"
            wanted = f"a number for each seed and arm, {shape}"
            raise _blame(method, f"must return {wanted}, not {found}")
        return np.asarray(estimates)


def lacking_members(prior: object) -> str | None:
    """Return words for the members of `Prior` that the object lacks, if it lacks any."""
    lacking = [name for name in MEMBERS if not (hasattr(type(prior), name) or hasattr(prior, name))]
    return f"{type(prior).__name__} has no {' and no '.join(lacking)}" if lacking else None


def updated(belief: Prior, evidence: Evidence) -> Prior:
    """Return `belief.given(evidence)`, once it is known to be a prior too."""
    posterior = belief.given(evidence)
    if type(posterior) is not type(belief) and (lack := lacking_members(posterior)):
        raise _blame(belief.given, f"must return a prior, but {lack}")
    return posterior


def prior_array(belief: Prior, member: str, values: Any, shape: tuple[int, ...]) -> Floats:
    """Return the `values` that a member of the prior gave, once they are known to fit `shape`."""
    values = np.asarray(values, float)
    may_be_shared = member != "sample"  # by all seeds
    is_shared = may_be_shared and values.shape in (shape[1:], (1, *shape[1:]))
    if values.shape != shape and not is_shared:
        needed = f"{shape[1:]} or {shape}" if may_be_shared else shape
        fault = f"has the shape {values.shape}, where {needed} is needed"
    elif not math.isfinite(np.vdot(values, values)):  # the quickest test, as it runs every round
        fault = "is not finite"
    elif member == "sd" and values.min() < 0:
        fault = "is negative"
    else:
        return values
    raise RuleError(f"the prior {type(belief).__name__}: its {member} {fault}")


def prior_covariance(belief: Any, shape: tuple[int, int]) -> Floats | None:
    """Return the covariance of a prior whose mean has this shape, or None if it is independent."""
    if not (hasattr(type(belief), "covariance") or hasattr(belief, "covariance")):
        raise RuleError(
            f"the prior {type(belief).__name__} has no covariance, which this base algorithm "
            "needs. Add one, or set covariance = None if its coordinates are independent."
        )
    if (covariance := belief.covariance) is None:
        return None
    return prior_array(belief, "covariance", covariance, (*shape, shape[1]))


def _fault(prior: Prior, seeds: int, dim: int) -> str | None:
    """Return why an object with a prior's members is no valid prior, if it is none."""
    if is_plain_gaussian(prior):
        return fault_of(prior, seeds, dim)
    mean = prior_array(prior, "mean", prior.mean, (seeds, dim))
    prior_array(prior, "sd", prior.sd, (seeds, dim))
    covariance = getattr(prior, "covariance", None)
    return None if covariance is None else fault_of(Gaussian(mean, None, covariance), seeds, dim)


def _blame(method: Any, fault: str) -> RuleError:
    """Return the error that names a method's owner, its fault, and where it is written."""
    owner = getattr(method, "__self__", None)
    who = role_of(owner) or ("a plug-in" if owner is None else f"the prior {type(owner).__name__}")
    code = getattr(method, "__code__", None)
    place = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
    return RuleError(f"{who}: {getattr(method, '__name__', 'it')}() {fault}{place}")
