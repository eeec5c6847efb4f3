"""Algorithm 1 of the paper, and the variants that share its meta-posterior."""

from dataclasses import KW_ONLY, dataclass, replace

from metasrm_runner.core.beliefs import Evidence, Gaussian, GaussianMetaPrior, Prior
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


class MetaTS(BMeta):
    """metaTS-SRM: hand on a prior drawn from Q_s, as if it were the true one."""

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        self.rng = briefing.rng

    def prior(self) -> Prior:
        return self.meta_posterior.sample(self.rng)

    def meta_prior_caveats(self, meta_prior: GaussianMetaPrior) -> list[str]:
        return point_mass_caveats(meta_prior)


@dataclass
class MisspecifiedBMeta(BMeta):
    """MisB-metaSRM: the meta-prior's mean is off by the same error in all coordinates.

    Each seed draws its error from U[−shift, shift]. The learner may also be told σ_q and σ₀ times
    some factors, while the tasks keep the true ones.
    """

    shift: Scale
    _: KW_ONLY
    meta_sd_factor: Scale = 1.0
    task_sd_factor: Scale = 1.0

    later_keys = ("meta_sd_factor", "task_sd_factor")

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN}

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        meta_prior = briefing.gaussian_meta_prior
        error = self.shift * (2 * briefing.rng.uniform(1) - 1)  # (S, 1)
        shifted = meta_prior.theta.centred_at(meta_prior.theta.mean + error)
        theta = _widened(shifted, self.meta_sd_factor)
        spread = _widened(meta_prior.spread, self.task_sd_factor)
        self.meta_posterior = replace(meta_prior, theta=theta, spread=spread)


class MisspecifiedMetaTS(MisspecifiedBMeta, MetaTS):
    """metaTS-SRM from the wrong meta-prior of MisB-metaSRM. A seed has the same error in both."""

    def meta_prior_caveats(self, meta_prior: GaussianMetaPrior) -> list[str]:
        spread = _widened(meta_prior.spread, self.task_sd_factor)
        return point_mass_caveats(replace(meta_prior, spread=spread))


def point_mass_caveats(meta_prior: GaussianMetaPrior) -> list[str]:
    """Return a caveat for a learner that hands on N(θ, Σ₀) for a single θ, if Σ₀ is 0."""
    if meta_prior.spread.sd.any():
        return []
    return [
        "it is told that σ₀ is 0, so every task starts from a point mass, which no reward can "
        "move. It learns only between tasks, and in a single task may do no better than alg=random."
    ]


def _widened(belief: Gaussian, factor: float) -> Gaussian:
    """Return the Gaussian with every sd multiplied by `factor`."""
    if belief.is_independent:
        return replace(belief, variance=factor**2 * belief.variance)
    return replace(belief, covariance=factor**2 * belief.covariance)
