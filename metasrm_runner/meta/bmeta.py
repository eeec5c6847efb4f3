"""Algorithm 1 of the paper, and the two variants that share its meta-posterior."""

from dataclasses import KW_ONLY, dataclass, replace

from metasrm_runner.core.beliefs import Evidence, Gaussian, Prior
from metasrm_runner.core.interface.learner import Briefing, MetaLearner
from metasrm_runner.core.interface.problem import Need
from metasrm_runner.core.keys import Scale


class BMeta(MetaLearner):
    """B-metaSRM: keep the meta-posterior Q_s, and hand on its marginal P_s (Proposition 1)."""

    def start(self, briefing: Briefing) -> None:
        self.meta_posterior = briefing.meta_prior

    def prior(self) -> Prior:
        return self.meta_posterior.marginal()

    def update(self, evidence: Evidence) -> None:
        self.meta_posterior = self.meta_posterior.given(evidence)


@dataclass
class MisspecifiedBMeta(BMeta):
    """MisB-metaSRM: the meta-prior's mean is off by one draw from U[−shift, shift] per seed.

    It may also be told σ_q and σ₀ times some factors, while the tasks keep the true ones.
    """

    shift: Scale
    _: KW_ONLY
    meta_sd_factor: Scale = 1.0
    task_sd_factor: Scale = 1.0

    later_keys = ("meta_sd_factor", "task_sd_factor")

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN}

    def start(self, briefing: Briefing) -> None:
        told = briefing.gaussian_meta_prior
        error = self.shift * (2 * briefing.rng.uniform(1) - 1)
        theta = _widened(told.theta.centred_at(told.theta.mean + error), self.meta_sd_factor)
        spread = _widened(told.spread, self.task_sd_factor)
        self.meta_posterior = replace(told, theta=theta, spread=spread)


def _widened(belief: Gaussian, factor: float) -> Gaussian:
    if belief.is_independent:
        return replace(belief, variance=factor**2 * belief.variance)
    return replace(belief, covariance=factor**2 * belief.covariance)


class MetaTS(BMeta):
    """metaTS-SRM: hand on a prior drawn from Q_s, as if it were the true one."""

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        self.rng = briefing.rng

    def prior(self) -> Prior:
        return self.meta_posterior.sample(self.rng)
