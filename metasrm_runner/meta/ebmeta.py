"""EB-metaSRM, which is ours and not the paper's: B-metaSRM that learns Σ₀ by empirical Bayes."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from metasrm_runner.core.beliefs import Evidence, Gaussian, GaussianMetaPrior, Prior
from metasrm_runner.core.beliefs.gaussian import given_likelihood
from metasrm_runner.core.beliefs.likelihood import Likelihood
from metasrm_runner.core.interface.learner import Briefing, MetaLearner
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.keys import Between
from metasrm_runner.core.numerics.arrays import Floats, apply, outer
from metasrm_runner.core.numerics.linalg import absorb

_TASKS_AT_ONCE = 16  # in an EM step: more would leave the cache


@dataclass
class EBMeta(MetaLearner):
    """Learns Σ₀ as well as θ*, by EM with θ* and every task's μ integrated out.

    Of the Σ₀ that it is told it keeps only the average variance v. It starts from v(I + 11ᵀ), which
    allows a shift shared by all arms (from vI where arms have features), and that start keeps the
    weight of d tasks. An EM step visits all s tasks so far, so one is taken every s/`effort` tasks,
    and the total cost is linear in m.
    """

    effort: Annotated[int, Between(1, 1000, "from 1 to 1,000")]

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN}

    def start(self, briefing: Briefing) -> None:
        told, problem = briefing.gaussian_meta_prior, briefing.problem
        variance = (told.spread.sd**2).mean(axis=-1)[..., None, None]
        self.first_guess = variance * (np.eye(problem.dim) + (problem.features is None))
        self.first_theta = told.theta
        self.tasks: list[Likelihood] = []
        self.schedule = EMSchedule(self.effort)
        self._believe(told.theta, self.first_guess)

    def prior(self) -> Prior:
        return self.belief.marginal()

    def update(self, evidence: Evidence) -> None:
        self.tasks.append(Likelihood.from_evidence(evidence))
        theta, spread = self.belief.theta, self.belief.spread
        theta = given_likelihood(theta, self.tasks[-1].through(spread.root))
        self.belief: GaussianMetaPrior = GaussianMetaPrior(theta, spread)
        for _ in range(self.schedule.steps_after_a_task()):
            self._em_step()

    def _em_step(self) -> None:
        """Refit Σ₀ by one step of EM.

        A task that adds Λ and η to θ's precision and shift has, with u = η − Λθ̂,

        E[(μ − θ)(μ − θ)ᵀ] = Σ₀ + Σ₀ (uuᵀ − Λ + ΛΣ̂Λ) Σ₀.

        The same pass recomputes θ's posterior, which thus lags Σ₀ by one step.
        """
        theta, spread = self.belief.theta, self.belief.spread
        count, (seeds, dim) = len(self.tasks), theta.mean.shape
        root = spread.root[..., None, :, :]
        pooled, excess = np.zeros((seeds, dim, dim + 1)), np.zeros((seeds, dim, dim))
        for first in range(0, count, _TASKS_AT_ONCE):
            tasks = Likelihood.stacked(self.tasks[first : first + _TASKS_AT_ONCE]).through(root)
            design = tasks.design  # D, with DᵀD = Λ
            residual = tasks.response - apply(design, theta.mean[:, None])
            inner = outer(residual, residual) + design @ theta.covariance[:, None] @ design.mT
            inner -= np.eye(inner.shape[-1])
            gain = design @ root.mT  # at most 1 in size, where Λ itself could be 1/σ²
            excess += gain.reshape(seeds, -1, dim).mT @ (inner @ gain).reshape(seeds, -1, dim)
            pooled, _ = absorb(pooled, tasks.rows.reshape(seeds, -1, dim + 1))
        scatter = count * spread.covariance + spread.root.mT @ excess @ spread.root
        fitted = (scatter + dim * self.first_guess) / (count + dim)
        theta = given_likelihood(self.first_theta, Likelihood(pooled))
        self._believe(theta, (fitted + fitted.mT) / 2)

    def _believe(self, theta: Gaussian, covariance: Floats) -> None:
        spread = Gaussian(np.zeros(covariance.shape[-1]), covariance=covariance)
        self.belief = GaussianMetaPrior(theta, spread)

    def floats_per_seed(self, problem: Problem, horizon: Horizon) -> int:
        rows = (horizon.tasks + 6 * _TASKS_AT_ONCE) * min(horizon.rounds, problem.dim)
        return (rows + 20 * problem.dim) * (problem.dim + 1)


@dataclass
class EMSchedule:
    """Keeps EM's cost linear. A step visits all tasks, and each pays for `effort` visits."""

    effort: int
    tasks: int = 0
    visits_saved: int = 0

    def steps_after_a_task(self) -> int:
        """Count one more task, and return how many steps of EM are due now."""
        self.tasks += 1
        steps, self.visits_saved = divmod(self.visits_saved + self.effort, self.tasks)
        return steps
