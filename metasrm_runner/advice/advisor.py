"""`Advisor`, which says which arm to measure next on a real task."""

from __future__ import annotations

import math
import operator
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, overload

from metasrm_runner.advice import remarks
from metasrm_runner.advice.arm_table import arm_table, expected_regret
from metasrm_runner.advice.history import History, Metric
from metasrm_runner.advice.known_arms import KnownArms, checked_name
from metasrm_runner.advice.live_task import LiveTask, Told, told_in
from metasrm_runner.core.errors import ConfigError, near_miss
from metasrm_runner.core.given import is_frame, plain, user_path
from metasrm_runner.core.keys import LARGEST, Scale
from metasrm_runner.core.schema import checked, converted
from metasrm_runner.tables.arranging import look_alikes
from metasrm_runner.tables.entries import Entries
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.numbers import FAILED
from metasrm_runner.tables.sources import read_candidates, read_entries

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

LARGEST_BATCH = 1_000_000
NOTHING_LEFT = (
    "nothing is left to measure, since every arm has an exact result. If results are noisy, set "
    "env.noise_sd, or repeat a few."
)


class Advisor:
    """Says which arm to measure next on a task, from a history of other tasks.

    It uses every row of a history with holes, and needs no noise level: unless repeats disagree,
    rewards are 0 or 1, or the noise is stated, it takes measurements to be exact. An arm is named
    by text. Where arms have features, a dict of its settings names one too.

    Args:
        history: a DataFrame or a path, as for `env=table`; or None.
        minimize: whether the values are losses.
        task: the name of this task. Any rows that it has in `history` count as measured so far.
        arms: arms to offer besides the history's.
        candidates: the only arms to offer. It is a list of names or of dicts of settings, or a
            DataFrame or a path with a row for each arm.
        reading: the keys of `env=table` that say how to read the history, such as
            `reward_column="acc"`, `features=["lr", "depth"]`, `trials=100` or `noise_sd=0.1`.

    Example:
        >>> advisor = Advisor(arms=["forest", "ridge", "svm"])
        >>> for _ in range(3):
        ...     arm = advisor.ask()
        ...     advisor.tell(arm, {"forest": 0.91, "ridge": 0.85, "svm": 0.88}[arm])
        >>> advisor.recommend()
        'forest'
    """

    def __init__(
        self,
        history: DataFrame | str | os.PathLike[str] | None = None,
        minimize: bool = False,
        *,
        task: object = None,
        arms: Iterable[object] = (),
        candidates: Any = None,
        **reading: Any,
    ) -> None:
        keys, noise_sd = _keys(minimize, reading)
        entries = table_of_candidates = Entries.none()
        if not _is_empty(history):
            entries = read_entries(*_source("history", history, keys))
        if _is_table(candidates):
            source = _source("candidates", candidates, keys, entries.features)
            table_of_candidates = read_candidates(*source)
        features = entries.features or table_of_candidates.features or tuple(keys.features or ())
        metric = Metric(-1 if keys.minimize else 1, noise_sd, keys.fixed_trials)
        table = History.of(entries, metric, features)
        self._known = KnownArms(features, {arm: table.settings.get(arm, ()) for arm in table.arms})
        self._are_rates, self._has_candidates = keys.trials is not None, candidates is not None
        self._notes = [*entries.notes, *look_alikes(table.tasks, table.arms)]

        if candidates is None:
            offered = dict(self._known.settings)
        elif _is_table(candidates):
            offered = self._known.in_table(table_of_candidates)
        else:
            offered = dict(map(self._known.find, candidates))
        offered |= dict(map(self._known.find, _one_or_more(arms)))
        self._known.add(offered)

        own = self._own_task(task, table.tasks)
        told = told_in(table, own)
        self._task = LiveTask(table.without(own), offered)
        self._task.add_arms(dict(self._known.find(each.arm) for each in told), is_offered=False)
        self._task.tell(told)
        self._checks = remarks.CHECKS  # those that have not yet warned
        for note in self._notes:
            if note.startswith("Warning: "):
                warnings.warn(note.removeprefix("Warning: "), stacklevel=2)

    @overload
    def ask(self, count: None = None, pending: Iterable[object] = ()) -> str: ...

    @overload
    def ask(self, count: int, pending: Iterable[object] = ()) -> list[str]: ...

    def ask(self, count: int | None = None, pending: Iterable[object] = ()) -> str | list[str]:
        """Return the arm to measure next, or a list of `count` pulls to make at the same time.

        With noise, the list repeats the arms that are worth it. With exact measurements it has no
        repeats, so it is shorter if few arms are left. Once none is, a warning says so and the
        answer is the pick. Asking changes nothing, so it stays the same until `tell` is called.

        Args:
            count: the size of the batch. For rates, one pull is one trial.
            pending: pulls that are being measured, and that the batch is to add to.
        """
        size = 1 if count is None else _whole(count, "count", LARGEST_BATCH)
        chosen = self._task.ask(size, [self._admit(arm) for arm in _one_or_more(pending)])
        if self._task.is_finished:
            warnings.warn(NOTHING_LEFT, stacklevel=2)
        if count is None:
            return chosen[0] if chosen else self.recommend()
        return chosen

    def tell(
        self, arm: object, value: float | str, *, trials: int | None = None, se: float | None = None
    ) -> None:
        """Add a measurement of any `arm`, asked for or not. A new name is a new arm.

        Args:
            arm: its name, or a dict of its settings.
            value: what was measured, or "failed" for a run that failed. A failure counts against
                its arm, and against arms that are like it.
            trials: the number of trials of which `value` is the share of successes.
            se: the standard error of `value`.
        """
        if isinstance(value, str) and value.strip().lower() in FAILED:
            self._task.tell([Told(self._admit(arm), -math.inf)])
            return
        reward = _number(value)
        if not abs(reward) <= LARGEST:
            raise ConfigError(
                f"the value of {arm!r} must be a finite number of at most 1e30, got "
                f"{repr(value)[:40]}. For a run that failed, tell 'failed'."
            )
        if se is not None and (trials is not None or not 0 <= _number(se) <= LARGEST):
            raise ConfigError(f"se must be 0 or more, and cannot go with trials, got {se!r}")
        count, sign = self._trials(reward, trials, se), self._task.history.metric.sign
        error = math.nan if se is None else _number(se)
        self._task.tell([Told(self._admit(arm), sign * reward, count, error)])

    def rule_out(self, arm: object) -> None:
        """Never ask for or recommend `arm` again, and forget what it measured.

        Use this for an arm that cannot be had. For one that crashed, `tell(arm, "failed")` also
        teaches about similar arms.
        """
        if (name := self._known.find(arm)[0]) not in self._known:
            raise ConfigError(f"there is no arm {name!r} to rule out. {self._known.hint(name)}")
        self._task.rule_out(name)

    @overload
    def recommend(self, count: None = None) -> str: ...

    @overload
    def recommend(self, count: int) -> list[str]: ...

    def recommend(self, count: int | None = None) -> str | list[str]:
        """Return the arm with the best estimate, or a list of the best `count` arms.

        With exact measurements, the arms that were measured come first.
        """
        ranking = self._task.ranking()
        self._warn()
        return ranking[0] if count is None else ranking[: _whole(count, "count")]

    def settings(self, arm: object) -> dict[str, Any]:
        """Return the features of `arm` in the table's own types, with None where none applies."""
        if not self.features:
            raise ConfigError("these arms have no settings. Name their columns as features=[...].")
        return dict(zip(self.features, self._known.find(arm)[1], strict=True))

    @property
    def arms(self) -> DataFrame:
        """A row for each arm on offer, with the best estimate first.

        The columns are `arm`, `measurements`, the `estimate` of its true mean, the ends `low` and
        `high` of a 95% interval, and `chance_best`. The estimate and interval are NaN for an arm
        that is ruled out, and while nothing shows the metric's units.
        """
        table = arm_table(self._task)
        self._warn()
        return table

    @property
    def expected_regret(self) -> float:
        """How far the pick is expected to fall short of the best arm, in the metric's units.

        No amount of measuring can be expected to gain more, so stop when it is too small to matter.
        It is NaN while nothing shows the units.
        """
        return expected_regret(self._task)

    def backtest(self, budget: int, batch: int = 1) -> DataFrame:
        """Play each earlier task as if it were new, with this advice and with simpler methods.

        The result has a row for each `method` and number of `measurements`. Its intervals are over
        tasks, and `attrs["verdict"]` is a sentence on which method to use.

        Args:
            budget: the measurements to make in each task.
            batch: how many of them the advice asks for at a time.
        """
        from metasrm_runner.advice.backtest import backtest

        budget, batch = _whole(budget, "budget", LARGEST_BATCH), _whole(batch, "batch")
        return backtest(self._task.history, budget, batch)

    def plot(self, backtest: DataFrame | None = None) -> Figure:
        """Draw the arms' estimates, intervals and chances; or else the result of a `backtest`."""
        from metasrm_runner.advice.pictures import arms_figure, backtest_figure

        if backtest is not None:
            return backtest_figure(backtest)
        return arms_figure(self.arms, self.recommend(), self.minimize)

    @property
    def notes(self) -> list[str]:
        """Internal: how the table was read, and what is assumed."""
        return [*self._notes, *remarks.notes(self._task)]

    @property
    def is_finished(self) -> bool:
        """Internal: whether no arm is worth another measurement."""
        return self._task.is_finished

    @property
    def minimize(self) -> bool:
        """Internal: whether lower values are better."""
        return self._task.history.metric.sign < 0

    @property
    def features(self) -> tuple[str, ...]:
        """Internal: the names of the arms' features."""
        return tuple(self._known.features)

    def _warn(self) -> None:
        """Give each warning about the measurements so far, but only once."""
        for check in self._checks:
            if message := check(self._task):
                self._checks = tuple(each for each in self._checks if each is not check)
                warnings.warn(message, stacklevel=3)

    def _own_task(self, task: object, tasks: Sequence[str]) -> list[int]:
        """Return the place of `task` among the table's `tasks` as a list, which may be empty."""
        if task is None:
            return []
        if (name := checked_name(task, tasks)) in tasks:
            return [tasks.index(name)]
        if near := near_miss(name, tasks):
            warning = f"Warning: task {name!r} has no rows, and is taken as new."
            self._notes.append(f"{warning} Did you mean {near!r}?")
        return []

    def _admit(self, arm: object) -> str:
        """Return the arm's name, after adding it to this task if it is new to that."""
        if isinstance(arm, str) and arm in self._task.arms:
            return arm
        name, settings = self._known.find(arm)
        is_new = name not in self._known and not settings
        if is_new and (near := near_miss(name, self._known.settings)):
            warnings.warn(f"{name!r} is taken as a new arm. Did you mean {near!r}?", stacklevel=3)
        if name not in self._task.arms:
            self._known.add({name: settings})
            self._task.add_arms({name: settings}, is_offered=not self._has_candidates)
        return name

    def _trials(self, value: float, trials: int | None, se: float | None) -> float:
        """Return the trials behind a measurement, or NaN if it is no rate."""
        told = self._task.told
        are_rates = self._are_rates or any(each.trials > 0 for each in told)
        if trials is None and not are_rates:
            return math.nan
        count = self._task.history.metric.trials if trials is None else _whole(trials, "trials")
        is_rate = se is None and 0 <= value <= 1 and (count is not None or value in (0, 1))
        outcomes = 0, self._task.history.metric.sign, -math.inf
        were_rates = all(each.trials > 0 or each.reward in outcomes for each in told)
        if not (is_rate and were_rates):
            raise ConfigError(
                "with trials, every value of a task is a share of successes from 0 to 1, and needs "
                f"its trials, as in tell(arm, 3 / 40, trials=40). This one is {value:g}."
            )
        return count or 1


def _number(value: Any) -> float:
    """Return the value as a float, or NaN if it is none."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _whole(value: Any, name: str, most: float = math.inf) -> int:
    """Return the argument `name` as a whole number from 1 to `most`, or raise ConfigError."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or operator.index(value) < 1:
        raise ConfigError(f"{name} must be a whole number of at least 1, got {value!r}")
    if value > most:
        raise ConfigError(f"{name} must be at most {most:,}, got {value:,}")
    return operator.index(value)


def _one_or_more(arms: Iterable[object]) -> Iterable[object]:
    return [arms] if isinstance(arms, str | Mapping) else arms


def _is_empty(history: Any) -> bool:
    return history is None or (is_frame(history) and not len(history.columns))


def _is_table(source: Any) -> bool:
    return is_frame(source) or isinstance(source, str | os.PathLike)


def _keys(minimize: bool, reading: dict[str, Any]) -> tuple[ReadingKeys, float | None]:
    """Return the reading keys, and the stated σ."""
    settings = {key.removeprefix("env."): plain(value) for key, value in reading.items()}
    if settings.pop("missing", "drop") != "drop":
        warnings.warn(
            "env.missing is for replays. Advice uses every row that there is.", stacklevel=3
        )
    noise_sd = converted(settings.pop("noise_sd", None), Scale | None, "env.noise_sd")
    settings |= {"path": "DataFrame", "minimize": plain(minimize)}
    return ReadingKeys(**checked(ReadingKeys, settings, "env.")), noise_sd


def _source(
    role: str, source: Any, keys: ReadingKeys, features: Sequence[str] = ()
) -> tuple[ReadingKeys, Any]:
    """Return the keys and the DataFrame, if any, with which to read the history or candidates."""
    if not _is_table(source):
        raise ConfigError(
            f"{role} must be a DataFrame, a path or None, got {type(source).__name__}"
        )
    keys = replace(keys, features=list(features)) if features else keys
    if is_frame(source):
        return keys, source
    return replace(keys, path=user_path(os.fspath(source))), None
