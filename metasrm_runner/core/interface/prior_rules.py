"""Using a prior of a user's class, and saying what is wrong if it breaks the rules of `Prior`."""

import math

import numpy as np
from numpy.typing import ArrayLike

from metasrm_runner.core.beliefs import Evidence, Gaussian, Prior
from metasrm_runner.core.beliefs.gaussian import fault_of, is_plain_gaussian
from metasrm_runner.core.beliefs.prior import MEMBERS, covariance_of, has_member
from metasrm_runner.core.interface.blame import RuleError, blame
from metasrm_runner.core.numerics.arrays import Floats


def lacking_members(prior: object) -> str | None:
    """Return words for the members of `Prior` that the object lacks, or None if it has them all."""
    lacking = [name for name in MEMBERS if not has_member(prior, name)]
    if not lacking:
        return None
    return f"{type(prior).__name__} has no {' and no '.join(lacking)}"


def prior_fault(prior: Prior, seeds: int, dim: int) -> str | None:
    """Return why an object with a prior's members is no valid prior, or None if it is one."""
    if is_plain_gaussian(prior):
        return fault_of(prior, seeds, dim)
    mean = checked_array(prior, "mean", prior.mean, (seeds, dim))
    checked_array(prior, "sd", prior.sd, (seeds, dim))
    covariance = covariance_of(prior)
    if covariance is None:
        return None
    return fault_of(Gaussian(mean, covariance=covariance), seeds, dim)


def updated(prior: Prior, evidence: Evidence) -> Prior:
    """Return `prior.given(evidence)`, once it is known to be a prior too."""
    posterior = prior.given(evidence)
    if type(posterior) is not type(prior):
        lack = lacking_members(posterior)
        if lack:
            raise blame(prior.given, f"must return a prior, but {lack}")
    return posterior


def checked_array(prior: Prior, member: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Return the `values` that a member of the prior gave, once they are known to fit `shape`.

    The first axis of `shape` is the seeds. All seeds may share one row, except in a sample.
    """
    array = np.asarray(values, float)
    may_be_shared = member != "sample"
    is_shared = may_be_shared and array.shape in (shape[1:], (1, *shape[1:]))
    if array.shape != shape and not is_shared:
        needed = f"{shape[1:]} or {shape}" if may_be_shared else shape
        fault = f"has the shape {array.shape}, where {needed} is needed"
    elif not math.isfinite(np.vdot(array, array)):  # the quickest test, as it runs every round
        fault = "is not finite"
    elif member == "sd" and array.min() < 0:
        fault = "is negative"
    else:
        return array
    raise RuleError(f"the prior {type(prior).__name__}: its {member} {fault}")


def required_covariance(prior: Prior, seeds: int, dim: int) -> Floats | None:
    """Return the prior's covariance, or None if it says that its coordinates are independent."""
    if not has_member(prior, "covariance"):
        raise RuleError(
            f"the prior {type(prior).__name__} has no covariance, which this base algorithm "
            "needs. Add one, or set covariance = None if its coordinates are independent."
        )
    covariance = covariance_of(prior)
    if covariance is None:
        return None
    return checked_array(prior, "covariance", covariance, (seeds, dim, dim))
