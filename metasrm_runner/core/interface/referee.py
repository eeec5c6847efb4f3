"""Checking what an environment or an algorithm returns, before the next part uses it.

Otherwise the error would come from that next part, which would get the blame.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.beliefs.gaussian import is_plain_gaussian
from metasrm_runner.core.beliefs.prior import changed_copy
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.blame import Method, blame
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.prior_rules import lacking_members, prior_fault
from metasrm_runner.core.interface.problem import Horizon, Problem
from metasrm_runner.core.interface.task import Task, shape_fault
from metasrm_runner.core.numerics.arrays import Floats


@dataclass(frozen=True)
class Referee:
    """Holds the parts of one simulation to the rules. A broken rule raises a `RuleError`."""

    env: Environment
    problem: Problem
    horizon: Horizon
    seeds: int
    is_strict: bool  # checking a prior can cost more than using it, so built-ins are trusted

    def checked_tasks(self, tasks: Iterable[object]) -> Iterator[Task]:
        """Yield the first m of the environment's tasks."""
        supply = iter(tasks)
        for played in range(self.horizon.tasks):
            task = next(supply, None)
            if task is None:
                raise blame(self.env.tasks, f"ran out after {played} of {self.horizon.tasks} tasks")
            if not isinstance(task, Task):
                raise blame(self.env.tasks, "must yield a Task")
            if self.is_strict:
                self._check_task(task)
            yield task

    def checked_prior(self, prior: Prior, method: Method) -> Prior:
        """Return the prior that `method` gave, once it is known to be a valid one."""
        if not self.is_strict:
            return prior
        if is_plain_gaussian(prior) and prior.mean.shape[-1:] in ((), (1,)):
            # One mean for all coordinates. Spell it out, since it gives a Gaussian its size.
            prior = changed_copy(prior, mean=prior.mean * np.ones(self.problem.dim))
        lack = lacking_members(prior)
        if lack:
            raise blame(method, f"must return a prior, but {lack}")
        fault = prior_fault(prior, self.seeds, self.problem.dim)
        if fault:
            raise blame(method, f"returned {fault}")
        return prior

    @contextmanager
    def leaving_unchanged(self, prior: Prior) -> Iterator[None]:
        """Check that a task leaves `prior` as it was, since the learner may hand it out again."""
        if not self.is_strict or is_plain_gaussian(prior):
            yield
            return
        mean_before = np.array(prior.mean)
        yield
        if not np.array_equal(mean_before, prior.mean):
            raise blame(prior.given, "changed the prior itself, and must return a new one instead")

    def checked_estimates(self, estimates: Floats, bandit: Bandit, method: Method) -> Floats:
        """Return the estimates with which `method` ended a task, if the task kept the rules."""
        if bandit.rounds_left:
            raise blame(
                method, f"left {bandit.rounds_left} rounds unplayed, but must spend its budget"
            )
        if self.is_strict:
            self._check_rewards(bandit.evidence().rewards)
        shape = self.seeds, self.problem.arms
        if np.shape(estimates) != shape:
            wrong = f"the shape {np.shape(estimates)}"
        elif np.isnan(estimates).any():
            wrong = "NaN"
        else:
            return np.asarray(estimates)
        raise blame(method, f"must return a number for each seed and arm, {shape}, not {wrong}")

    def _check_task(self, task: Task) -> None:
        fault = shape_fault(task, self.problem, self.seeds, self.horizon.rounds)
        if fault:
            raise blame(self.env.tasks, f"gave the wrong shape: {fault}")
        if not np.isfinite(task.means).all():
            raise blame(self.env.tasks, "gave a mean reward that is not finite")
        if task.features is not None and not np.isfinite(task.features).all():
            raise blame(self.env.tasks, "gave a feature that is not finite")
        if task.prior is not None:
            lack = lacking_members(task.prior)
            if lack:
                raise blame(self.env.tasks, f"gave a Task whose prior is no Prior: {lack}")

    def _check_rewards(self, rewards: Floats) -> None:
        if not np.isfinite(rewards).all():
            raise blame(self.env.tasks, "paid a reward that is not finite")
        if self.problem.binary and (rewards % 1).any():  # a table of losses pays 0 or −1
            raise blame(self.env.tasks, "paid other than 0 or 1, though its Problem is binary")
