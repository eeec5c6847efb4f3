"""How noisy each arm is: variances that are moderated across the arms of a task (Smyth, 2004).

A few repeats may agree by luck, so an arm's sample variance cannot be taken at face value. Nor can
one variance be assumed for all arms. So the arms' variances get a scaled inverse χ² prior, with the
centre σ₀² and ν degrees of freedom. An arm with the sum of squares S on f degrees of freedom then
has the variance (ν σ₀² + S) / (ν + f), on ν + f degrees of freedom.

The data choose ν, by marginal likelihood on a grid. A large ν pools the variances, as an analysis
of variance does. A small ν keeps them apart, as Welch's test does.
"""

from functools import cached_property

import numpy as np

from metasrm_runner.advice.model import constants as c
from metasrm_runner.core.numerics.arrays import Floats, Ints

_PRIOR_FREEDOM = np.array(c.PRIOR_FREEDOMS)[:, None]  # ν, with a row for each point of the grid


class Noise:
    """The variance of one repeat of arm a in task t is typical[t] · ratios[t, a].

    Args:
        squares, freedom: each arm's S and f, (tasks, K).

    Attributes:
        typical: the mean of a task's variances, (tasks,), and 0 where no repeats differ.
        ratios: λ, (tasks, K), and 1 for an arm without repeats.
    """

    def __init__(self, squares: Floats, freedom: Floats) -> None:
        self.typical = np.zeros(len(squares))
        self.ratios = np.ones(squares.shape)
        has_repeats = freedom > 0
        shows_noise = (has_repeats * squares).sum(axis=1) > 0
        self._is_used = has_repeats & shows_noise[:, None]
        if not shows_noise.any():
            return

        # From here on, arrays have one entry for each arm with repeats, task after task.
        self._tasks = tasks = _Tasks(self._is_used.sum(axis=1)[shows_noise])
        self._sample_freedom = freedom = freedom[self._is_used]
        unit, squares = _standardised(squares[self._is_used], freedom, tasks)
        prior_squares, log_likelihoods = _fit_prior(squares, freedom, tasks)
        arms = self._is_used.shape[-1]
        self._chances = tasks.for_each_arm(_chances(log_likelihoods, arms))

        # The logs of the variances are averaged over ν.
        self._logs_by_prior = np.log((prior_squares + squares) / (_PRIOR_FREEDOM + freedom))
        self._logs = (self._chances * self._logs_by_prior).sum(axis=0)
        variances = np.exp(self._logs)
        typical = tasks.sum(variances) / tasks.sizes
        self.typical[shows_noise] = unit * typical
        self.ratios[self._is_used] = variances / tasks.for_each_arm(typical)

    @cached_property
    def freedom(self) -> Floats:
        """The degrees of freedom of each variance, (tasks, K), and ∞ for an arm without repeats.

        The log of a variance on f degrees of freedom has a variance of about 2/f. The doubt about ν
        adds to that. No arm has more degrees of freedom than all of its task's repeats.
        """
        freedom = np.full(self.ratios.shape, np.inf)
        if not self._is_used.any():
            return freedom
        pooled = self._tasks.for_each_arm(self._tasks.sum(self._sample_freedom))
        within_priors = 2 / np.minimum(_PRIOR_FREEDOM + self._sample_freedom, pooled)
        between_priors = (self._logs_by_prior - self._logs) ** 2
        freedom[self._is_used] = 2 / (self._chances * (within_priors + between_priors)).sum(axis=0)
        return freedom


class _Tasks:
    """Sums over each task's arms, which lie side by side along the last axis."""

    def __init__(self, sizes: Ints) -> None:
        self.sizes = sizes
        self._starts = sizes.cumsum() - sizes

    def sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=-1)

    def for_each_arm(self, values: Floats) -> Floats:
        """Return each task's value once for each of its arms."""
        if len(self.sizes) == 1:
            return values  # which broadcasts
        return values.repeat(self.sizes, axis=-1)


def _standardised(squares: Floats, freedom: Floats, tasks: _Tasks) -> tuple[Floats, Floats]:
    """Return a rough variance for each task, and the sums of squares in units of that variance.

    The results of a coarse metric are often all equal, which does not prove a variance of 0. Such
    an arm counts as if one of its results had differed by the task's usual noise. That is the rough
    variance of the other arms, times their share of the degrees of freedom.
    """
    differs = squares > 0
    log_variances = np.log(np.where(differs, squares / freedom, 1))
    differing_freedom = tasks.sum(freedom * differs)
    unit = np.exp(tasks.sum(freedom * log_variances) / differing_freedom)
    usual = differing_freedom / tasks.sum(freedom)
    return unit, np.where(differs, squares / tasks.for_each_arm(unit), tasks.for_each_arm(usual))


def _fit_prior(squares: Floats, freedom: Floats, tasks: _Tasks) -> tuple[Floats, Floats]:
    """Return ν σ₀² as (grid, arms), and the log-likelihood of each ν as (grid, tasks).

    Given ν, S / (f σ₀²) has Fisher's F distribution. The centre σ₀² solves the likelihood equation,
    and log σ₀² is integrated out by Laplace's method.
    """
    from scipy.special import gammaln

    prior_squares = _PRIOR_FREEDOM
    both = np.array([squares, freedom])[:, None]
    for _ in range(c.STEPS):
        sums = tasks.sum(both / (prior_squares + squares))
        prior_squares = tasks.for_each_arm(_PRIOR_FREEDOM * sums[0] / sums[1])

    half_prior, half_sample = _PRIOR_FREEDOM / 2, freedom / 2
    total = prior_squares + squares
    prior_share = prior_squares / total
    half_total = half_prior + half_sample
    log_densities = gammaln(half_total) - gammaln(half_prior)
    log_densities += half_prior * np.log(prior_share) - half_sample * np.log(total)
    curvature = tasks.sum(half_total * prior_share * squares / total)
    log_likelihoods = tasks.sum(log_densities) - np.log(curvature) / 2
    return prior_squares, log_likelihoods


def _chances(log_likelihoods: Floats, arms: int) -> Floats:
    """Return the posterior chance of each ν in each task, (grid, tasks).

    Pooling two or three variances gains little, and goes badly wrong if an arm with few repeats is
    in truth the noisy one. A test cannot rule that out. So the prior is flat in
    log ν only up to a limit that grows quickly with the number of arms: it is ½ for two arms, which
    is close to Welch's test, 4 for three, and 32 for five.
    """
    limit = max(arms - 1, 1) ** c.POOLING_POWER / 2
    log_chances = log_likelihoods - _PRIOR_FREEDOM / limit
    chances = np.exp(log_chances - log_chances.max(axis=0))
    return chances / chances.sum(axis=0)
