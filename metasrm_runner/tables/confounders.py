"""Whether a column that no key names changes what the rows mean: as a block, a step or a status."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from metasrm_runner.core.errors import Note, warning
from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables import guess
from metasrm_runner.tables.conditions import Status, means_the_opposite, status_of
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.grid import Grid, Labels
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import as_key, listed
from metasrm_runner.tables.numbers import is_number

_MOST_ROWS, _MOST_COLUMNS = 200_000, 40  # that are looked at
_FALSE_ALARMS = 0.002  # the chance that a column which explains nothing seems to
_LEAST_SHARE = 0.2  # of the repeats' variance. A column that explains less must move an arm.
_LEAST_ARMS = 1.5  # that a block holds, on average
_SWEEPS = 30
_TRUTHS = {"", "true", "false", "yes", "no"}


def about_unused(
    grid: Grid, titles: Sequence[str], entries: Entries, rows: Ints, keys: ReadingKeys
) -> Iterator[Note]:
    """Yield a warning for each of these columns that matters, and a note on the others.

    `rows` has the grid's row for each entry.
    """
    if not titles:
        return
    if len(rows) > _MOST_ROWS:  # whole tasks show the most, and within one any rows serve
        shuffled = np.random.default_rng(0).random(len(rows))
        is_kept = np.zeros(len(rows), bool)
        is_kept[np.argpartition(entries.tasks.codes + shuffled, _MOST_ROWS)[:_MOST_ROWS]] = True
        entries, rows = entries.where(is_kept), rows[is_kept]
    repeats, harmless = _Repeats(entries), list(titles)
    chosen = sorted(dict.fromkeys(titles), key=lambda title: not guess.is_a_condition(title))
    for title, column in grid.sample(chosen[:_MOST_COLUMNS], rows).items():
        if reason := _why_it_matters(title, column.labels(), repeats, keys):
            harmless.remove(title)
            yield warning(f"the column {title} is not used, but {reason}")
    if harmless:
        yield Note(f"  Columns not used: {listed(harmless, 8)}")


def _why_it_matters(title: str, cells: Labels, repeats: _Repeats, keys: ReadingKeys) -> str | None:
    """Return why a column matters and what to type, or None if it does not."""

    as_block = setting(block_column=[*keys.block_columns, title] if keys.block_columns else title)

    if not keys.status_column and (words := _bad_ends(title, cells)):
        return (
            f"says that some runs did not succeed ({listed(words)}). Their values count like any "
            f"other. If it is the runs' status, set {setting(status_column=title)}."
        )
    if guess.is_loss(title) is not None or not repeats.differ_in(cells):
        return None  # another metric goes with the reward, and is no cause of it
    are_whole = all(re.fullmatch(r"\d{1,15}(\.0*)?", name or "0", re.ASCII) for name in cells.names)
    if are_whole and not keys.step_column:
        steps = np.array([float(name or 0) for name in cells.names])[cells.codes]
        is_named_so = guess.sounds_like("step", title)
        could_be = not guess.sounds_like("block", title) and repeats.are_planned(steps)
        if is_named_so or (could_be and repeats.follow(steps)):
            return (
                "the rows of an arm differ in it, and are averaged as repeats. If it counts the "
                f"steps of a run, set {setting(step_column=title)} to keep the last. If it is a "
                f"day or a fold, set {as_block}."
            )
    if not (repeats.share(cells) and repeats.are_explained_by(cells)):
        return None
    advice = f"If it is a day, a plate or a fold, set {as_block}."
    could_be_an_outcome = all(is_number(n) or as_key(n) in _TRUTHS for n in cells.names[:100])
    is_a_design = guess.is_a_condition(title) or guess.is_counter(title)
    if could_be_an_outcome and not (is_a_design or repeats.are_balanced(cells.codes)):
        advice = (
            "If it is another outcome, leave it so. If it was settled before the measurement, as a "
            "day or a plate is, make it the block column."
        )
    return (
        f"rows that differ in it have different results, and count as repeats. {advice} If it "
        "belongs to the arm or the task, add it to their columns. To keep only some rows, set "
        f"{key('where')}."
    )


def _bad_ends(title: str, cells: Labels) -> list[str]:
    """Return the words for runs that did not succeed, if the column reads as a status."""
    statuses = {name: status_of(name) for name in cells.names[:100]}
    bad = sorted(name for name, status in statuses.items() if status)
    if guess.sounds_like("status", title) and not means_the_opposite(title):
        return bad
    has_a_success = any(name and status == Status.SUCCEEDED for name, status in statuses.items())
    are_truths = {*map(as_key, statuses)} <= _TRUTHS
    return bad if has_a_success and None not in statuses.values() and not are_truths else []


class _Repeats:
    """The rows that count as repeats, as weighted deviations from the mean of their task and arm.

    Unless the table states the noise, each task's deviations are scaled to a variance of 1.
    """

    def __init__(self, entries: Entries) -> None:
        pairs, rewards = entries.tasks.paired_with(entries.arms), entries.rewards
        self.rows = np.flatnonzero(np.isfinite(rewards))
        self.rows = self.rows[_sizes(_numbered(pairs[self.rows])) > 1]
        self.pairs = _numbered(pairs[self.rows])
        self.tasks = _numbered(entries.tasks.codes[self.rows])
        self.blocks = entries.blocks and _within(self.tasks, entries.blocks.codes[self.rows])
        self.freedom = len(self.rows) - _count(self.pairs)
        self.weights: Floats = np.ones(len(self.rows))
        rewards = rewards[self.rows]
        self.is_noise_known = True
        if entries.trials is not None:
            self.weights = entries.trials[self.rows]
            rates = np.clip(self._means(rewards, self.pairs), 1e-9, 1 - 1e-9)
            self.weights = self.weights / (rates * (1 - rates))
        elif entries.errors is not None and (entries.errors[self.rows] > 0).all():
            self.weights = entries.errors[self.rows] ** -2.0
        else:
            self.is_noise_known = False
        self.values = self._less_fit(rewards, self.blocks)
        if self.blocks is not None:
            self.freedom -= _count(self.blocks) - _count(self.tasks)
        if not self.is_noise_known:
            shares = 1 - 1 / _sizes(self.pairs)  # of a degree of freedom
            variances = self._means(self.values**2, self.tasks) / self._means(shares, self.tasks)
            is_noisy = variances > 1e-24 * self._means(rewards**2, self.tasks)
            self.values = self.values / np.sqrt(np.where(is_noisy, variances, np.inf))

    def differ_in(self, cells: Labels) -> bool:
        """Return whether repeats differ in a column whose values are shared, unlike a row's id."""
        codes = cells.codes[self.rows]
        is_shared = 2 * _count(_within(self.tasks, codes)) <= len(codes) + _count(self.tasks)
        return is_shared and _count(_within(self.pairs, codes)) > _count(self.pairs)

    def share(self, cells: Labels) -> bool:
        """Return whether the arms whose repeats differ in a column meet at its values."""
        own = _within(self.pairs, cells.codes[self.rows])
        differs = _sizes(own) < _sizes(self.pairs)
        groups = _within(self.tasks[differs], cells.codes[self.rows][differs])
        return len(np.unique(own[differs])) >= _LEAST_ARMS * _count(groups)

    def are_balanced(self, values: Any) -> bool:
        """Return whether an arm has each of its values equally often, as only a plan makes it."""
        sizes = _sizes(_within(self.pairs, _numbered(values[self.rows]))).astype(float)
        departures = np.abs(sizes - self._means(sizes, self.pairs))
        is_even = self._means(departures, self.pairs) < 0.1 * sizes
        return bool(is_even.mean() > 0.5)

    def are_planned(self, steps: Floats) -> bool:
        """Return whether most arms go through these steps from one start, unlike an outcome."""
        starts = np.full(_count(self.pairs), np.inf)
        np.minimum.at(starts, self.pairs, steps[self.rows])
        return self.are_balanced(steps) and bool(np.mean(starts == starts.min()) > 0.5)

    def follow(self, steps: Floats) -> bool:
        """Return whether the repeats of each arm rise or fall with these steps."""
        steps = _numbered(steps[self.rows]).astype(float)
        steps -= self._means(steps, self.pairs)
        spreads = self._means(steps**2, self.pairs)
        slopes = self._means(steps * self.values, self.pairs) / np.maximum(spreads, 1e-9)
        freedom = len(np.unique(self.pairs[spreads > 1e-9]))
        return self._share_explained(self.values - slopes * steps, freedom) > _LEAST_SHARE

    def are_explained_by(self, cells: Labels) -> bool:
        """Return whether a shift for each of a column's values explains much, or moves an arm."""
        groups = _within(self.tasks if self.blocks is None else self.blocks, cells.codes[self.rows])
        rest = self._less_fit(self.values, groups)
        freedom = _count(groups) - _count(self.tasks if self.blocks is None else self.blocks)
        if (share := self._share_explained(rest, freedom)) > _LEAST_SHARE or not share:
            return bool(share)
        moves = self._means(self._means(self.values - rest, groups), self.pairs)
        return bool((moves**2 * np.bincount(self.pairs, self.weights)[self.pairs] > 1).any())

    def _share_explained(self, rest: Floats, freedom: int) -> float:
        """Return the share of the variance that a fit took away, or 0 if chance could have."""
        from scipy.special import chdtrc, fdtrc

        unexplained, left = float(self.weights @ rest**2), self.freedom - freedom
        if freedom < 1 or left < (0 if self.is_noise_known else 1) or not self._total:
            return 0.0
        explained, noise = self._total - unexplained, unexplained / max(left, 1)
        if self.is_noise_known:
            chance = chdtrc(freedom, explained / max(noise, 1))
        else:
            chance = fdtrc(freedom, left, explained / freedom / max(noise, 1e-12))
        return max(1 - noise * self.freedom / self._total, 1e-12) if chance < _FALSE_ALARMS else 0.0

    @cached_property
    def _total(self) -> float:
        return float(self.weights @ self.values**2)

    def _less_fit(self, values: Floats, groups: Ints | None) -> Floats:
        """Return the values less a mean for each pair and each group, fitted by turns."""
        values = values - self._means(values, self.pairs)
        for _ in range(0 if groups is None else _SWEEPS):
            shifts = self._means(values, groups)
            values = values - shifts + self._means(shifts, self.pairs)
            if self.weights @ shifts**2 < 1e-6 * self.weights @ values**2:
                break
        return values

    def _means(self, values: Floats, groups: Any) -> Floats:
        """Return for each row the weighted mean of its group."""
        sums = np.bincount(groups, self.weights * values)
        return sums[groups] / np.bincount(groups, self.weights)[groups]


def _numbered(values: Any) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _within(groups: Ints, codes: Ints) -> Ints:
    """Return the groups into which some codes split some groups."""
    return _numbered(groups * (int(codes.max(initial=0)) + 1) + codes)


def _count(groups: Ints) -> int:
    return int(groups.max(initial=-1)) + 1


def _sizes(groups: Ints) -> Ints:
    return np.bincount(groups)[groups]
