"""What any belief about a task must offer, whatever its class."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Protocol, TypeVar, runtime_checkable

from metasrm_runner.core.beliefs.evidence import Evidence
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random

MEMBERS = ("mean", "sd", "given", "sample")  # that every prior has; `covariance` is optional

T = TypeVar("T")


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


def has_member(prior: object, name: str) -> bool:
    """Return whether the object has this member. The class is asked first, to run no property."""
    return hasattr(type(prior), name) or hasattr(prior, name)


def covariance_of(prior: Prior) -> Floats | None:
    """Return the prior's optional member `covariance`, or None if it has none."""
    return getattr(prior, "covariance", None)


def overrides_nothing_of(parent: type, prior: object) -> bool:
    """Return whether the prior's class overrides nothing that `parent` does as a prior.

    Only then may a kernel do the work of its methods.
    """
    return all(
        getattr(type(prior), name, None) is getattr(parent, name, None)
        for name in (*MEMBERS, "covariance")
    )


def changed_copy(prior: T, **fields: object) -> T:
    """Return a copy of a frozen prior with new values of some fields, and with nothing cached.

    The constructor is not called, since that of a user's subclass may take other arguments.
    """
    duplicate = copy.copy(prior)
    for name in vars(prior):
        if isinstance(getattr(type(prior), name, None), cached_property):
            del vars(duplicate)[name]
    vars(duplicate).update(fields)
    return duplicate
