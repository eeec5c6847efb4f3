"""`Advisor`, which says which arm to measure next on a real task."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from metasrm_runner.advice import remarks
from metasrm_runner.advice.arguments import Values, one_or_more, whole
from metasrm_runner.advice.arm_table import arm_table, difference_table, expected_regret
from metasrm_runner.advice.known_arms import checked_name
from metasrm_runner.advice.labels import labels_of
from metasrm_runner.advice.start import Start
from metasrm_runner.core.console import printable
from metasrm_runner.core.errors import AdviceWarning, ConfigError, near_miss
from metasrm_runner.core.synchronized import CopyableLock, synchronized
from metasrm_runner.tables.names import look_alikes
from metasrm_runner.tables.settings import Settings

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
        reading: the rarer keys of `env=table`, which the manual explains: `se_column`,
            `step_column`, `status_column`, `where`, `ignore_columns`, `layout`, `file_is`, `sheet`,
            `decimal` and `encoding`.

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
        **reading: Any,
    ) -> None:
        named = {
            "task_column": task_column,
            "arm_column": arm_column,
            "reward_column": reward_column,
            "features": features,
            "block_column": block_column,
            "trials": trials,
            "successes_column": successes_column,
            "noise_sd": noise_sd,
            "bounds": bounds,
        }
        reading |= {key: value for key, value in named.items() if value is not None}
        reading |= {"minimize": minimize} if minimize is not False else {}
        start = Start.of(history, task, arms, candidates, reading)
        self._known, self._task, self._pending = start.known, start.task, start.pending
        self._name, self._notes = start.name, start.notes
        self._keys, self._form = start.keys, start.form
        self._has_candidates = candidates is not None
        are_rates = start.keys.trials is not None
        self._values = Values(self._task.history.metric, are_rates, self._task.told)
        self._blocks = set(self._task.history.blocks)
        self._checks = remarks.CHECKS  # those that have not yet warned
        self._lock = CopyableLock()
        for note in self._notes:
            if note.startswith("Warning: "):
                warnings.warn(note.removeprefix("Warning: "), AdviceWarning, stacklevel=2)

    def __repr__(self) -> str:
        """Return the advice as metasrm-suggest prints it."""
        from metasrm_runner.advice.wording import advice_in_words

        try:
            return advice_in_words(self.answer(), self.labels).lstrip()
        except ConfigError as error:
            better = "Lower" if self.minimize else "Higher"
            return f"{better} is better. There is no advice yet: {error}"

    def __str__(self) -> str:
        return printable(repr(self))

    @overload
    def ask(self, count: None = None, pending: Iterable[object] | None = ()) -> str: ...

    @overload
    def ask(self, count: int, pending: Iterable[object] | None = ()) -> list[str]: ...

    @synchronized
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
        """
        chosen = self._next(1 if count is None else count, pending)
        if self._task.is_finished:
            warnings.warn(NOTHING_LEFT, AdviceWarning, stacklevel=3)
        if count is None:
            return chosen[0] if chosen else self.recommend()
        return chosen

    @synchronized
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
                    warnings.warn(note.removeprefix("Warning: "), AdviceWarning, stacklevel=3)
            self._blocks.add(told.block)
        name, settings = self._find(arm)
        if name not in self._task.arms:
            self._known.add({name: settings})
            self._task.add_arms({name: settings}, is_offered=not self._has_candidates)
        if name in self._pending:
            self._pending.remove(name)
        self._values.note(told)
        self._task.tell([told._replace(arm=name)])

    @synchronized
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

    @synchronized
    def recommend(self, count: int | None = None) -> str | list[str]:
        """Return the arm with the best estimate, or a list of the best `count` arms.

        With exact measurements, the arms that were measured come first.
        """
        ranking = self._task.ranking()
        self._warn()
        return ranking[0] if count is None else ranking[: whole(count, "count")]

    def settings(self, arm: object) -> dict[str, Any]:
        """Return the features of `arm` in the table's own types, with None where none applies."""
        if not self.features:
            raise ConfigError("these arms have no settings. Name their columns as features=[...].")
        return dict(zip(self.features, self._known.find(arm)[1], strict=True))

    @property
    @synchronized
    def arms(self) -> DataFrame:
        """A row for each arm on offer, with the best estimate first.

        The columns are `arm`, `measurements`, the `estimate` of its true mean, the ends `low` and
        `high` of a 95% interval, `chance_best`, the plain mean of its results as `observed`, and
        its number of `failures`. The estimate and interval are NaN for an arm that is ruled out,
        and while nothing shows the metric's units.
        """
        table = arm_table(self._task)
        self._warn()
        return table

    @property
    @synchronized
    def expected_regret(self) -> float:
        """How far the pick is expected to fall short of the best arm, in the metric's units.

        No amount of measuring can be expected to gain more, so stop when it is too small to matter.
        It is NaN while nothing shows the units.
        """
        return expected_regret(self._task)

    @synchronized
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
        self._warn()
        return table

    def backtest(self, budget: int, batch: int = 1) -> DataFrame:
        """Play each earlier task as if it were new, with this advice and with simpler methods.

        The result has a row for each `method` and number of `measurements`. Its intervals are over
        tasks, and `attrs["verdict"]` is a sentence on which method to use.

        Args:
            budget: the measurements to make in each task.
            batch: how many of them each method must choose at a time.
        """
        from metasrm_runner.advice.backtest import backtest

        budget, batch = whole(budget, "budget", LARGEST_BATCH), whole(batch, "batch")
        return backtest(self._task.history, budget, batch)

    def plot(self, backtest: DataFrame | None = None, *, control: object = None) -> Figure:
        """Draw the arms' estimates, intervals and chances.

        Args:
            backtest: draw this result of `backtest` instead.
            control: draw each arm's difference from this arm instead, as `against` gives it.
        """
        from metasrm_runner.advice import pictures

        if backtest is not None and (control := backtest.attrs.get("control")) is None:
            return pictures.backtest_figure(backtest)
        shown = self.recommend(), self.minimize, self.labels
        if control is None:
            return pictures.arms_figure(self.arms, *shown)
        return pictures.differences_figure(self.against(control), *shown)

    @property
    @synchronized
    def notes(self) -> list[str]:
        """Sentences on how the table was read and what is assumed, as metasrm-suggest prints them.

        Those that start with "Warning: " were also given as an `AdviceWarning`.
        """
        return [*self._notes, *remarks.notes(self._task)]

    @synchronized
    def answer(
        self, count: int = 1, pending: Any = (), top: int | None = None, control: object = None
    ) -> dict[str, Any]:
        """Internal: all that metasrm-suggest prints of the advice."""
        task = self._task
        ranking = task.ranking()
        against = None if control is None else self.against(control)
        control = None if against is None else against.attrs["control"]
        answer = {
            "task": self._name,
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

    @synchronized
    def write_sheet(self, batch: Sequence[str], path: Path) -> None:
        """Internal: write some pulls as new rows of the table, in a file of their own."""
        from metasrm_runner.advice.sheet import Sheet

        if self._form is None:
            raise ConfigError("a sheet has the rows of one table, and cannot go with env.file_is")
        sheet = Sheet(self._form, self._keys, self._name or "", self.features, self._known.settings)
        sheet.write(batch, path, seed=f"{self._name} {len(self._task.told)}")

    @property
    def labels(self) -> dict[str, str]:
        """Internal: a short text for each arm that has no other name than its settings."""
        return labels_of(self.features, self._known.settings)

    @property
    def has_a_task(self) -> bool:
        """Internal: whether the task at hand was named, or is the whole table."""
        return self._name is not None or bool(self._form and self._form.is_one_task)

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
                warnings.warn(message, AdviceWarning, stacklevel=4)

    def _next(self, count: int, pending: Any, control: Any = None) -> list[str]:
        """Return the next pulls. A pending arm that is new is taken in for this answer only."""
        count, found = whole(count, "count", LARGEST_BATCH), []
        for arm in (*self._pending, *one_or_more(pending)):
            found.append(self._find(arm, stacklevel=5))
        named = found if control is None else [*found, self._known.find(control)]
        task = self._task.with_arms({n: each for n, each in named if n not in self._task.arms})
        return task.ask(count, [name for name, _ in found], control=control)

    def _find(self, arm: object, stacklevel: int = 4) -> tuple[str, Settings]:
        """Return an arm's name and settings, with a warning if a new name looks like a slip."""
        name, settings = self._known.find(arm)
        is_new = name not in self._known and not settings
        if is_new and (near := near_miss(name, self._known.settings)):
            message = f"{name!r} is taken as a new arm. Did you mean {near!r}?"
            warnings.warn(message, AdviceWarning, stacklevel=stacklevel)
        return name, settings
