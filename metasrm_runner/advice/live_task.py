"""The task at hand: its arms, what has been measured so far, and the decisions that follow."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple, Self

import numpy as np

from metasrm_runner.advice.blocks import Repeats, has_idle_blocks, without_blocks
from metasrm_runner.advice.history import MOST_ARMS, History, own_kernel
from metasrm_runner.advice.model.answers import NORMAL_TAILS, Answers
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.constants import FLAT_SCALES
from metasrm_runner.advice.model.decisions import Decisions
from metasrm_runner.advice.model.fit import Fit
from metasrm_runner.advice.model.links import IDENTITY, Link, possible_links
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.outliers import winsorised
from metasrm_runner.advice.model.posterior import Belief
from metasrm_runner.advice.rows import Rows
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.tables.arranging import rate_bounds
from metasrm_runner.tables.entries import in_order
from metasrm_runner.tables.settings import Settings


class Observation(NamedTuple):
    """One measurement. Higher is better, and a failed run is −∞."""

    arm: str
    reward: float
    trials: float = np.nan
    error: float = np.nan
    block: str = ""


def told_in(history: History, tasks: Sequence[int]) -> list[Observation]:
    """Return the rows that these tasks have in the table."""
    rows = history.rows.take(np.isin(history.rows.tasks, tasks))
    unknown = np.full(len(rows.arms), np.nan)
    noise = (unknown if each is None else each for each in (rows.trials, rows.errors))
    blocks = repeat("") if rows.blocks is None else (history.blocks[b] for b in rows.blocks)
    arms = (history.arms[arm] for arm in rows.arms)
    return list(map(Observation, arms, rows.rewards, *noise, blocks))


class LiveTask:
    """What `Advisor` does once names and values are checked. The backtest plays this too."""

    def __init__(self, history: History, offered: Mapping[str, Settings]) -> None:
        self.history = history
        self.arms: dict[str, Settings] = {}  # in order: those on offer, and any that were told
        self.offered: set[str] = set()
        self.ruled_out: set[str] = set()
        self.told: list[Observation] = []
        self._models: dict[tuple[Link, bool], Model] = {}  # by the link, and whether it is exact
        self.add_arms(offered, is_offered=True)

    def restarted(self) -> Self:
        """Return the task with nothing measured. It shares this one's models."""
        task = copy.copy(self)
        task.told = []
        task._forget_answers()
        return task

    def with_arms(self, arms: Mapping[str, Settings]) -> Self:
        """Return the task as it would be with some more arms, which are not on offer."""
        if not arms:
            return self
        task = copy.copy(self)
        task.add_arms(arms, is_offered=False)
        return task

    def add_arms(self, arms: Mapping[str, Settings], is_offered: bool) -> None:
        """Add some arms. One that is not offered only teaches about the others."""
        known = {**arms, **self.arms}
        self.arms = {name: known[name] for name in in_order(list(known))}
        self.offered |= set(arms) if is_offered else set()
        self.places = {name: place for place, name in enumerate(self.arms)}
        self._models = {}
        self._forget_answers()

    def tell(self, measurements: Iterable[Observation]) -> None:
        self.told += measurements
        self._forget_answers()

    def rule_out(self, arm: str) -> None:
        self.ruled_out.add(arm)
        self.tell([])

    def ask(
        self, count: int, pending: Sequence[str] = (), among: Any = True, control: str | None = None
    ) -> list[str]:
        """Return the names of `count` pulls to make next, besides those that are `pending`.

        `among` is a mask of the arms to choose from, if those are not all that are on offer. Once
        no arm is worth a pull, the answer is the pick.
        """
        if self.is_finished:
            return self.ranking()[:1]
        waiting = np.array([self.places[name] for name in pending], np.int64)
        place = None if control is None else self.places[control]
        chosen = self.decisions.next_arms(count, waiting, among, place)
        return np.array(list(self.arms), object)[chosen].tolist()

    def ranking(self) -> list[str]:
        """Return the arms that could be picked, the pick first."""
        names = list(self.arms)
        return [names[arm] for arm in self.answers.ranking]

    @property
    def is_exact(self) -> bool:
        """Whether measurements are taken to be exact, as they are until something shows noise."""
        has_own_noise = self.as_told.states_noise or self.as_told.repeats_disagree
        has_own_noise |= self._repeats.shift_error is not None  # shifts are never known exactly
        return self.history.metric.noise_sd == 0 or not (self.history.shows_noise or has_own_noise)

    @property
    def is_finished(self) -> bool:
        """Whether no arm is worth another pull."""
        return not self.decisions.is_open.any()

    @property
    def link(self) -> Link:
        """The scale of the model: the history's best, of those that this task's cells allow."""
        return self._linked[0]

    @cached_property
    def _linked(self) -> tuple[Link, Cells]:
        history, sign = self.history, self.history.metric.sign
        if self.rows.states_noise:
            return IDENTITY, self.cells
        links = self.rows.links(sign, self._ranges) if history.is_empty else history.links
        links = [link for link in links if link in self._ranges]
        # A link puts its bounds infinitely far away, but a noisy mean on a bound may be the truth.
        link = next(link for link in links if self.is_exact or not self.cells.touches_a_bound(link))
        return link, self.cells.linked(link)

    @property
    def bounds(self) -> tuple[float, float]:
        """The range that a mean reward is taken to lie in."""
        if stated := self.history.metric.bounds:
            return stated.low, stated.high
        if (self.rows if self.told else self.history.noisy_rows).trials is not None:
            return rate_bounds(self.history.metric.sign < 0)
        if self.rows.states_noise and self.history.is_empty:  # the noise may reach past 0
            return -np.inf, np.inf
        likeliest = max(self._ranges, key=self._ranges.__getitem__)
        return max(likeliest.low, self.link.low), min(likeliest.high, self.link.high)

    @cached_property
    def _ranges(self) -> dict[Link, int]:
        own = possible_links(self.as_told.rewards, self.history.metric.bounds)
        return {link: prior for link, prior in own.items() if link in self.history.ranges}

    @property
    def usable(self) -> set[str]:
        """The arms on offer that are not ruled out, and have not failed every time."""
        has_run = {each.arm for each in self.told if each.reward > -np.inf}
        return self.offered - self.ruled_out - ({each.arm for each in self.told} - has_run)

    @property
    def rows(self) -> Rows:
        """The measurements as plain repeats, without their blocks."""
        return self._repeats.rows

    @cached_property
    def as_told(self) -> Rows:
        """The measurements that count, in order and with what is known of their noise."""
        told = [each for each in self.told if each.arm not in self.ruled_out]
        numbers = [(self.places[each.arm], each.reward, each.trials, each.error) for each in told]
        arms, rewards, trials, errors = np.array(numbers, float).reshape(-1, 4).T
        rows = Rows(np.zeros(len(arms), np.int64), arms.astype(np.int64), rewards)
        if any(blocks := [each.block for each in told]):
            rows = replace(rows, blocks=np.unique(blocks, return_inverse=True)[1])
        return self._with_noise(rows, trials, errors).in_order()

    @cached_property
    def _repeats(self) -> Repeats:
        return without_blocks(self.as_told, self.history.metric.sign)

    @cached_property
    def cells(self) -> Cells:
        """Each arm's plain mean and its noise, in the metric's own units."""
        return self.rows.cells(len(self.arms), self.history.metric.sign)

    @property
    def averaged(self) -> tuple[int, int] | None:
        """The numbers of rows and of repeats, if rows of one arm and block were averaged."""
        rows, repeats = len(self.as_told.arms), len(self.rows.arms)
        return (rows, repeats) if repeats < rows else None

    @property
    def error_inflation(self) -> Floats:
        """Each arm's standard error over the one that counting or its stated errors give, (K,)."""
        cells = self.cells
        if cells.least_variances is None:
            return np.ones(len(self.arms))
        return np.where(cells.counts > 0, np.sqrt(np.maximum(cells.dispersions, 1)), 1)[0]

    @property
    def has_idle_blocks(self) -> bool:
        """Whether blocks were told, but change nothing since none holds two rows."""
        return has_idle_blocks(self.as_told)

    @cached_property
    def decisions(self) -> Decisions:
        """What to measure, given the measurements so far."""
        usable, history = self.usable, self.history
        if not usable or len(self.arms) > MOST_ARMS:
            raise ConfigError(self._why_no_advice())
        key, cells = (self.link, self.is_exact), self._linked[1]
        if history.is_empty:
            cells = winsorised(cells)
            kernel: Floats = np.eye(len(self.arms))
            if history.features:
                kernel = own_kernel(list(self.arms.values()), cells, history.geometry).matrix
            model = Fit.before_any_task(1, kernel, self.is_exact).model
        else:
            if key not in self._models:
                self._models[key] = history.learned(self.link).model(self.arms, self.is_exact)
            model = self._models[key]
            cells = winsorised(cells, model.units.usual_spread)
        if not model.units.are_known[0]:
            limit = FLAT_SCALES if self.rows.trials is None else 1.0
            model = replace(model, units=model.units._replace(flat_up_to=np.array([limit])))
        belief = Belief(
            model, cells, int(np.count_nonzero(cells.counts)), self._repeats.shift_error
        )
        is_offered = np.array([name in usable for name in self.arms])
        return Decisions(belief, is_offered, history.geometry.is_continuum)

    @cached_property
    def answers(self) -> Answers:
        """What to report of the arms."""
        belief, is_offered = self.decisions.belief, self.decisions.is_offered
        return Answers(belief, self.cells, *self._linked, self.bounds, is_offered, self._tails)

    def _tails(self) -> Floats:
        history = self.history
        return NORMAL_TAILS if history.is_empty else history.learned(self.link).tails(self.is_exact)

    def _forget_answers(self) -> None:
        for name, member in vars(LiveTask).items():
            if isinstance(member, cached_property):
                vars(self).pop(name, None)

    def _with_noise(self, rows: Rows, trials: Any, errors: Any) -> Rows:
        """Return the rows with their trials or standard errors, from `tell` or the history."""
        history, noise_sd = self.history, self.history.metric.noise_sd
        if noise_sd == 0 or not len(rows.rewards):
            return rows
        if not np.isnan(trials).all():
            return replace(rows, trials=np.nan_to_num(trials, nan=1.0))
        rows = replace(rows, errors=errors).with_errors_filled(noise_sd, history.typical_error)
        if rows.errors is not None:
            return rows
        has_a_result = bool(np.isfinite(rows.rewards).any())
        could_be_trials = history.is_binary or (history.is_empty and has_a_result)
        return rows.with_noise(noise_sd, could_be_trials and rows.are_binary(history.metric.sign))

    def _why_no_advice(self) -> str:
        if self.offered and not self.usable:
            return "every arm on offer has failed or been ruled out"
        if self.arms and not self.offered:
            return "no arm is on offer, since the candidates are empty"
        hint = "Name them in the table, or as arms=[...]."
        if self.arms:
            hint = "Offer fewer, as candidates."
        return f"advice needs from 1 to {MOST_ARMS:,} arms, got {len(self.arms):,}. {hint}"
