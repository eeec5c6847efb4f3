"""What to measure next. Arms are numbers, and high is good."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.answers import FixedSource
from metasrm_runner.advice.model.posterior import Belief
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.ties import OF_SCORES, highest


@dataclass(frozen=True)
class Decisions:
    """The pulls that follow from a belief about one task."""

    belief: Belief
    is_offered: Any  # a mask of the arms that may be asked for
    is_dense: bool = False  # whether the arms are drawn from a continuum, and have near twins

    @property
    def is_open(self) -> Any:
        """A mask of the arms on offer that are worth a pull."""
        return self.is_offered & ~self.belief.is_settled[0]

    def next_arms(
        self, count: int, pending: Ints, among: Any = True, control: int | None = None
    ) -> Ints:
        """Return `count` arms to measure at once, while the `pending` pulls are being measured.

        A batch gives a `control` enough to be compared with.
        """
        is_open = self.is_open & among
        if not is_open.any():
            return np.empty(0, np.int64)
        if self.belief.model.is_exact:
            return self._distinct_arms(count, pending, is_open, control if count > 1 else None)
        if count == 1 and not len(pending):
            return np.array([self._top_two(is_open) if is_open.sum() > 1 else is_open.argmax()])
        shares = self._shares(is_open) if is_open.sum() > 1 else 1.0 * is_open
        if control is not None:  # Dunnett's rule: beside k equal arms, it gets √k times as much
            shares[control] = max(shares[control], np.linalg.norm(np.delete(shares, control)))
        return _apportioned(shares, count, pending)

    def _top_two(self, is_open: Any) -> int:
        """Return the arm whose pull best tells the leader from its most promising challenger."""
        belief = self.belief
        means, variances = belief.moments.mean[0], belief.variances[0]
        leader = _first_best(means, is_open)
        if not belief.most_measured:  # a first pull compares nothing
            return leader
        with_leader = self._covariances(leader)
        gap_variances = variances[leader] + variances - 2 * with_leader
        promise = _log_improvement(means[leader] - means, gap_variances)
        challenger = _first_best(promise, is_open & (np.arange(len(means)) != leader))
        noise = belief.moments.noise[0] * belief.posterior.task.relative_noise[0]
        with_gap = with_leader - self._covariances(challenger)
        return _first_best(with_gap**2 / (variances + noise), is_open)

    def _distinct_arms(self, count: int, pending: Ints, is_open: Any, control: int | None) -> Ints:
        """Return exact arms in turn, each chosen as if those before it had come out as expected."""
        means, variances = self.belief.moments.mean[0], self.belief.variances[0].copy()
        is_settled, noise = self.belief.is_settled[0], self.belief.moments.noise[0]
        waiting = [arm for arm in dict.fromkeys(pending.tolist()) if not is_settled[arm]]
        chosen = [] if control is None or is_settled[control] or control in waiting else [control]
        is_open, waiting = is_open.copy(), waiting + chosen
        is_open[waiting] = False
        count = min(count - len(chosen), is_open.sum())
        # Row i is how far each mean moves for one standard deviation of surprise in pull i.
        moves = np.zeros((len(waiting) + count, len(means)))
        for step in range(len(moves)):
            if step < len(waiting):
                arm = waiting[step]
            else:
                # A twin of the best arm so far often leads by a hair, and would teach nothing.
                has_twins = self.is_dense and (is_settled & self.is_offered).any()
                arm = _first_best(means, self.is_offered & (is_settled | (not has_twins)))
                if not is_open[arm]:
                    arm = _first_best(_log_improvement(means[arm] - means, variances), is_open)
                chosen.append(arm)
                is_open[arm] = False
            if step + 1 < len(moves):
                covariances = self._covariances(arm) - moves[:step, arm] @ moves[:step]
                moves[step] = covariances / np.sqrt(max(covariances[arm], 0) + noise)
                variances -= moves[step] ** 2
        return np.array(chosen, np.int64)

    def _shares(self, is_open: Any) -> Floats:
        """Return each arm's share of some noisy pulls, by how open it is whether it is the best."""
        chances = self._smooth_chances
        shares = np.sqrt(chances * (1 - chances)) * is_open
        shares *= shares > 1 / c.DRAWS
        if not shares.any():  # no sample doubts the leader, so go on testing its nearest rival
            means, leader = self.belief.moments.mean[0], _first_best(chances, is_open)
            promise = _log_improvement(means[leader] - means, self.belief.variances[0])
            rival = _first_best(promise, is_open & (np.arange(len(means)) != leader))
            shares[[leader, rival]] = 1
            shares *= is_open
        return shares

    def _covariances(self, arm: int) -> Floats:
        """Return the covariance of one arm's mean with each arm's."""
        return self.belief.covariances([arm])[0, 0]

    @cached_property
    def _smooth_chances(self) -> Floats:
        """The chances for a normal with the belief's moments, with hardly any sampling error.

        In each draw, an arm gets its exact chance of beating the others, given their values.
        """
        from scipy.special import ndtr

        belief, offered = self.belief, self.is_offered
        scale = belief.posterior.scale[0]
        covariance = belief.covariances(offered)[0][:, offered] / scale**2
        jitter = 1e-10 * max(covariance.diagonal().max(), 1e-10) * np.eye(len(covariance))
        root = np.linalg.cholesky((covariance + covariance.T) / 2 + jitter)
        normals, inverse = FixedSource().normal(2 * c.FEW_DRAWS, len(root))[0], np.linalg.inv(root)
        draws = belief.moments.mean[0, offered] / scale + normals @ root.T
        precisions = (inverse**2).sum(axis=0)
        given_others = draws - normals @ inverse / precisions
        runner_up, best = np.sort(draws, axis=1)[:, -2:].T[..., None]
        to_beat = np.where(draws == best, runner_up, best)
        wins = ndtr((given_others - to_beat) * np.sqrt(precisions)).mean(axis=0)
        chances = np.zeros(len(offered))
        chances[offered] = wins / wins.sum()
        return chances


def _apportioned(shares: Floats, count: int, pending: Ints) -> Ints:
    """Return pulls by Webster's method: pull j of arm a has the priority share_a / (j + ½)."""
    taken = np.bincount(pending, minlength=len(shares))
    most = np.ceil(shares / shares.sum() * (count + len(pending) + len(shares))).astype(int)
    arms = np.repeat(np.arange(len(shares)), np.maximum(most - taken, 0))
    turns = np.arange(len(arms)) - np.searchsorted(arms, arms) + taken[arms]
    return arms[np.argsort(np.round((turns + 0.5) / shares[arms], 6), kind="stable")[:count]]


def _first_best(scores: Floats, is_allowed: Any) -> int:
    """Return the first of the allowed arms that tie for the highest score."""
    allowed = np.flatnonzero(is_allowed) if is_allowed.any() else np.arange(len(scores))
    return int(allowed[highest(scores[allowed], OF_SCORES).argmax()])


def _log_improvement(gaps: Floats, variances: Floats) -> Floats:
    """Return log E[max(0, sd · Z − gap)], which far from the lead would underflow without logs.

    core/rounds/improvement.py has the same for kernels, but advice must not wait for a compiler.
    """
    from scipy.special import erfcx

    sds = np.sqrt(np.maximum(variances, 1e-200))
    z = np.maximum(gaps, 0) / sds
    near = 1 - np.minimum(z, 100) * np.sqrt(np.pi / 2) * erfcx(np.minimum(z, 100) / np.sqrt(2))
    return np.log(sds) - z**2 / 2 + np.log(near) - 2 * np.log(np.maximum(z / 100, 1))
