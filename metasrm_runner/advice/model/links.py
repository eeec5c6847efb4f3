"""The scale on which a metric is modelled: as it is, as its logarithm, or as its log-odds."""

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
        linked: Floats = np.zeros_like(rewards)
        if np.isfinite(self.low):
            with np.errstate(divide="ignore"):
                linked += np.log(np.maximum(rewards - self.low, 0))
        if np.isfinite(self.high):  # a perfect score goes a little beyond the task's next best
            gaps = self.high - rewards
            nearest = np.where(gaps > 0, gaps, np.inf).min(axis=-1, keepdims=True, initial=np.inf)
            least = np.minimum(nearest / 2, c.NEAR_A_BOUND * (self.high - self.low))
            linked -= np.log(np.maximum(gaps, np.nan_to_num(least, posinf=c.NEAR_A_BOUND)))
        return linked

    def inverse(self, values: Floats) -> Floats:
        """Return the rewards that have these values of g."""
        if not self.bounds:
            return values
        values = np.clip(values, -300, 300)
        if len(self.bounds) == 2:
            return self.low + (self.high - self.low) / (1 + np.exp(-values))
        return self.low + np.exp(values) if np.isfinite(self.low) else self.high - np.exp(-values)

    def holds(self, rewards: Floats) -> bool:
        """Return whether all rewards lie in the range. A failure, which is −∞, does."""
        return bool((np.isinf(rewards) | (self.low <= rewards) & (rewards <= self.high)).all())


IDENTITY = Link()
# Each link with its log prior, in units of LINK_EVIDENCE. A loss has had its sign turned. Values
# from 0 to 1 are likely to be shares, and other positive ones are seldom percentages.
_GUESSES = {
    IDENTITY: 0,
    **dict.fromkeys([Link(0, np.inf), Link(-np.inf, 0)], 1),
    **dict.fromkeys([Link(0, 1), Link(-1, 0)], 2),
    **dict.fromkeys([Link(0, 100), Link(-100, 0)], -1),
}


def possible_links(rewards: Floats, stated: Link | None) -> dict[Link, int]:
    """Return the links, with their log priors, that the `stated` range or the rewards allow."""
    if stated is None:
        return {link: prior for link, prior in _GUESSES.items() if link.holds(rewards)}
    links = IDENTITY, Link(low=stated.low), Link(high=stated.high), stated
    return {link: len(link.bounds) for link in links}


def ranked_links(priors: dict[Link, int], tasks: Ints, means: Floats) -> list[Link]:
    """Return the links that suit some cells, first the one that makes their means most normal."""
    tasks, means = tasks[np.isfinite(means)], means[np.isfinite(means)]
    links = [link for link in priors if 4 * (means <= link.low).sum() <= len(means)]
    if len(links) == 1:
        return links
    is_inside = np.all([(link.low < means) & (means < link.high) for link in links], axis=0)
    misfits = _misfits(links, tasks[is_inside], means[is_inside])
    scores = c.LINK_EVIDENCE * np.array([priors[link] for link in links]) - misfits
    return [links[index] for index in np.argsort(-np.round(scores, 6), kind="stable")]


def _misfits(links: list[Link], tasks: Ints, rewards: Floats) -> Floats:
    """Return how far each link leaves the better three quarters of the tasks from normal.

    In each task, the linked rewards are regressed on their normal scores.
    """
    from scipy.special import ndtri

    order = np.lexsort((rewards, tasks))
    tasks, rewards = np.unique(tasks[order], return_inverse=True)[1], rewards[order]
    sizes = np.bincount(tasks)
    ranks = np.arange(len(tasks)) - (sizes.cumsum() - sizes)[tasks]
    places = (ranks + 0.5) / sizes[tasks]
    tasks, rewards, places = (each[places > 1 / 4] for each in (tasks, rewards, places))
    sizes = np.bincount(tasks)

    def deviations(values: Floats) -> Floats:
        return values - (np.bincount(tasks, values) / sizes)[tasks]

    def products(left: Floats, right: Floats) -> Floats:
        return np.bincount(tasks, left * right).astype(float)

    scores, spread = deviations(ndtri(places)), deviations(rewards)
    is_used = (sizes > 2) & (products(spread, spread) > c.ALIKE**2 * products(rewards, rewards))
    misfits, counts = [], sizes[is_used]
    if not len(counts):
        return np.zeros(len(links))
    for link in links:
        values = deviations(link(rewards))
        both = (products(values, values) * products(scores, scores))[is_used]
        unexplained = 1 - products(values, scores)[is_used] ** 2 / both
        # Even n normal values leave about 1/n unexplained, so a closer fit is no evidence.
        within = np.sqrt(counts) @ np.log(unexplained + 1 / counts)
        log_sds = np.log(products(values, values)[is_used] / counts) / 2
        between = (len(counts) - 1) / 2 * np.log(log_sds.var() + np.mean(1 / counts))
        misfits.append(within + between)
    return np.array(misfits)
