"""A meta-learner: centre each task's prior on recent average rewards."""

from dataclasses import dataclass

import numpy as np

from metasrm_runner import Briefing, Evidence, Gaussian, MetaLearner, Need


@dataclass
class Forgetful(MetaLearner):
    memory: float  # how much of the past each new task keeps

    def needs(self) -> set[Need]:
        return {Need.GAUSSIAN}

    def start(self, briefing: Briefing) -> None:
        self.first = briefing.meta_prior.marginal()
        seeds, dim = len(briefing.rng), briefing.problem.dim
        self.gram = np.zeros((seeds, dim, dim))
        self.moment = np.zeros((seeds, dim))

    def prior(self) -> Gaussian:
        # Ridge regression towards the first prior's mean, one for each seed.
        ridge = np.eye(self.moment.shape[1])
        mean = np.linalg.solve(self.gram + ridge, (self.moment + self.first.mean)[..., None])
        return self.first.centred_at(mean[..., 0])

    def update(self, evidence: Evidence) -> None:
        self.gram = self.memory * self.gram + evidence.gram
        self.moment = self.memory * self.moment + evidence.moment
