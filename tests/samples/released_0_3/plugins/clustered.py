"""An environment whose tasks fall into clusters, so that each task has a true prior of its own."""

from dataclasses import dataclass

import numpy as np

import metasrm_runner as ms


@dataclass
class Clustered(ms.Environment):
    """Each seed has some centres, drawn from N(0, I). A task lies near one of them, at random."""

    arms: int = 8
    clusters: int = 3
    task_sd: float = 0.2
    noise_sd: float = 1.0

    def problem(self):
        return ms.Problem(self.arms, self.noise_sd)

    def meta_prior(self):
        # The fairest single Gaussian: θ is the centres' average, and the rest counts as spread.
        zero, share = np.zeros(self.arms), 1 / self.clusters
        spread = ms.Gaussian(zero, variance=1 - share + self.task_sd**2)
        return ms.GaussianMetaPrior(ms.Gaussian(zero, variance=share), spread)

    def tasks(self, prior, rounds, rng):
        centres = rng.normal(self.clusters, self.arms)  # (S, L, K)
        while True:
            centre = centres[np.arange(len(rng)), rng.integers(self.clusters)]
            own = ms.Gaussian(centre, variance=self.task_sd**2)
            yield ms.Task(own.sample(rng), self.noise_sd, prior=own)
