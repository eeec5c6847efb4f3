"""`Advisor`, which says which arm to measure next on a real task."""

from __future__ import annotations

import functools
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import takewhile
from pathlib import Path
from traceback import walk_stack
from typing import TYPE_CHECKING, Any, cast, overload

from metasrm_runner.advice import remarks
from metasrm_runner.advice.arguments import Start, Values, one_or_more, whole
from metasrm_runner.advice.known_arms import checked_name, labels_of
from metasrm_runner.advice.wording import (
    advice_in_words,
    arm_table,
    difference_table,
    expected_regret,
)
from metasrm_runner.core.console import printable
from metasrm_runner.core.errors import AdviceWarning, ConfigError, Note, near_miss
from metasrm_runner.core.numerics.threads import CopyableLock, Method, synchronized
from metasrm_runner.core.schema import parameters
from metasrm_runner.core.spelling import key, keys_as_keywords
from metasrm_runner.tables.keys import ReadingKeys
from metasrm_runner.tables.names import look_alikes
from metasrm_runner.tables.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

LARGEST_BATCH = 1_000_000
_KEYWORDS = (*parameters(ReadingKeys), "noise_sd")


def _called(method: Method) -> Method:
    """Let one thread at a time into a method, and have its messages spell keys for the caller."""

    @functools.wraps(method)
    def spelling(advisor: Advisor, *arguments: Any, **keywords: Any) -> Any:
        with advisor._spelling():
            return method(advisor, *arguments, **keywords)

    return cast(Method, synchronized(spelling))


class Advisor:
    """Says which arm to measure next on a task, from a history of other tasks.

    It uses every row of a history with holes, and needs no noise level: unless repeats disagree,
    rewards are 0 or 1, or the noise is stated, it takes measurements to be exact. An arm is named
    by text. Where arms have features, a dict of its settings names one too. Several threads may
    share an advisor. Print it to see the advice as metasrm-suggest gives it.

    Args:
        history: a DataFrame or a path, as for `env=table`; or None. A table with no column of tasks
            is the task at hand.
        minimize: whether the values are losses. Otherwise higher is better.
        task: the name of this task. Any rows that it has in `history` count as measured so far.
        arms: arms to offer besides the history's.
        candidates: the only arms to offer. It is a list of names or of dicts of settings, or a
            DataFrame or a path with a row for each arm.
        task_column: the history's column of tasks, or a list of columns; by default "task".
        arm_column: likewise for the arms; by default "arm".
        reward_column: its column of results; by default "reward".
        features: the columns that describe an arm, as in ["lr", "depth"] or "params_*".
        block_column: a day, plate or fold. Arms are compared inside such blocks.
        trials: a column or a number: each reward is the share of successes in so many trials.
        successes_column: with `trials`, a column of counts in place of the rewards.
        noise_sd: the sd of one measurement, where 0 means exact. By default it is inferred.
        bounds: the metric's range, as in [0, 100]. Either end may be None.
        se_column: a column with each reward's standard error.
        step_column: a column that counts the steps of a run, of which only the last counts.
        status_column: a column that says whether each run succeeded, failed, was pruned or runs on.
        where: the values that a row must have to count, as in {"split": "test"}.
        ignore_columns: the columns of a wide table that are no arms.
        layout: "long" or "wide". By default it is told from the header.
        file_is: "arm" or "task", for a folder or a pattern with a file for each.
        sheet: the sheet of a workbook.
        decimal: "point" or "comma". By default it is told from the numbers.
        encoding: that of a text file. By default it is told from its bytes.
        reading: any of these under its name on the command line, such as "env.minimize".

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
        task_column: str | list[str] | None = None,
        arm_column: str | list[str] | None = None,
        reward_column: str | None = None,
        features: str | list[str] | None = None,
        block_column: str | list[str] | None = None,
        trials: str | int | None = None,
        successes_column: str | None = None,
        noise_sd: float | None = None,
        bounds: Sequence[float | None] | None = None,
        se_column: str | None = None,
        step_column: str | None = None,
        status_column: str | None = None,
        where: dict[str, Any] | None = None,
        ignore_columns: list[str] | None = None,
        layout: str | None = None,
        file_is: str | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        **reading: Any,
    ) -> None:
        given = locals() | {"minimize": None if minimize is False else minimize}
        reading |= {key: given[key] for key in _KEYWORDS if given.get(key) is not None}
        self._lock = CopyableLock()
        self._open(history, task, arms, candidates, reading)

    @_called
    def _open(self, history: Any, task: object, arms: Any, candidates: Any, keys: Any) -> None:
        self._start = start = Start.of(history, task, arms, candidates, keys)
        self._known, self._task, self._pending = start.known, start.task, start.pending
        self._has_candidates = candidates is not None
        are_rates = start.keys.trials is not None
        self._values = Values(self._task.history.metric, are_rates, self._task.told)
        self._blocks = set(self._task.history.blocks)
        self._checks = remarks.CHECKS  # those that have not yet warned
        for note in start.notes:
            if note.level == "warning":
                self._warn(note.message)

    def __repr__(self) -> str:
        """Return the advice as metasrm-suggest prints it."""
        try:
            return advice_in_words(self._answer(), self._labels).lstrip()
        except ConfigError as error:
            better = "Lower" if self.minimize else "Higher"
            return f"{better} is better. There is no advice yet: {error}"

    def __str__(self) -> str:
        return printable(repr(self))

    @overload
    def ask(self, count: None = None, pending: Iterable[object] | None = ()) -> str: ...

    @overload
    def ask(self, count: int, pending: Iterable[object] | None = ()) -> list[str]: ...

    @_called
    def ask(
        self, count: int | None = None, pending: Iterable[object] | None = ()
    ) -> str | list[str]:
        """Return the arm to measure next, or a list of `count` pulls to make at the same time.

        With noise, the list repeats the arms that are worth it. With exact measurements it has no
        repeats, so it is shorter if few arms are left. Once none is, a warning says so and the
        answer is the pick. Asking changes nothing, so it stays the same until `tell` is called.

        Args:
            count: the size of the batch. For rates, one pull is one trial.
            pending: pulls that are being measured, and that the batch is to add to. So are the
                task's rows whose status is "running" or "waiting", until their arm is told.

        Returns:
            An arm's name, or with a `count` a list of names.
        """
        chosen = self._next(1 if count is None else count, pending)
        if self._task.is_finished:
            self._warn(
                "nothing is left to measure, since every arm has an exact result. If results are "
                f"noisy, set {key('noise_sd')}, or repeat a few."
            )
        if count is None:
            return chosen[0] if chosen else self.recommend()
        return chosen

    @_called
    def tell(
        self,
        arm: object,
        value: float | str,
        *,
        trials: int | None = None,
        se: float | None = None,
        block: object = None,
    ) -> None:
        """Add a measurement of any `arm`, asked for or not. A new name is a new arm.

        Args:
            arm: its name, or a dict of its settings.
            value: what was measured, or "failed" for a run that failed. A failure counts against
                its arm, and against arms that are like it.
            trials: the number of trials of which `value` is the share of successes.
            se: the standard error of `value`.
            block: the day, plate or fold. Measurements of one block share a shift, so arms are
                compared inside blocks. Those without one make a block of their own.
        """
        told = self._values.checked(arm, value, trials, se)
        if block is not None:
            told = told._replace(block=checked_name(block, self._blocks))
            if told.block not in self._blocks:
                for note in look_alikes("blocks", [*sorted(self._blocks), told.block]):
                    self._warn(note.message)
            self._blocks.add(told.block)
        name, settings = self._find(arm)
        if name not in self._task.arms:
            self._known.add({name: settings})
            self._task.add_arms({name: settings}, is_offered=not self._has_candidates)
        if name in self._pending:
            self._pending.remove(name)
        self._values.note(told)
        self._task.tell([told._replace(arm=name)])

    @_called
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

    @_called
    def recommend(self, count: int | None = None) -> str | list[str]:
        """Return the arm with the best estimate, or a list of the best `count` arms.

        With exact measurements, the arms that were measured come first.
        """
        ranking = self._task.ranking()
        self._check()
        return ranking[0] if count is None else ranking[: whole(count, "count")]

    def settings(self, arm: object) -> dict[str, Any]:
        """Return the features of `arm` in the table's own types, with None where none applies."""
        if not self.features:
            raise ConfigError("these arms have no settings. Name their columns as features=[...].")
        return dict(zip(self.features, self._known.find(arm)[1], strict=True))

    @property
    @_called
    def arms(self) -> DataFrame:
        """A row for each arm on offer, with the best estimate first.

        The columns are `arm`, `measurements`, the `estimate` of its true mean, the ends `low` and
        `high` of a 95% interval, `chance_best`, the plain mean of its results as `observed`, and
        its number of `failures`. The estimate and interval are NaN for an arm that is ruled out,
        and while nothing shows the metric's units.
        """
        table = arm_table(self._task)
        self._check()
        return table

    @property
    @_called
    def expected_regret(self) -> float:
        """How far the pick is expected to fall short of the best arm, in the metric's units.

        No amount of measuring can be expected to gain more, so stop when it is too small to matter.
        It is NaN while nothing shows the units.
        """
        return expected_regret(self._task)

    @_called
    def against(self, control: object) -> DataFrame:
        """Return how each other arm on offer differs from the arm `control`, the best first.

        The columns are `arm`, the `difference` of its mean from the control's, the ends `low` and
        `high` of a 95% interval, and `chance_better`. Differences are in the metric's own units and
        sign, so for a loss a better arm has a negative one.

        Example:
            >>> advisor = Advisor(arms=["control", "banner"])
            >>> advisor.tell("control", 310 / 10_000, trials=10_000)
            >>> advisor.tell("banner", 520 / 10_000, trials=10_000)
            >>> advisor.against("control").round(2).to_dict("records")[0]["difference"]
            0.02
        """
        name, settings = self._known.find(control)
        if name not in self._known:
            raise ConfigError(
                f"there is no arm {name!r} to be the control. {self._known.hint(name)}"
            )
        task = self._task if name in self._task.arms else self._task.with_arms({name: settings})
        if name in task.offered - task.usable:
            raise ConfigError(f"the control {name!r} has only failed, or is ruled out")
        table = difference_table(task, name)
        table.attrs["control"] = name
        self._check()
        return table

    @_called
    def backtest(self, budget: int, batch: int = 1) -> DataFrame:
        """Play each earlier task as if it were new, with this advice and with simpler methods.

        The result has a row for each `method` and number of `measurements`. Its intervals are over
        tasks, and `attrs["verdict"]` is a sentence on which method to use.

        Args:
            budget: the measurements to make in each task.
            batch: how many of them each method must choose at a time.

        Returns:
            A DataFrame with each method's `relative_regret`, its `difference` from the advice's,
            the ends of the 95% intervals of those two, and its `rank_regret`.
        """
        from metasrm_runner.advice.backtest import backtest

        budget, batch = whole(budget, "budget", LARGEST_BATCH), whole(batch, "batch")
        return backtest(self._task.history, budget, batch)

    def plot(self, backtest: DataFrame | None = None, *, control: object = None) -> Figure:
        """Draw the arms' estimates, intervals and chances.

        Args:
            backtest: draw this result of `backtest` instead.
            control: draw each arm's difference from this arm instead, as `against` gives it.

        Returns:
            A matplotlib figure.
        """
        from metasrm_runner.advice import pictures

        if backtest is not None and (control := backtest.attrs.get("control")) is None:
            return pictures.backtest_figure(backtest)
        shown = self.recommend(), self.minimize, self._labels
        if control is None:
            return pictures.arms_figure(self.arms, *shown)
        return pictures.differences_figure(self.against(control), *shown)

    @property
    @_called
    def notes(self) -> list[Note]:
        """Sentences on how the table was read and what is assumed, as metasrm-suggest prints them.

        Each is a str with a `level`, "info" or "warning", and a `message`, which is the sentence
        without that level. A warning was also given as an `AdviceWarning`.
        """
        return [*self._start.notes, *map(Note, remarks.assumptions(self._task))]

    @property
    def minimize(self) -> bool:
        """Whether lower values are better."""
        return self._task.history.metric.sign < 0

    @property
    def features(self) -> tuple[str, ...]:
        """The names of the arms' features, with any pattern such as "params_*" spelled out."""
        return tuple(self._known.features)

    @_called
    def _answer(
        self, count: int = 1, pending: Any = (), top: int | None = None, control: object = None
    ) -> dict[str, Any]:
        """Return all that metasrm-suggest prints of the advice."""
        task = self._task
        ranking = task.ranking()
        against = None if control is None else self.against(control)
        control = None if against is None else against.attrs["control"]
        answer = {
            "task": self._start.name,
            "minimize": self.minimize,
            "measurements": sum(int(each.trials) if each.trials > 0 else 1 for each in task.told),
            "next": [] if task.is_finished else self._next(count, pending, control),
            "pick": ranking[0],
            "expected_regret": expected_regret(task),
            "arms": arm_table(task).to_dict("records"),
        }
        if top is not None:
            answer["top"] = ranking[: whole(top, "count")]
        if against is not None:
            answer |= {"control": control, "against": against.to_dict("records")}
        if self.features:
            named = dict.fromkeys([*answer["next"], ranking[0], *answer.get("top", ())])
            answer["settings"] = {arm: self.settings(arm) for arm in named}
        return answer

    @property
    def _labels(self) -> dict[str, str]:
        return labels_of(self.features, self._known.settings)

    def _spelling(self) -> AbstractContextManager[None]:
        """Return a context in which messages spell each key as the caller would type it."""
        return keys_as_keywords()

    def _warn(self, message: str) -> None:
        """Give an `AdviceWarning`, as from the line outside this package that led to it."""
        modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
        depth = len([*takewhile(lambda name: name.startswith("metasrm_runner."), modules)])
        warnings.warn(message, AdviceWarning, stacklevel=depth + 1)

    def _check(self) -> None:
        """Give each warning about the measurements so far, but only once."""
        for check in self._checks:
            if message := check(self._task):
                self._checks = tuple(each for each in self._checks if each is not check)
                self._warn(message)

    def _next(self, count: int, pending: Any, control: Any = None) -> list[str]:
        """Return the next pulls. A pending arm that is new is taken in for this answer only."""
        count = whole(count, "count", LARGEST_BATCH)
        found = [self._find(arm) for arm in (*self._pending, *one_or_more(pending))]
        named = found if control is None else [*found, self._known.find(control)]
        task = self._task.with_arms({n: each for n, each in named if n not in self._task.arms})
        return task.ask(count, [name for name, _ in found], control=control)

    def _find(self, arm: object) -> tuple[str, Settings]:
        """Return an arm's name and settings, with a warning if a new name looks like a slip."""
        name, settings = self._known.find(arm)
        is_new = name not in self._known and not settings
        if is_new and (near := near_miss(name, self._known.settings)):
            self._warn(f"{name!r} is taken as a new arm. Did you mean {near!r}?")
        return name, settings


class CommandAdvisor(Advisor):
    """The advisor of metasrm-suggest, whose user types keys as env.key=value."""

    answer, labels = Advisor._answer, Advisor._labels

    @property
    def has_a_task(self) -> bool:
        """Whether the task at hand was named, or is the whole table."""
        start = self._start
        return start.name is not None or bool(start.form and start.form.is_one_task)

    def write_sheet(self, batch: Sequence[str], path: Path) -> None:
        """Write some pulls as new rows of the table, in a file of their own."""
        from metasrm_runner.advice.sheet import Sheet

        start = self._start
        if start.form is None:
            raise ConfigError("a sheet has the rows of one table, and cannot go with env.file_is")
        sheet = Sheet(start.form, start.keys, start.name or "", self.features, self._known.settings)
        sheet.write(batch, path, seed=f"{start.name} {len(self._task.told)}")

    def _spelling(self) -> AbstractContextManager[None]:
        return nullcontext()
