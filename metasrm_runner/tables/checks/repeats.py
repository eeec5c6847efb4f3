"""The statistics with which unused_columns.py asks how a column relates to the repeats.

The repeats of a pair should differ by noise alone. If an unused column explains a part of their
differences, they are not true repeats. The tests are those of the analysis of variance: an F test,
or a χ² test where the table states the noise.

Throughout, `groups` gives each row the number of its group, counting from 0 without gaps. A *cell*
is the group of rows that have one pair and one value of the column.
"""

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.numerics.blocks import medians
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.labels import Labels, Mask

_FALSE_ALARMS = 0.002  # the chance that a column which explains nothing passes a test
_LEAST_SHARE = 0.2  # of the repeats' variance. Less matters only if it shifts an arm's mean.
_FEWEST_ARMS_PER_BLOCK = 1.5  # on average
_BACKFITTING_SWEEPS = 30

# In a planned layout, this share of the rows lie in groups of the usual size, give or take a tenth.
_EVEN_SHARE = 0.9
_SMALLEST_INCOMPLETE_BLOCK = 4  # smaller groups of one size arise too easily by chance


class Repeats:
    """The measured entries of the pairs that have more than one. Here they are called rows.

    `residuals` are their deviations from the mean of their pair, less the shifts of any blocks.
    Unless the table states the noise, the residuals of each task are scaled to a variance of 1.
    Every method takes a column as one value for each entry of the table.
    """

    def __init__(self, entries: Entries) -> None:
        measured = np.flatnonzero(np.isfinite(entries.rewards))
        pairs = entries.pairs[measured]
        is_repeated = _sizes(_numbered(pairs)) > 1
        self._entries = measured[is_repeated]
        self._pairs = _numbered(pairs[is_repeated])
        self._tasks = _numbered(entries.tasks.codes[self._entries])
        # Without a column of blocks, each task is one block.
        self._blocks = self._tasks
        if entries.blocks is not None:
            self._blocks = self._split(self._tasks, entries.blocks)

        rewards = entries.rewards[self._entries]
        precisions = self._stated_precisions(entries)
        self._is_noise_known = precisions is not None
        self._weights = np.ones(len(rewards)) if precisions is None else precisions
        self._residuals = self._less_shifts(rewards, self._blocks)
        if not self._is_noise_known:
            self._residuals = self._residuals / self._noise_of_tasks(rewards)

        shift_count = _count(self._blocks) - _count(self._tasks)
        self._freedom = len(rewards) - _count(self._pairs) - shift_count

    @property
    def exist(self) -> bool:
        return len(self._entries) > 0

    def vary_in(self, column: Labels) -> bool:
        """Return whether the repeats of some pair have different values in a column."""
        return _count(self._split(self._pairs, column)) > _count(self._pairs)

    def vary_in_recurring(self, column: Labels) -> bool:
        """Return whether repeats vary in a column whose values recur, unlike the ids of rows."""
        value_count = _count(self._split(self._tasks, column))
        values_recur = 2 * value_count <= len(self._entries) + _count(self._tasks)
        return values_recur and self.vary_in(column)

    def arms_meet_in(self, column: Labels) -> bool:
        """Return whether the arms that have several values in a column have them in common.

        Arms meet on days, for example, but not on plots, each of which has one arm.
        """
        cells = self._split(self._pairs, column)
        has_several = _sizes(cells) < _sizes(self._pairs)
        groups = self._split(self._tasks, column)
        cell_count = _count_present(cells[has_several])
        return cell_count >= _FEWEST_ARMS_PER_BLOCK * _count_present(groups[has_several])

    def can_be_blocks(self, column: Labels) -> bool:
        """Return whether the blocks would still compare arms, once a column had divided them."""
        blocks = self._split(self._blocks, column)
        cells = _numbered(blocks * _count(self._pairs) + self._pairs)
        return _count(cells) >= _FEWEST_ARMS_PER_BLOCK * _count(blocks)

    def is_planned(self, column: Labels) -> bool:
        """Return whether a column's values are laid out as in a designed experiment.

        Then all values have equally many rows in a task, and every arm that has a value has it
        equally often. An outcome has common and rare values, and each arm favours some of them.
        """
        if not self.exist:
            return False
        group_sizes = _sizes(self._split(self._tasks, column))
        cell_sizes = _sizes(self._split(self._pairs, column))
        first_rows = np.unique(self._pairs, return_index=True)[1]
        arm_counts = np.bincount(self._tasks[first_rows])[self._tasks]
        is_large = group_sizes >= np.minimum(arm_counts, _SMALLEST_INCOMPLETE_BLOCK)
        is_regular = is_large & self._is_usual(group_sizes) & self._is_usual(cell_sizes)
        return bool(is_regular.mean() >= _EVEN_SHARE)

    def start_together(self, steps: Floats) -> bool:
        """Return whether most pairs have a row at the lowest of all steps."""
        starts = np.full(_count(self._pairs), np.inf)
        np.minimum.at(starts, self._pairs, steps[self._entries])
        return bool(np.mean(starts == starts.min()) > 0.5)

    def have_a_trend_in(self, steps: Floats) -> bool:
        """Return whether the repeats rise or fall with some steps. Each pair has its own slope."""
        ranks = _numbered(steps[self._entries]).astype(float)
        ranks -= self._means(ranks, self._pairs)
        spreads = self._means(ranks**2, self._pairs)
        slopes = self._means(ranks * self._residuals, self._pairs) / np.maximum(spreads, 1e-9)
        slope_count = _count_present(self._pairs[spreads > 1e-9])
        share = self._share_explained(self._residuals - slopes * ranks, slope_count)
        return share is not None and share > _LEAST_SHARE

    def shift_with(self, column: Labels) -> bool:
        """Return whether a shift for each value of a column is significant, and also matters.

        It matters if it explains a good share of the variance, or if it moves the mean of some
        pair by more than that mean's standard error.
        """
        # It either divides the blocks further, or crosses them as a field's columns cross its rows.
        parents = self._blocks if self.can_be_blocks(column) else self._tasks
        groups = self._split(parents, column)
        rest = self._less_shifts(self._residuals, groups)
        share = self._share_explained(rest, _count(groups) - _count(parents))
        if share is None:
            return False
        if share > _LEAST_SHARE:
            return True
        shifts = self._means(self._residuals - rest, groups)
        moves = self._means(shifts, self._pairs)
        precisions = np.bincount(self._pairs, self._weights)[self._pairs]
        return bool((moves**2 * precisions > 1).any())

    def _share_explained(self, rest: Floats, parameter_count: int) -> float | None:
        """Return the adjusted R² of a fit that leaves `rest`, or None if it is not significant."""
        from scipy.special import chdtrc, fdtrc

        total = float(self._weights @ self._residuals**2)
        unexplained = float(self._weights @ rest**2)
        freedom_left = self._freedom - parameter_count
        freedom_needed = 0 if self._is_noise_known else 1
        if parameter_count < 1 or freedom_left < freedom_needed or total == 0:
            return None
        explained = total - unexplained
        noise = unexplained / max(freedom_left, 1)
        if self._is_noise_known:  # then it is 1, unless the rows scatter more than they should
            p_value = chdtrc(parameter_count, explained / max(noise, 1))
        else:
            f_ratio = explained / parameter_count / max(noise, 1e-12)
            p_value = fdtrc(parameter_count, freedom_left, f_ratio)
        if p_value < _FALSE_ALARMS:
            return 1 - noise * self._freedom / total
        return None

    def _stated_precisions(self, entries: Entries) -> Floats | None:
        """Return 1 / variance for each row, if the table has trials or all standard errors."""
        if entries.trials is not None:
            trials = entries.trials[self._entries]
            rates = _weighted_means(entries.rewards[self._entries], trials, self._pairs)
            rates = np.clip(rates, 1e-9, 1 - 1e-9)
            return trials / (rates * (1 - rates))
        if entries.errors is not None and (entries.errors[self._entries] > 0).all():
            return entries.errors[self._entries] ** -2.0
        return None

    def _noise_of_tasks(self, rewards: Floats) -> Floats:
        """Return for each row its task's pooled sd, or infinity if that is only rounding error."""
        freedom_per_row = 1 - 1 / _sizes(self._pairs)
        squares = self._means(self._residuals**2, self._tasks)
        variances = squares / self._means(freedom_per_row, self._tasks)
        is_noisy = variances > 1e-24 * self._means(rewards**2, self._tasks)
        return np.sqrt(np.where(is_noisy, variances, np.inf))

    def _less_shifts(self, values: Floats, groups: Ints) -> Floats:
        """Return the values less each pair's mean and each group's shift, by backfitting."""
        values = values - self._means(values, self._pairs)
        if _count(groups) == _count(self._tasks):  # the pairs' means already hold a task's shift
            return values
        for _ in range(_BACKFITTING_SWEEPS):
            shifts = self._means(values, groups)
            values = values - shifts + self._means(shifts, self._pairs)
            if self._weights @ shifts**2 < 1e-6 * (self._weights @ values**2):
                break
        return values

    def _is_usual(self, sizes: Ints) -> Mask:
        """Return a mask of the rows whose size is within a tenth of the median in their task."""
        _, usual = medians(sizes.astype(float), self._tasks)
        return np.abs(sizes - usual) <= usual / 10

    def _split(self, groups: Ints, column: Labels) -> Ints:
        """Return the groups into which a column's values divide some groups."""
        return _numbered(groups * len(column.names) + column.codes[self._entries])

    def _means(self, values: Floats, groups: Ints) -> Floats:
        return _weighted_means(values, self._weights, groups)


def _weighted_means(values: Floats, weights: Floats, groups: Ints) -> Floats:
    """Return for each row the weighted mean of its group."""
    return (np.bincount(groups, weights * values) / np.bincount(groups, weights))[groups]


def _numbered(values: Ints | Floats) -> Ints:
    """Return the groups of equal values, in order of value."""
    return np.unique(values, return_inverse=True)[1]


def _count(groups: Ints) -> int:
    return int(groups.max(initial=-1)) + 1


def _count_present(groups: Ints) -> int:
    """Return the number of groups among some of the rows, whose numbers may have gaps."""
    return int(np.count_nonzero(np.bincount(groups)))


def _sizes(groups: Ints) -> Ints:
    """Return for each row the size of its group."""
    return np.bincount(groups)[groups]
