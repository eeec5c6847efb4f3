"""The task at hand: its arms, what has been measured so far, and the decisions that follow."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from metasrm_runner.advice.history import MOST_ARMS, History
from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.decisions import Decisions
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.rows import Rows
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.tables.entries import in_order
from metasrm_runner.tables.settings import Settings


class Told(NamedTuple):
    """One measurement. Higher is better, and a failed run is −∞."""

    arm: str
    reward: float
    trials: float = np.nan
    error: float = np.nan


def told_in(history: History, tasks: Sequence[int]) -> list[Told]:
    """Return the rows that these tasks have in the table."""
    rows = history.rows.take(np.isin(history.rows.tasks, tasks))
    unknown = np.full(len(rows.arms), np.nan)
    noise = (unknown if each is None else each for each in (rows.trials, rows.errors))
    return list(map(Told, (history.arms[arm] for arm in rows.arms), rows.rewards, *noise))


class LiveTask:
    """What `Advisor` does once names and values are checked. The backtest plays this too."""

    def __init__(self, history: History, offered: Mapping[str, Settings]) -> None:
        self.history = history
        self.arms: dict[str, Settings] = {}  # in order: those on offer, and any that were told
        self.offered: set[str] = set()
        self.ruled_out: set[str] = set()
        self.told: list[Told] = []
        self._models: dict[bool, Model] = {}
        self._cache: dict[Any, Any] = {}
        self.add_arms(offered, is_offered=True)

    def restarted(self) -> LiveTask:
        """Return the task with nothing measured. It shares this one's models."""
        task = copy.copy(self)
        task.told, task._cache = [], {}
        return task

    def add_arms(self, arms: Mapping[str, Settings], is_offered: bool) -> None:
        """Add some arms. One that is not offered only teaches about the others."""
        known = {**arms, **self.arms}
        self.arms = {name: known[name] for name in in_order(list(known))}
        self.offered |= set(arms) if is_offered else set()
        self.places = {name: place for place, name in enumerate(self.arms)}
        self._models, self._cache = {}, {}

    def tell(self, measurements: Iterable[Told]) -> None:
        self.told += measurements
        self._cache = {}
        if self.history.features and self.history.is_empty:
            self._models = {}  # the kernel is fitted to this task

    def rule_out(self, arm: str) -> None:
        self.ruled_out.add(arm)
        self.tell([])

    def ask(self, count: int, pending: Sequence[str] = ()) -> list[str]:
        """Return the names of `count` pulls to make next, besides those that are `pending`."""
        waiting = np.array([self.places[name] for name in pending], np.int64)
        arms = self.decisions(self.is_exact).next_arms(count, waiting)
        return np.array(list(self.arms), object)[arms].tolist()

    def ranking(self) -> list[str]:
        """Return the arms that could be picked, the pick first."""
        names = list(self.arms)
        return [names[arm] for arm in self.decisions(self.is_exact).ranking]

    @property
    def is_exact(self) -> bool:
        """Whether measurements are taken to be exact, as they are until something shows noise."""
        has_own_noise = self.rows.states_noise or self.rows.repeats.shows_noise
        return self.history.metric.noise_sd == 0 or not (self.history.shows_noise or has_own_noise)

    @property
    def is_surely_exact(self) -> bool:
        """Whether something shows that measurements are exact, so that intervals may say so.

        Without a history or a repeat, the lack of any sign of noise proves nothing.
        """
        has_signs = not self.history.is_empty or (self.rows.repeats.counts > 1).any()
        return self.is_exact and bool(has_signs or self.history.metric.noise_sd == 0)

    @property
    def bounds(self) -> tuple[float, float]:
        """The range that a mean reward can lie in."""
        are_rates = (self.rows if self.told else self.history.noisy_rows).trials is not None
        return self.history.metric.bounds(are_rates)

    @property
    def usable(self) -> set[str]:
        """The arms on offer that are not ruled out, and have not failed every time."""
        has_run = {each.arm for each in self.told if each.reward > -np.inf}
        return self.offered - self.ruled_out - ({each.arm for each in self.told} - has_run)

    @property
    def rows(self) -> Rows:
        """The measurements that count, with all that is known of their noise."""
        if "rows" not in self._cache:
            has_run = {each.arm for each in self.told if each.reward > -np.inf} - self.ruled_out
            told = [(self.places[each.arm], *each[1:]) for each in self.told if each.arm in has_run]
            arms, rewards, trials, errors = np.array(told, float).reshape(-1, 4).T
            rows = Rows(np.zeros(len(arms), np.int64), arms.astype(np.int64), rewards)
            self._cache["rows"] = self._with_noise(rows, trials, errors).in_order()
        return self._cache["rows"]

    def decisions(self, is_exact: bool) -> Decisions:
        """Return what follows from the measurements so far, if they are taken as exact or not."""
        if is_exact not in self._cache:
            usable = self.usable
            if not usable or len(self.arms) > MOST_ARMS:
                raise ConfigError(self._why_no_advice())
            cells = self.rows.cells(1, len(self.arms), self.bounds)
            if is_exact not in self._models:
                self._models[is_exact] = self.history.model(self.arms, is_exact, cells)
            belief = Belief(self._models[is_exact], cells, int(np.count_nonzero(cells.counts)))
            is_usable = np.array([name in usable for name in self.arms])
            self._cache[is_exact] = Decisions(belief, is_usable)
        return self._cache[is_exact]

    def _with_noise(self, rows: Rows, trials: Any, errors: Any) -> Rows:
        """Return the rows with their trials or standard errors, from `tell` or the history."""
        history, noise_sd = self.history, self.history.metric.noise_sd
        if noise_sd == 0 or not len(rows.rewards):
            return rows
        if not np.isnan(trials).all():
            return replace(rows, trials=np.nan_to_num(trials, nan=1.0))
        stated = errors[~np.isnan(errors)]
        if not len(stated) and history.rows.errors is not None:
            stated = history.rows.errors[~np.isnan(history.rows.errors)]
        if len(stated):  # a measurement that lacks its standard error gets a typical one
            return replace(rows, errors=np.nan_to_num(errors, nan=noise_sd or np.median(stated)))
        could_be_trials = history.is_binary or history.is_empty
        return rows.with_noise(noise_sd, could_be_trials and rows.are_binary)

    def _why_no_advice(self) -> str:
        if self.offered and not self.usable:
            return "every arm on offer has failed or been ruled out"
        hint = "Name them in the table, or as arms=[...]."
        if self.arms:
            hint = "Offer fewer, as candidates."
        return f"advice needs from 1 to {MOST_ARMS:,} arms, got {len(self.arms):,}. {hint}"
