"""Priors, meta-priors, and how evidence updates them."""

from metasrm_runner.core.beliefs.beta import Beta, BetaMetaPrior, BetaMixture
from metasrm_runner.core.beliefs.evidence import Evidence
from metasrm_runner.core.beliefs.gaussian import Gaussian, GaussianMetaPrior
from metasrm_runner.core.beliefs.prior import Prior

MetaPrior = GaussianMetaPrior | BetaMetaPrior

__all__ = [
    "Beta",
    "BetaMetaPrior",
    "BetaMixture",
    "Evidence",
    "Gaussian",
    "GaussianMetaPrior",
    "MetaPrior",
    "Prior",
]
