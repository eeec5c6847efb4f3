"""What any belief about a task must offer, whatever its class."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from metasrm_runner.core.beliefs.evidence import Evidence
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random

MEMBERS = ("mean", "sd", "given", "sample")


@runtime_checkable
class Prior(Protocol):
    """A belief about a task's parameter μ, for S seeds. Any class with these members is one.

    For arms without features, μ is the K arms' means. Otherwise arm a has the mean aᵀμ.

    `kg` and `toptwo`, and `ucb` on arms with features, also need a member `covariance`. It is
    (d, d) or (S, d, d), or None if the coordinates are independent. Those three algorithms use only
    the mean and the covariance, as if each posterior were Gaussian.

    Example:
        >>> import numpy as np
        >>> class Certain:  # it knows μ, and so learns nothing
        ...     mean, sd, covariance = np.array([0.0, 1.0]), np.zeros(2), None
        ...     def given(self, evidence):
        ...         return self
        ...     def sample(self, rng):
        ...         return np.tile(self.mean, (len(rng), 1))
        >>> import metasrm_runner as ms
        >>> ms.check_plugin(Certain())
    """

    @property
    def mean(self) -> Floats:
        """The mean of μ, (d,), or (S, d) where the seeds differ."""

    @property
    def sd(self) -> Floats:
        """The standard deviation of each coordinate of μ, (d,) or (S, d)."""

    def given(self, evidence: Evidence) -> Prior:
        """Return the posterior after `evidence`, as a new object. This one must stay as it is."""

    def sample(self, rng: Random) -> Floats:
        """Return one draw of μ from `rng` for each seed, (S, d)."""
