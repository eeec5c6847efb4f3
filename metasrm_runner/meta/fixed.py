"""Learners that do not learn: every task starts from the same prior."""

from metasrm_runner.core.beliefs import GaussianMetaPrior, Prior
from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.interface.learner import Briefing, MetaLearner
from metasrm_runner.core.interface.problem import Need


class FixedPrior(MetaLearner):
    """A learner that learns nothing, and starts every task from the same prior."""

    fixed: Prior  # which `start` chooses

    def prior(self) -> Prior:
        return self.fixed


class Oracle(FixedPrior):
    """OracleTS: each task starts from the prior that it was in truth drawn from."""

    is_oracle = True

    def start(self, briefing: Briefing) -> None:
        assert briefing.true_prior is not None
        self.true_prior = briefing.true_prior
        self.fixed = briefing.true_prior

    def reveal_task_prior(self, prior: Prior | None) -> None:
        self.fixed = self.true_prior if prior is None else prior


class Agnostic(FixedPrior):
    """The paper's TS: every task starts from N(ψ_q, Σ_q + Σ₀), or from Beta(1, 1)."""

    def start(self, briefing: Briefing) -> None:
        self.fixed = briefing.meta_prior.agnostic()

    def meta_prior_caveats(self, meta_prior: GaussianMetaPrior) -> list[str]:
        if meta_prior.theta.sd.any():
            return []
        return [
            "the meta-prior leaves no doubt about θ*, so there is nothing to learn across tasks. "
            "Where that θ* is the true one, as in env=fixed with env.task_sd, this is the oracle."
        ]


class Misspecified(FixedPrior):
    """The paper's MisTS: every task starts from N(0, I), whatever the environment."""

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN}

    def start(self, briefing: Briefing) -> None:
        self.fixed = centred(briefing.problem.dim, 1.0)
