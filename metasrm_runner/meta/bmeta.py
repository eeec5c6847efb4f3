"""Algorithm 1 of the paper, and the two variants that share its meta-posterior."""

from __future__ import annotations

from dataclasses import dataclass, replace

from metasrm_runner.core.beliefs import Evidence, Prior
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
    """MisB-metaSRM: the meta-prior's mean is off by one draw from U[−shift, shift] per seed."""

    shift: Scale

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN}

    def start(self, briefing: Briefing) -> None:
        told = briefing.gaussian_meta_prior
        error = self.shift * (2 * briefing.rng.uniform(1) - 1)
        self.meta_posterior = replace(told, theta=told.theta.centred_at(told.theta.mean + error))


class MetaTS(BMeta):
    """metaTS-SRM: hand on a prior drawn from Q_s, as if it were the true one."""

    def start(self, briefing: Briefing) -> None:
        super().start(briefing)
        self.rng = briefing.rng

    def prior(self) -> Prior:
        return self.meta_posterior.sample(self.rng)
