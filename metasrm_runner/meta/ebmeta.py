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

_TASKS_AT_ONCE = 16  # in an EM step: more would not fit in the processor's cache


@dataclass
class EBMeta(MetaLearner):
    """Learns Σ₀ as well as θ*, by EM with θ* and every task's μ integrated out.

    Of the Σ₀ that it is told it keeps only the average variance v. It starts from v(I + 11ᵀ), which
    allows a shift shared by all arms (from vI where arms have features). That start counts as d
    pseudo-observations, as in an inverse Wishart prior. An EM step visits all s tasks so far, so
    one is taken every s/`effort` tasks, and the total cost is linear in m.
    """

    effort: Annotated[int, Between(1, 1000, "from 1 to 1,000")]

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN}

    def start(self, briefing: Briefing) -> None:
        meta_prior, problem = briefing.gaussian_meta_prior, briefing.problem
        pattern = np.eye(problem.dim)
        if problem.features is None:
            pattern += 1  # which allows a shift of all arms together
        average_variance = (meta_prior.spread.sd**2).mean(axis=-1)
        self.first_covariance = average_variance[..., None, None] * pattern
        self.first_theta = meta_prior.theta
        self.belief = _meta_prior(self.first_theta, self.first_covariance)
        self.tasks: list[Likelihood] = []
        self.schedule = EMSchedule(self.effort)

    def prior(self) -> Prior:
        return self.belief.marginal()

    def update(self, evidence: Evidence) -> None:
        task = Likelihood.from_evidence(evidence)
        self.tasks.append(task)
        spread = self.belief.spread
        theta = given_likelihood(self.belief.theta, task.through(spread.root))
        self.belief = GaussianMetaPrior(theta, spread)
        for _ in range(self.schedule.steps_after_a_task()):
            scatter, about_theta = self._e_step()
            self.belief = self._m_step(scatter, about_theta)

    def _e_step(self) -> tuple[Floats, Likelihood]:
        """Return Σ_s E[(μ_s − θ)(μ_s − θ)ᵀ], (S, d, d), and what all tasks together say of θ.

        Let θ have the posterior N(θ̂, Σ̂). Seen through Σ₀, a task is the observation y = Dθ + noise,
        with the residual r = y − Dθ̂. Its term of the sum is then

            Σ₀ + Σ₀ Dᵀ (rrᵀ + DΣ̂Dᵀ − I) D Σ₀.

        With Σ₀ = RᵀR, this is computed from DRᵀ, which is at most 1 in size. D alone could be as
        large as 1/σ.
        """
        theta, spread = self.belief.theta, self.belief.spread
        seeds, dim = theta.mean.shape
        root = spread.root[..., None, :, :]  # with an axis for the tasks
        pooled_rows = np.zeros((seeds, dim, dim + 1))
        excess = np.zeros((seeds, dim, dim))  # the sum of R Dᵀ (bracket) D Rᵀ
        for first in range(0, len(self.tasks), _TASKS_AT_ONCE):
            tasks = Likelihood.stacked(self.tasks[first : first + _TASKS_AT_ONCE]).through(root)
            design = tasks.design
            residual = tasks.response - apply(design, theta.mean[:, None])
            bracket = outer(residual, residual) + design @ theta.covariance[:, None] @ design.mT
            bracket -= np.eye(bracket.shape[-1])
            gain = design @ root.mT
            # Stacking the tasks' rows makes one product add up their terms.
            excess += gain.reshape(seeds, -1, dim).mT @ (bracket @ gain).reshape(seeds, -1, dim)
            pooled_rows, _ = absorb(pooled_rows, tasks.rows.reshape(seeds, -1, dim + 1))
        scatter = len(self.tasks) * spread.covariance + spread.root.mT @ excess @ spread.root
        return scatter, Likelihood(pooled_rows)

    def _m_step(self, scatter: Floats, about_theta: Likelihood) -> GaussianMetaPrior:
        """Return the belief with the refitted Σ₀, in which the first guess counts as d tasks.

        θ's posterior comes from the E-step's pass over the tasks, so it lags Σ₀ by one step.
        """
        dim = scatter.shape[-1]
        covariance = (scatter + dim * self.first_covariance) / (len(self.tasks) + dim)
        theta = given_likelihood(self.first_theta, about_theta)
        return _meta_prior(theta, (covariance + covariance.mT) / 2)

    def floats_per_seed(self, problem: Problem, horizon: Horizon) -> int:
        rows = (horizon.tasks + 6 * _TASKS_AT_ONCE) * min(horizon.rounds, problem.dim)
        return (rows + 20 * problem.dim) * (problem.dim + 1)


def _meta_prior(theta: Gaussian, covariance: Floats) -> GaussianMetaPrior:
    """Return the meta-prior with this belief about θ*, and with this covariance as Σ₀."""
    spread = Gaussian(np.zeros(covariance.shape[-1]), covariance=covariance)
    return GaussianMetaPrior(theta, spread)


@dataclass
class EMSchedule:
    """Says when to take a step of EM, so that the total cost is linear in the number of tasks.

    A step visits all tasks so far. Each new task earns `effort` visits, which are saved up until
    they pay for a step.
    """

    effort: int
    tasks: int = 0
    visits_saved: int = 0

    def steps_after_a_task(self) -> int:
        """Count one more task, and return how many steps of EM are due now."""
        self.tasks += 1
        steps, self.visits_saved = divmod(self.visits_saved + self.effort, self.tasks)
        return steps
