"""What to measure next. Arms are numbers, and high is good."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.indexing import Mask
from metasrm_runner.advice.model.sampling import FixedSource
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.ties import OF_SCORES, highest


@dataclass(frozen=True)
class Decisions:
    """The pulls that follow from a belief about one task."""

    belief: Belief
    is_offered: Mask  # the arms that may be asked for
    is_dense: bool = False  # whether the arms are drawn from a continuum, and have near twins

    @property
    def is_open(self) -> Mask:
        """Which arms are on offer and worth a pull."""
        return self.is_offered & ~self.belief.is_settled[0]

    def next_arms(
        self, count: int, pending: Ints, among: Mask | bool = True, control: int | None = None
    ) -> Ints:
        """Return `count` arms to measure at once, while the `pending` pulls are being measured.

        `among` narrows the arms to choose from. A batch gives a `control` enough pulls to be
        compared with.
        """
        is_open = self.is_open & among
        if not is_open.any():
            return np.empty(0, np.int64)
        if self.belief.model.is_exact:
            return self._distinct_arms(count, pending, is_open, control if count > 1 else None)
        if count == 1 and not len(pending):
            return np.array([self._top_two(is_open)])
        shares = self._shares(is_open)
        if control is not None:  # Dunnett (1955): beside k equal arms, it gets √k times as much
            shares[control] = max(shares[control], np.linalg.norm(np.delete(shares, control)))
        return _apportioned(shares, count, pending)

    def _top_two(self, is_open: Mask) -> int:
        """Return the arm whose pull best tells the leader from its most promising challenger.

        The challenger is that of top-two expected improvement (Qin, Klabjan and Russo, 2017).
        """
        belief = self.belief
        means, variances = belief.moments.mean[0], belief.variances[0]
        leader = _first_best(means, is_open)
        if is_open.sum() == 1 or not belief.most_measured:  # a first pull compares nothing
            return leader
        with_leader = self._covariances(leader)
        gap_variances = variances[leader] + variances - 2 * with_leader
        promise = _log_improvement(means[leader] - means, gap_variances)
        challenger = _first_best(promise, _without(is_open, leader))

        noise = belief.moments.noise[0] * belief.posterior.task.relative_noise[0]
        with_gap = with_leader - self._covariances(challenger)
        variance_removed = with_gap**2 / (variances + noise)
        return _first_best(variance_removed, is_open)

    def _distinct_arms(self, count: int, pending: Ints, is_open: Mask, control: int | None) -> Ints:
        """Return exact arms in turn, each chosen as if those before it had come out as expected.

        This is the kriging believer of Ginsbourger, Le Riche and Carraro (2010).
        """
        is_settled = self.belief.is_settled[0]
        waiting = [arm for arm in dict.fromkeys(pending.tolist()) if not is_settled[arm]]
        chosen = []
        if control is not None and not is_settled[control] and control not in waiting:
            chosen.append(control)
            waiting.append(control)
        is_open = is_open.copy()
        is_open[waiting] = False
        steps = len(waiting) + min(count - len(chosen), is_open.sum())

        variances = self.belief.variances[0].copy()
        # Row i is how far each mean moves for one standard deviation of surprise in pull i.
        moves = np.zeros((steps, len(variances)))
        for step in range(steps):
            if step < len(waiting):
                arm = waiting[step]
            else:
                arm = self._most_promising(variances, is_open)
                chosen.append(arm)
                is_open[arm] = False
            if step + 1 < steps:
                covariances = self._covariances(arm) - moves[:step, arm] @ moves[:step]
                surprise_sd = np.sqrt(max(covariances[arm], 0) + self.belief.moments.noise[0])
                moves[step] = covariances / surprise_sd
                variances -= moves[step] ** 2
        return np.array(chosen, np.int64)

    def _most_promising(self, variances: Floats, is_open: Mask) -> int:
        """Return the leader if it is open, and else the arm of the highest expected improvement."""
        means = self.belief.moments.mean[0]
        may_lead = self.is_offered
        is_measured = self.is_offered & self.belief.is_settled[0]
        if self.is_dense and is_measured.any():
            # A twin of the best arm so far often leads by a hair, and would teach nothing.
            may_lead = is_measured
        leader = _first_best(means, may_lead)
        if is_open[leader]:
            return leader
        return _first_best(_log_improvement(means[leader] - means, variances), is_open)

    def _shares(self, is_open: Mask) -> Floats:
        """Return each arm's share of some noisy pulls, by the doubt whether it is the best.

        As in Neyman's allocation, a share is in proportion to an sd: that of being the best or not.
        """
        if is_open.sum() == 1:
            return is_open.astype(float)
        chances = self._smooth_chances
        shares = np.where(is_open, np.sqrt(chances * (1 - chances)), 0)
        shares[shares <= 1 / c.DRAWS] = 0
        if shares.any():
            return shares

        # No draw doubts the leader, so go on testing it against its nearest rival.
        means = self.belief.moments.mean[0]
        leader = _first_best(chances, is_open)
        promise = _log_improvement(means[leader] - means, self.belief.variances[0])
        shares[[leader, _first_best(promise, _without(is_open, leader))]] = 1
        return shares

    def _covariances(self, arm: int) -> Floats:
        """Return the covariance of one arm's mean with each arm's."""
        return self.belief.covariances([arm])[0, 0]

    @cached_property
    def _smooth_chances(self) -> Floats:
        """Each arm's chance of being the best, for a normal with the belief's moments.

        In each draw, an arm gets its exact chance of beating the others, given their values. That
        is Rao-Blackwellisation, and leaves too little sampling error to split a batch unevenly.
        """
        from scipy.special import ndtr

        belief, offered = self.belief, self.is_offered
        scale = belief.posterior.scale[0]
        covariance = belief.covariances(offered)[0][:, offered] / scale**2
        jitter = 1e-10 * max(covariance.diagonal().max(), 1e-10) * np.eye(len(covariance))
        root = np.linalg.cholesky((covariance + covariance.T) / 2 + jitter)
        normals = FixedSource().normal(2 * c.FEW_DRAWS, len(root))[0]
        draws = belief.moments.mean[0, offered] / scale + normals @ root.T

        inverse_root = np.linalg.inv(root)
        precisions = (inverse_root**2).sum(axis=0)  # of each arm, given all others
        means_given_others = draws - normals @ inverse_root / precisions
        ascending = np.sort(draws, axis=1)
        best, runner_up = ascending[:, [-1]], ascending[:, [-2]]
        to_beat = np.where(draws == best, runner_up, best)
        wins = ndtr((means_given_others - to_beat) * np.sqrt(precisions)).mean(axis=0)
        chances = np.zeros(len(offered))
        chances[offered] = wins / wins.sum()
        return chances


def _apportioned(shares: Floats, count: int, pending: Ints) -> Ints:
    """Return pulls by Webster's method: pull j of arm a has the priority share_a / (j + ½)."""
    taken = np.bincount(pending, minlength=len(shares))
    # List more pulls of each arm than it can get, and keep those of the highest priority.
    at_most = np.ceil(shares / shares.sum() * (count + len(pending) + len(shares))).astype(int)
    arms = np.repeat(np.arange(len(shares)), np.maximum(at_most - taken, 0))
    turns = np.arange(len(arms)) - np.searchsorted(arms, arms) + taken[arms]  # j
    order = np.argsort(np.round((turns + 0.5) / shares[arms], 6), kind="stable")
    return arms[order[:count]]


def _without(is_allowed: Mask, arm: int) -> Mask:
    return is_allowed & (np.arange(len(is_allowed)) != arm)


def _first_best(scores: Floats, is_allowed: Mask) -> int:
    """Return the first of the allowed arms that tie for the highest score."""
    allowed = np.flatnonzero(is_allowed)
    return int(allowed[highest(scores[allowed], OF_SCORES).argmax()])


def _log_improvement(gaps: Floats, variances: Floats) -> Floats:
    """Return log E[max(0, sd · Z − gap)], up to a constant, for a standard normal Z.

    A negative gap counts as 0, so arms that lie above a measured leader are ranked by their sd.

    Far from the lead, the expectation itself would underflow. core/rounds/improvement.py has the
    same for compiled code, but the advice must not wait for a compiler.
    """
    from scipy.special import erfcx

    sds = np.sqrt(np.maximum(variances, 1e-200))
    z = np.maximum(gaps, 0) / sds
    # The expectation is sd · φ(z) · (1 − z · Mills' ratio). The last factor falls as 1/z².
    # Beyond z = 100 it is extrapolated so, since the difference would lose its digits.
    near = np.minimum(z, 100)
    factor = 1 - near * np.sqrt(np.pi / 2) * erfcx(near / np.sqrt(2))
    return np.log(sds) - z**2 / 2 + np.log(factor) - 2 * np.log(np.maximum(z / 100, 1))
