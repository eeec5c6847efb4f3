"""The scale on which a metric is modelled: as it is, as its logarithm, or as its log-odds.

The link is chosen as Box and Cox (1964) choose a transformation: it should make each task's means
look normal, and the tasks alike in spread.
"""

from dataclasses import dataclass

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.core.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Link:
    """An increasing map g from the rewards' range, `low` to `high`, onto all numbers.

    With no bound it is the identity, with one a logarithm, and with two the log-odds.
    """

    low: float = -np.inf
    high: float = np.inf

    @property
    def bounds(self) -> list[float]:
        """Those ends of the range that are finite."""
        return [end for end in (self.low, self.high) if np.isfinite(end)]

    def __call__(self, rewards: Floats) -> Floats:
        """Return g of each task's means, (tasks, K). The low end itself gives −∞."""
        if not self.bounds:
            return rewards
        linked = np.zeros_like(rewards)
        if np.isfinite(self.low):
            with np.errstate(divide="ignore"):
                linked += np.log(np.maximum(rewards - self.low, 0))
        if np.isfinite(self.high):
            linked -= np.log(self._gaps_to_high(rewards))
        return linked

    def _gaps_to_high(self, rewards: Floats) -> Floats:
        """Return high − rewards, in which a perfect score lies a little beyond the next best."""
        gaps = self.high - rewards
        next_best = np.where(gaps > 0, gaps, np.inf).min(axis=-1, keepdims=True, initial=np.inf)
        least = np.minimum(next_best / 2, c.NEAR_A_BOUND * (self.high - self.low))
        least[np.isinf(least)] = c.NEAR_A_BOUND
        return np.maximum(gaps, least)

    def inverse(self, values: Floats) -> Floats:
        """Return the rewards that have these values of g."""
        if not self.bounds:
            return values
        values = np.clip(values, -300, 300)  # so that exp cannot overflow
        if len(self.bounds) == 2:
            return self.low + (self.high - self.low) / (1 + np.exp(-values))
        if np.isfinite(self.low):
            return self.low + np.exp(values)
        return self.high - np.exp(-values)

    def holds(self, rewards: Floats) -> bool:
        """Return whether all rewards lie in the range. A failure, which is −∞, does."""
        is_inside = (self.low <= rewards) & (rewards <= self.high)
        return bool((is_inside | np.isinf(rewards)).all())


IDENTITY = Link()
# Each link with its log prior, in units of LINK_EVIDENCE. The negative ranges are those of losses.
# Values from 0 to 1 are likely to be shares, and other positive ones are seldom percentages.
_GUESSES = {
    IDENTITY: 0,
    Link(0, np.inf): 1,
    Link(-np.inf, 0): 1,
    Link(0, 1): 2,
    Link(-1, 0): 2,
    Link(0, 100): -1,
    Link(-100, 0): -1,
}


def possible_links(rewards: Floats, stated: Link | None) -> dict[Link, int]:
    """Return the links, with their log priors, that the `stated` range or the rewards allow."""
    if stated is None:
        return {link: prior for link, prior in _GUESSES.items() if link.holds(rewards)}
    links = IDENTITY, Link(low=stated.low), Link(high=stated.high), stated
    return {link: len(link.bounds) for link in links}


def ranked_links(priors: dict[Link, int], tasks: Ints, means: Floats) -> list[Link]:
    """Return the links that suit some cells, the best first. Cell i belongs to `tasks[i]`.

    A mean on a link's low end counts as a failure. So a link is ruled out if more than a quarter of
    the means lie there.
    """
    has_result = np.isfinite(means)
    tasks, means = tasks[has_result], means[has_result]
    links = [link for link in priors if np.count_nonzero(means <= link.low) <= len(means) / 4]
    if len(links) == 1:
        return links
    is_inside = np.all([(link.low < means) & (means < link.high) for link in links], axis=0)
    misfits = _misfits(links, tasks[is_inside], means[is_inside])
    scores = c.LINK_EVIDENCE * np.array([priors[link] for link in links]) - misfits
    order = np.argsort(-np.round(scores, 6), kind="stable")  # so that rounding breaks no tie
    return [links[index] for index in order]


def _misfits(links: list[Link], tasks: Ints, means: Floats) -> Floats:
    """Return how far each link leaves the tasks from normal, and from equal spreads.

    In each task, the linked means are regressed on their normal scores, as in the test of Shapiro
    and Francia (1972). A task of n cells weighs √n and not n, since sorted values are far from
    independent.
    """
    tasks, means, scores = _better_three_quarters(tasks, means)
    sizes = np.bincount(tasks)

    def centred(values: Floats) -> Floats:
        return values - (np.bincount(tasks, values) / sizes)[tasks]

    def products(left: Floats, right: Floats) -> Floats:
        return np.bincount(tasks, left * right).astype(float)

    scores, deviations = centred(scores), centred(means)
    has_spread = products(deviations, deviations) > c.ALIKE**2 * products(means, means)
    is_used = has_spread & (sizes > 2)
    counts = sizes[is_used]
    if not len(counts):
        return np.zeros(len(links))

    misfits = []
    for link in links:
        values = centred(link(means))
        squares = products(values, values)[is_used]
        explained = products(values, scores)[is_used] ** 2 / products(scores, scores)[is_used]
        # Even n normal values leave about 1/n unexplained, so a closer fit is no evidence.
        within_tasks = np.sqrt(counts) @ np.log(1 - explained / squares + 1 / counts)
        log_sds = np.log(squares / counts) / 2
        between_tasks = (len(counts) - 1) / 2 * np.log(log_sds.var() + np.mean(1 / counts))
        misfits.append(within_tasks + between_tasks)
    return np.array(misfits)


def _better_three_quarters(tasks: Ints, means: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the tasks, renumbered from 0, the means and the normal scores of the better cells.

    The worst quarter of a task is left out, since it may hold outliers.
    """
    from scipy.special import ndtri

    order = np.lexsort((means, tasks))
    tasks, means = np.unique(tasks[order], return_inverse=True)[1], means[order]
    sizes = np.bincount(tasks)
    starts = sizes.cumsum() - sizes
    quantiles = (np.arange(len(tasks)) - starts[tasks] + 0.5) / sizes[tasks]
    is_kept = quantiles > 1 / 4
    return tasks[is_kept], means[is_kept], ndtri(quantiles[is_kept])
