"""Which arm to measure next on a real task."""

from __future__ import annotations

import math
import operator
import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from metasrm_runner.advice.names import near_miss
from metasrm_runner.advice.outlook import Outlook
from metasrm_runner.beliefs import Evidence
from metasrm_runner.beliefs.scale_free.prior import ScaleFree
from metasrm_runner.config.given import Given
from metasrm_runner.config.keywords import plain
from metasrm_runner.config.schema import checked, converted
from metasrm_runner.data.arranging import Arranged, arrange
from metasrm_runner.data.tabular.entries import Entries, in_order
from metasrm_runner.data.tabular.keys import ReadingKeys
from metasrm_runner.data.tabular.names import find_name
from metasrm_runner.data.tabular.reading import read_entries
from metasrm_runner.errors import ConfigError
from metasrm_runner.keys import LARGEST
from metasrm_runner.meta.scale_free.fit import Fit
from metasrm_runner.meta.scale_free.history import History

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_ARMS = 3000  # it keeps several K × K matrices, and inverts one


class Advisor:
    """Says which arm to measure next on a task, from a history of other tasks.

    It is `alg=autometa base=toptwo`, so `env.history=true` backtests it. It needs no noise level,
    and uses every row of a history with holes. If no arm was ever measured twice in one task, it
    takes measurements to be exact. Arms are named by text.

    Args:
        history: a DataFrame or a path, as for `env=table`; or None.
        minimize: whether the values are losses.
        task: the name of this task. Any rows that it has in `history` count as measured so far.
        arms: arms that the history lacks.
        reading: the keys of `env=table` that say how to read it, such as `reward_column="acc"`.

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
        **reading: Any,
    ) -> None:
        self._sign = -1 if converted(plain(minimize), bool, "minimize") else 1
        table = _read(history, self._sign < 0, reading)
        self._table, own = table, None if task is None else _name(task, table.tasks)
        if own is not None and own not in table.tasks and (near := near_miss(own, table.tasks)):
            warnings.warn(
                f"task {own!r} has no rows, and is taken as new. Did you mean {near!r}?",
                stacklevel=2,
            )
        rows = [table.measurements.evidence(i, 1, 1.0) for i in range(len(table.tasks))]
        self._others = [
            each
            for name, each in zip(table.tasks, rows, strict=True)
            if name != own and each.pulls.size
        ]
        self._told: list[tuple[str, float]] = []
        if own in table.tasks:
            mine = rows[table.tasks.index(own)]
            self._told = [
                (table.arms[a], r) for a, r in zip(mine.pulls[0], mine.rewards[0], strict=True)
            ]
        self._names = in_order(
            [
                *{
                    *table.arms,
                    *(
                        _name(arm, table.arms)
                        for arm in ([arms] if isinstance(arms, str) else arms)
                    ),
                }
            ]
        )
        self._fits: dict[tuple[int, bool], tuple[ScaleFree, bool]] = {}

    @overload
    def ask(self, count: None = None) -> str: ...

    @overload
    def ask(self, count: int) -> list[str]: ...

    def ask(self, count: int | None = None) -> str | list[str]:
        """The arm to measure next; or a list of `count` arms, to measure at the same time.

        It changes nothing, so it gives the same answer until `tell` is called. With exact
        measurements the list is shorter if fewer arms are left, and once none is, it has the pick.
        """
        if count is not None and (isinstance(count, bool) or operator.index(count) < 1):
            raise ConfigError(f"count must be at least 1, got {count!r}")
        chosen = [self._names[arm] for arm in self._outlook(self._is_exact).next_arms(count or 1)]
        return chosen[0] if count is None else chosen

    def tell(self, arm: object, value: float) -> None:
        """Add a measurement, `value`, of any `arm`, asked for or not. A new name is a new arm."""
        try:
            reward = self._sign * float(value)
        except (TypeError, ValueError):
            reward = math.nan
        if not abs(reward) <= LARGEST:
            raise ConfigError(
                f"the value of {arm!r} must be a finite number, got {value!r}. For a run that "
                "failed, tell a value as bad as the failure is to you."
            )
        if (name := _name(arm, self._names)) not in self._names:
            if near := near_miss(name, self._names):
                warnings.warn(
                    f"{name!r} is taken as a new arm. Did you mean {near!r}?", stacklevel=2
                )
            self._names = in_order([*self._names, name])
        self._told.append((name, reward))

    def recommend(self) -> str:
        """The arm with the best estimate. With exact measurements, the best that was measured."""
        return self._names[self._outlook(self._is_exact).pick]

    @property
    def arms(self) -> DataFrame:
        """A row for each arm, the best estimate first.

        The columns are `arm`, `measurements`, the `estimate` of its true mean, the ends `low` and
        `high` of a 95% interval, and `chance_best`. What nothing yet shows the units of is NaN.
        """
        import pandas

        # Without a history, that no arm was measured twice yet is no sign that there is no noise.
        is_exact = self._is_exact and bool(self._others)
        outlook = self._outlook(is_exact)
        estimates, (low, high) = outlook.estimates.copy(), outlook.interval
        if not self._prior(is_exact)[1] and len({reward for _, reward in self._told}) < 2:
            low = high = np.full(len(estimates), np.nan)
            estimates = np.where(outlook.counts > 0, outlook.posterior.tally.means[0], np.nan)
        elif is_exact:  # to the last digit
            known, values = outlook.counts > 0, outlook.posterior.tally.means[0]
            estimates[known] = low[known] = high[known] = values[known]
        columns = {
            "arm": self._names,
            "measurements": outlook.counts.astype(int),
            "estimate": self._sign * estimates + 0.0,
            "low": (low if self._sign > 0 else -high) + 0.0,
            "high": (high if self._sign > 0 else -low) + 0.0,
            "chance_best": outlook.chances,
        }
        order = np.argsort(-estimates, kind="stable")
        return pandas.DataFrame(columns).iloc[order].reset_index(drop=True)

    @property
    def notes(self) -> list[str]:
        """Internal: how the table was read, and what is assumed."""
        notes = [*self._table.notes]
        if not self._others:
            notes.append("There is no history of other tasks, so all arms start alike.")
        if self._is_exact and (self._others or self._told):
            notes.append(
                "No arm was measured twice in one task, so none is asked for twice. If "
                "measurements are noisy, repeat some to show it."
            )
        return notes

    @property
    def _is_exact(self) -> bool:
        has_repeats = len({name for name, _ in self._told}) < len(self._told)
        return not has_repeats and self._table.measurements.counts.max(initial=0) < 2

    def _prior(self, is_exact: bool) -> tuple[ScaleFree, bool]:
        """And whether the history showed any units."""
        count = len(self._names)
        if not 0 < count <= MOST_ARMS:
            hint = "Name them in the table, or as arms=[...]." if not count else "Keep fewer."
            raise ConfigError(f"advice needs from 1 to {MOST_ARMS:,} arms, got {count:,}. {hint}")
        if (count, is_exact) not in self._fits:
            places = np.array([self._names.index(arm) for arm in self._table.arms], np.int64)
            tasks = [
                Evidence(places[each.pulls], each.rewards, None, count, 1.0)
                for each in self._others
            ]
            fit = History.of(tasks).fit(is_exact) if tasks else Fit.ignorant(1, count, is_exact)
            self._fits[count, is_exact] = ScaleFree.of(fit.predictive, is_exact), fit.knows_units
        return self._fits[count, is_exact]

    def _outlook(self, is_exact: bool) -> Outlook:
        prior, told = self._prior(is_exact)[0], sorted(self._told)  # in whatever order they came
        pulls = np.array([[self._names.index(name) for name, _ in told]], np.int64)
        rewards = np.array([[reward for _, reward in told]])
        return Outlook(prior.given(Evidence(pulls, rewards, None, len(self._names), 1.0)))


def _name(value: object, known: Any) -> str:
    if not (name := find_name(value, known)):
        raise ConfigError(f"{value!r} is no name for a task or an arm")
    return name


def _read(history: Any, minimize: bool, reading: dict[str, Any]) -> Arranged:
    settings = {key.removeprefix("env."): plain(value) for key, value in reading.items()}
    if settings.pop("missing", "drop") != "drop":
        warnings.warn(
            "env.missing is for replays. Advice uses every row that there is.", stacklevel=3
        )
    is_frame = Given(history).is_frame
    if not (is_frame or history is None or isinstance(history, str | os.PathLike)):
        raise ConfigError(
            f"history must be a DataFrame, a path or None, got {type(history).__name__}"
        )
    path = "DataFrame" if is_frame or history is None else os.fspath(history)
    keys = ReadingKeys(
        **checked(ReadingKeys, settings | {"path": path, "minimize": minimize}, "env.")
    )
    if history is None or (is_frame and not len(history.columns)):
        return arrange(Entries.none(), minimize)
    return arrange(read_entries(keys, history if is_frame else None), minimize)
