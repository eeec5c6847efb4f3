"""What to measure next, what to pick, and how sure that is. Arms are numbers, and high is good."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.links import Link
from metasrm_runner.advice.model.tails import NORMAL_TAILS, widened
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.ties import OF_SCORES, highest

_SAMPLES = range(1000, 4001)
_SAMPLING_WORK = 10**9  # each sample takes about K² operations


class _FixedSource:
    """Always the same random numbers, so that the same table gets the same advice."""

    def __init__(self) -> None:
        self._generator = np.random.default_rng(0)

    def normal(self, *shape: int) -> Floats:
        return self._generator.standard_normal((1, *shape))

    def uniform(self, *shape: int) -> Floats:
        return self._generator.random((1, *shape))


@dataclass(frozen=True)
class Decisions:
    """The decisions that follow from a belief about one task."""

    belief: Belief
    link: Link  # which its cells have gone through
    is_offered: Any  # a mask of the arms that may be asked for and picked
    is_dense: bool = False  # whether the arms are drawn from a continuum, and have near twins

    @cached_property
    def ranking(self) -> Ints:
        """The offered arms, best first. With exact rewards, those that were measured come first."""
        belief, offered = self.belief, np.flatnonzero(self.is_offered)
        means = belief.moments.mean[0] - self._depths
        steps = np.round(means / (1e-9 * belief.posterior.scale[0]))  # so that rounding ties
        keys = -steps, np.isinf(belief.scores[0]), belief.cells.failures[0] == 1
        return offered[np.lexsort([key[offered] for key in keys])]

    @cached_property
    def chances(self) -> Floats:
        """Each arm's chance of being the best on offer. Arms that tie share theirs."""
        is_best = highest(np.where(self.is_offered, self._draws, -np.inf), c.ALIKE)
        return (is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0)

    def estimates(self, excess: Floats = NORMAL_TAILS) -> Floats:
        """Return each arm's estimate and the ends of its interval, as rewards, (3, K)."""
        middle = self.belief.centre[0] + self.belief.moments.mean[0] - self._depths
        return self.link.inverse(np.array([middle, *widened(self._draws, self.belief, excess)]))

    def expected_regret(self, arm: int, bounds: tuple[float, float]) -> float:
        """Return how far `arm` is expected to fall short of the best, for means within `bounds`."""
        draws = np.array([self._draws[:, self.is_offered].max(axis=1), self._draws[:, arm]])
        best, own = np.clip(self.link.inverse(draws), *bounds)
        return float((best - own).mean())

    def gaps(self, control: int, bounds: tuple[float, float]) -> Floats:
        """Return draws of how far each arm's mean lies above the control's, (count, K)."""
        draws = np.clip(self.link.inverse(self._draws), *bounds)
        gaps = draws - draws[:, [control]]
        return np.where(np.abs(gaps) > c.ALIKE * np.abs(draws), gaps, 0)

    @property
    def is_open(self) -> Any:
        """A mask of the arms on offer that are worth a pull."""
        return self.is_offered & ~self.belief.is_settled[0]

    def next_arms(self, count: int, pending: Ints, among: Any = True) -> Ints:
        """Return `count` arms to measure at once, while the `pending` pulls are being measured."""
        is_open = self.is_open & among
        if not is_open.any():
            return self.ranking[: int(not self.is_open.any())]  # the pick, once nothing is left
        if self.belief.model.is_exact:
            return self._distinct_arms(count, pending, is_open)
        if is_open.sum() == 1:
            return np.full(count, is_open.argmax())
        if count == 1 and not len(pending):
            return np.array([self._top_two(is_open)])
        return self._shares_of_a_batch(count, pending, is_open)

    def _top_two(self, is_open: Any) -> int:
        """Return the arm whose pull best tells the leader from its most promising challenger."""
        belief = self.belief
        means, variances = belief.moments.mean[0], belief.variances[0]
        leader = _first_best(means, is_open)
        if not belief.room:  # a first pull compares nothing
            return leader
        with_leader = self._covariances(leader)
        gap_variances = variances[leader] + variances - 2 * with_leader
        promise = _log_improvement(means[leader] - means, gap_variances)
        challenger = _first_best(promise, is_open & (np.arange(len(means)) != leader))
        noise = belief.moments.noise[0] * belief.posterior.task.relative_noise[0]
        with_gap = with_leader - self._covariances(challenger)
        return _first_best(with_gap**2 / (variances + noise), is_open)

    def _distinct_arms(self, count: int, pending: Ints, is_open: Any) -> Ints:
        """Return exact arms in turn, each chosen as if those before it had come out as expected."""
        means, variances = self.belief.moments.mean[0], self.belief.variances[0].copy()
        is_settled, noise = self.belief.is_settled[0], self.belief.moments.noise[0]
        waiting = [arm for arm in dict.fromkeys(pending.tolist()) if not is_settled[arm]]
        is_open, chosen = is_open.copy(), []
        is_open[waiting] = False
        count = min(count, is_open.sum())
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

    def _shares_of_a_batch(self, count: int, pending: Ints, is_open: Any) -> Ints:
        """Return noisy pulls, shared among the arms by how open it is whether each is the best."""
        chances = self._smooth_chances
        shares = np.sqrt(chances * (1 - chances)) * is_open
        shares *= shares > 1 / _SAMPLES[-1]
        if not shares.any():  # no sample doubts the leader, so go on testing its nearest rival
            means, leader = self.belief.moments.mean[0], _first_best(chances, is_open)
            promise = _log_improvement(means[leader] - means, self.belief.variances[0])
            rival = _first_best(promise, is_open & (np.arange(len(means)) != leader))
            shares[[leader, rival]] = 1
            shares *= is_open
        # Webster's method: pull j of arm a has the priority share_a / (j + ½).
        taken = np.bincount(pending, minlength=len(shares))
        most = np.ceil(shares / shares.sum() * (count + len(pending) + len(shares))).astype(int)
        arms = np.repeat(np.arange(len(shares)), np.maximum(most - taken, 0))
        turns = np.arange(len(arms)) - np.searchsorted(arms, arms) + taken[arms]
        return arms[np.argsort(np.round((turns + 0.5) / shares[arms], 6), kind="stable")[:count]]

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
        normals, inverse = _FixedSource().normal(_SAMPLES[0], len(root))[0], np.linalg.inv(root)
        normals = np.concatenate([normals, -normals])
        draws = belief.moments.mean[0, offered] / scale + normals @ root.T
        precisions = (inverse**2).sum(axis=0)
        given_others = draws - normals @ inverse / precisions
        runner_up, best = np.sort(draws, axis=1)[:, -2:].T[..., None]
        to_beat = np.where(draws == best, runner_up, best)
        wins = ndtr((given_others - to_beat) * np.sqrt(precisions)).mean(axis=0)
        chances = np.zeros(len(offered))
        chances[offered] = wins / wins.sum()
        return chances

    @cached_property
    def _depths(self) -> Floats:
        """How far each arm lies below what the model, which calls that a failure, says of it."""
        cells, usual = self.belief.cells, self.belief.model.arm_depths * self.belief.posterior.scale
        return np.where(cells.counts > 0, cells.depths, usual)[0]

    @cached_property
    def _draws(self) -> Floats:
        """Draws of the arms' means on the link's scale, (count, K)."""
        count = np.clip(_SAMPLING_WORK // len(self.is_offered) ** 2, _SAMPLES[0], _SAMPLES[-1])
        return self.belief.centre + self.belief.draws(_FixedSource(), count)[0] - self._depths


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
