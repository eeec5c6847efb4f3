"""The task at hand: its arms, what has been measured so far, and the decisions that follow.

The measurements go through these stages, each a property that is computed when it is first needed:

    observations → raw_rows → rows (without blocks) → cells → belief → decisions and answers
"""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from metasrm_runner.advice.blocks import Repeats, has_idle_blocks, without_blocks
from metasrm_runner.advice.history import History
from metasrm_runner.advice.learned import MOST_ARMS, covariance_of_one_task
from metasrm_runner.advice.model.answers import Answers
from metasrm_runner.advice.model.belief import Belief
from metasrm_runner.advice.model.cells import Cells
from metasrm_runner.advice.model.decisions import Decisions
from metasrm_runner.advice.model.fit import Fit
from metasrm_runner.advice.model.indexing import Mask
from metasrm_runner.advice.model.links import IDENTITY, Link, possible_links
from metasrm_runner.advice.model.model import Model
from metasrm_runner.advice.model.outliers import winsorised
from metasrm_runner.advice.model.tails import NORMAL_TAILS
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
    error: float = np.nan  # the stated standard error
    block: str = ""  # the day, plate or plot


def observations_in(history: History, tasks: Sequence[int]) -> list[Observation]:
    """Return the rows that these tasks have in the table."""
    rows = history.rows.take(np.isin(history.rows.tasks, tasks))
    unknown = np.full(len(rows.arms), np.nan)
    arms = [history.arms[arm] for arm in rows.arms]
    trials = unknown if rows.trials is None else rows.trials
    errors = unknown if rows.errors is None else rows.errors
    blocks = [""] * len(arms) if rows.blocks is None else [history.blocks[b] for b in rows.blocks]
    return list(map(Observation, arms, rows.rewards, trials, errors, blocks))


class LiveTask:
    """What `Advisor` does once names and values are checked. The backtest plays this too."""

    def __init__(self, history: History, offered: Mapping[str, Settings]) -> None:
        self.history = history
        self.arms: dict[str, Settings] = {}  # in order: those on offer, and any that were measured
        self.places: dict[str, int] = {}  # each arm's number in that order
        self.offered: set[str] = set()
        self.ruled_out: set[str] = set()
        self.observations: list[Observation] = []
        self._models: dict[tuple[Link, bool], Model] = {}  # by the link, and whether it is exact
        self.add_arms(offered, is_offered=True)

    def restarted(self) -> Self:
        """Return the task with nothing measured. It shares this one's models."""
        task = copy.copy(self)
        task.observations = []
        task._clear_cache()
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
        all_arms = {**arms, **self.arms}
        self.arms = {name: all_arms[name] for name in in_order(list(all_arms))}
        self.places = {name: place for place, name in enumerate(self.arms)}
        if is_offered:
            self.offered |= set(arms)
        self._models = {}
        self._clear_cache()

    def tell(self, observations: Iterable[Observation]) -> None:
        self.observations += observations
        self._clear_cache()

    def rule_out(self, arm: str) -> None:
        """Never ask for or pick an arm again, and leave out what it has measured."""
        self.ruled_out.add(arm)
        self._clear_cache()

    def ask(
        self,
        count: int,
        pending: Sequence[str] = (),
        among: Mask | bool = True,
        control: str | None = None,
    ) -> list[str]:
        """Return the names of `count` pulls to make next, besides those that are `pending`.

        `among` is a mask of the arms to choose from, if those are not all that are on offer. Once
        no arm is worth a pull, the answer is the pick.
        """
        if self.is_finished:
            return self.ranking()[:1]
        pending_places = np.array([self.places[name] for name in pending], np.int64)
        control_place = None if control is None else self.places[control]
        chosen = self.decisions.next_arms(count, pending_places, among, control_place)
        return np.array(list(self.arms), object)[chosen].tolist()

    def ranking(self) -> list[str]:
        """Return the arms that could be picked, the pick first."""
        names = list(self.arms)
        return [names[arm] for arm in self.answers.ranking]

    @property
    def usable(self) -> set[str]:
        """The arms on offer that are not ruled out, and have not failed every time."""
        have_failed = {row.arm for row in self.observations if row.reward == -np.inf}
        if have_failed:
            have_failed -= {row.arm for row in self.observations if row.reward > -np.inf}
        return self.offered - self.ruled_out - have_failed

    @property
    def is_finished(self) -> bool:
        """Whether no arm is worth another pull."""
        return not self.decisions.is_open.any()

    # --- From observations to cells

    @cached_property
    def raw_rows(self) -> Rows:
        """The observations that count, in order, with their blocks and any stated noise."""
        kept = [row for row in self.observations if row.arm not in self.ruled_out]
        numbers = [(self.places[row.arm], row.reward, row.trials, row.error) for row in kept]
        arms, rewards, trials, errors = np.array(numbers, float).reshape(-1, 4).T
        rows = Rows(np.zeros(len(arms), np.int64), arms.astype(np.int64), rewards)
        blocks = [row.block for row in kept]
        if any(blocks):
            rows = replace(rows, blocks=np.unique(blocks, return_inverse=True)[1])
        return self._with_noise(rows, trials, errors).in_order()

    def _with_noise(self, rows: Rows, trials: Floats, errors: Floats) -> Rows:
        """Return the rows with their trials or standard errors, which are NaN where not stated."""
        history, noise_sd = self.history, self.history.metric.noise_sd
        if noise_sd == 0 or not len(rows.rewards):
            return rows
        if not np.isnan(trials).all():
            return replace(rows, trials=np.nan_to_num(trials, nan=1.0))
        if noise_sd or history.typical_error or (errors > 0).any():
            return replace(rows, errors=errors).with_errors_filled(noise_sd, history.typical_error)
        has_a_result = bool(np.isfinite(rows.rewards).any())
        could_be_trials = history.is_binary or (history.is_empty and has_a_result)
        if could_be_trials and rows.are_binary(history.metric.sign):
            return replace(rows, trials=np.ones(len(rows.rewards)))
        return rows

    @cached_property
    def _repeats(self) -> Repeats:
        return without_blocks(self.raw_rows, self.history.metric.sign)

    @property
    def rows(self) -> Rows:
        """The measurements as plain repeats, without their blocks."""
        return self._repeats.rows

    @cached_property
    def cells(self) -> Cells:
        """Each arm's plain mean and its noise, in the metric's units."""
        return self.rows.cells(len(self.arms), self.history.metric.sign)

    @property
    def is_exact(self) -> bool:
        """Whether measurements are taken to be exact, as they are until something shows noise."""
        if self.history.metric.noise_sd == 0:
            return True
        return not (
            self.history.shows_noise
            or self.raw_rows.states_noise
            or self.raw_rows.repeats_disagree
            or self._repeats.shift_error is not None  # shifts are never known exactly
        )

    @property
    def averaged(self) -> tuple[int, int] | None:
        """The numbers of rows and of repeats, if rows of one arm and block were averaged."""
        rows, repeats = len(self.raw_rows.arms), len(self.rows.arms)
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
        """Whether blocks were named, but change nothing since none holds two rows."""
        return has_idle_blocks(self.raw_rows)

    # --- The metric's scale

    @cached_property
    def link(self) -> Link:
        """The scale of the model: the history's best, of those that this task's cells allow."""
        if self.rows.states_noise:  # which is stated on the plain scale
            return IDENTITY
        if self.history.is_empty:
            links = self.rows.links(self.history.metric.sign, self._possible_links)
        else:
            links = [link for link in self.history.links if link in self._possible_links]
        if self.is_exact:
            return links[0]
        # A link puts its bounds infinitely far away, but a noisy mean on a bound may be the truth.
        return next(link for link in links if not self.cells.touches_a_bound(link))

    @cached_property
    def _linked_cells(self) -> Cells:
        return self.cells.linked(self.link)

    @cached_property
    def _possible_links(self) -> dict[Link, int]:
        """The links that hold both this task's rewards and the history's, with their log priors."""
        links = possible_links(self.raw_rows.rewards, self.history.metric.bounds)
        return {link: links[link] for link in links if link in self.history.possible_links}

    @property
    def bounds(self) -> tuple[float, float]:
        """The range that a mean reward is taken to lie in."""
        metric = self.history.metric
        if metric.bounds:
            return metric.bounds.low, metric.bounds.high
        rows = self.rows if self.observations else self.history.noisy_rows
        if rows.trials is not None:
            return rate_bounds(metric.sign < 0)
        if self.rows.states_noise and self.history.is_empty:  # the noise may reach past 0
            return -np.inf, np.inf
        likeliest = max(self._possible_links, key=lambda link: self._possible_links[link])
        return max(likeliest.low, self.link.low), min(likeliest.high, self.link.high)

    # --- The posterior

    @cached_property
    def belief(self) -> Belief:
        """The posterior of the arms' means, on the scale of the link."""
        self._check_arms()
        if self.history.is_empty:
            cells = winsorised(self._linked_cells)
            model = self._model_without_history(cells)
        else:
            model = self._model_of_history()
            cells = winsorised(self._linked_cells, model.units.usual_spread)
        if not model.units.are_known[0]:
            model = model.with_flat_scale(are_rates=self.rows.trials is not None)
        return Belief(model, cells, int(np.count_nonzero(cells.counts)), self._repeats.shift_error)

    @cached_property
    def decisions(self) -> Decisions:
        """What to measure, given the measurements so far."""
        usable = self.usable
        is_offered = np.array([name in usable for name in self.arms])
        return Decisions(self.belief, is_offered, self.history.geometry.is_continuum)

    @cached_property
    def answers(self) -> Answers:
        """What to report of the arms."""
        return Answers(
            belief=self.belief,
            plain=self.cells,
            link=self.link,
            linked=self._linked_cells,
            bounds=self.bounds,
            is_offered=self.decisions.is_offered,
            tails=self._tails,
        )

    def _model_without_history(self, cells: Cells) -> Model:
        covariance: Floats = np.eye(len(self.arms))
        if self.history.features:
            settings = list(self.arms.values())
            covariance = covariance_of_one_task(settings, cells, self.history.geometry).matrix
        return Fit.before_any_task(1, covariance, self.is_exact).model

    def _model_of_history(self) -> Model:
        key = self.link, self.is_exact
        if key not in self._models:
            self._models[key] = self.history.learned(self.link).model(self.arms, self.is_exact)
        return self._models[key]

    def _tails(self) -> Floats:
        if self.history.is_empty:
            return NORMAL_TAILS
        return self.history.learned(self.link).tails(self.is_exact)

    def _check_arms(self) -> None:
        """Raise ConfigError unless there is an arm to advise on, and there are not too many."""
        if self.offered and not self.usable:
            raise ConfigError("every arm on offer has failed or been ruled out")
        if self.arms and not self.offered:
            raise ConfigError("no arm is on offer, since the candidates are empty")
        if not 1 <= len(self.arms) <= MOST_ARMS:
            hint = "Offer fewer, as candidates."
            if not self.arms:
                hint = "Name them in the table, or as arms=[...]."
            raise ConfigError(
                f"advice needs from 1 to {MOST_ARMS:,} arms, got {len(self.arms):,}. {hint}"
            )

    def _clear_cache(self) -> None:
        for name, member in vars(LiveTask).items():
            if isinstance(member, cached_property):
                vars(self).pop(name, None)
