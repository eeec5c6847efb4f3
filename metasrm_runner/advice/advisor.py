"""`Advisor`, the Python interface to the advice. consultation.py does the work."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, cast, overload

from metasrm_runner.advice.arguments import checked_count
from metasrm_runner.advice.arm_tables import expected_regret
from metasrm_runner.advice.consultation import Consultation
from metasrm_runner.advice.loading import TableSource, load_task
from metasrm_runner.advice.wording import advice_in_words, direction_in_words
from metasrm_runner.core.console import printable
from metasrm_runner.core.errors import AdviceWarning, ConfigError, Note
from metasrm_runner.core.numerics.threads import CopyableLock, Method, synchronized
from metasrm_runner.core.spelling import key, keys_as_keywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def _entry_point(method: Method) -> Method:
    """Let one thread at a time into a method, and have its messages spell keys as in Python."""

    @functools.wraps(method)
    def with_keywords(*arguments: Any, **keywords: Any) -> Any:
        with keys_as_keywords():
            return method(*arguments, **keywords)

    return cast(Method, synchronized(with_keywords))


def _warn_caller(message: str) -> None:
    """Give an `AdviceWarning` that points at the nearest calling line outside this package."""
    stacklevel = 1
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("metasrm_runner."):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, AdviceWarning, stacklevel=stacklevel)


class Advisor:
    """Says which arm to measure next on a task, from a history of other tasks.

    The history need not have every arm in every task, and no noise level is needed. Measurements
    are taken to be exact unless repeats disagree, rewards are 0 or 1, or the noise is stated. Give
    an arm by its name or, if arms have features, as a dict of its settings. Several threads may
    share an advisor. Print an advisor to see the advice as metasrm-suggest gives it.

    Args:
        history: a DataFrame, a path or None. The table has the columns task, arm and reward, or a
            row for each task and a column for each arm. Without tasks, it is the task at hand.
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
        status_column: a column that says whether each run succeeded, failed, was pruned or is open.
        where: the values that a row must have to be used, as in {"split": "test"}.
        ignore_columns: the columns of a wide table that are not arms.
        layout: "long" or "wide". By default it is inferred from the header.
        file_is: "arm" or "task", for a folder or a pattern with a file for each.
        sheet: the sheet of a workbook.
        decimal: "point" or "comma". By default it is inferred from the numbers.
        encoding: the encoding of a text file. By default it is inferred from the bytes.
        reading: the same keys as the command spells them, as in `**{"env.minimize": True}`.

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
        history: TableSource | None = None,
        minimize: bool = False,
        *,
        task: object = None,
        arms: Iterable[object] = (),
        candidates: TableSource | Iterable[object] | None = None,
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
        **reading: object,
    ) -> None:
        keywords = {
            # The default, False, must not contradict an "env.minimize" in `reading`.
            "minimize": None if minimize is False else minimize,
            "task_column": task_column,
            "arm_column": arm_column,
            "reward_column": reward_column,
            "features": features,
            "block_column": block_column,
            "trials": trials,
            "successes_column": successes_column,
            "noise_sd": noise_sd,
            "bounds": bounds,
            "se_column": se_column,
            "step_column": step_column,
            "status_column": status_column,
            "where": where,
            "ignore_columns": ignore_columns,
            "layout": layout,
            "file_is": file_is,
            "sheet": sheet,
            "decimal": decimal,
            "encoding": encoding,
        }
        keys = reading | {name: value for name, value in keywords.items() if value is not None}
        with keys_as_keywords():
            loaded = load_task(history, task, arms, candidates, keys)
        self._consultation = Consultation(loaded, warn=_warn_caller)
        self._lock = CopyableLock()  # for `synchronized`
        for note in loaded.notes:
            if note.level == "warning":
                _warn_caller(note.message)

    @_entry_point
    def __repr__(self) -> str:
        """Return the advice as metasrm-suggest prints it."""
        try:
            advice = self._consultation.advice()
        except ConfigError as error:
            return f"{direction_in_words(self.minimize)} There is no advice yet: {error}"
        return advice_in_words(advice, self._consultation.known_arms.labels())

    def __str__(self) -> str:
        return printable(repr(self))

    @overload
    def ask(self, count: None = None, pending: Iterable[object] | None = ()) -> str: ...

    @overload
    def ask(self, count: int, pending: Iterable[object] | None = ()) -> list[str]: ...

    @_entry_point
    def ask(
        self, count: int | None = None, pending: Iterable[object] | None = ()
    ) -> str | list[str]:
        """Return the arm to measure next, or a list of `count` pulls to make at the same time.

        With noise, the list may repeat an arm. With exact measurements it has no repeats, so it is
        shorter if few arms are left. Once every arm has an exact result, a warning says so, and the
        answer is the pick alone. Asking changes nothing: the answer stays until `tell` is called.

        Args:
            count: the size of the batch. For rates, one pull is one trial.
            pending: pulls that are being measured now, which the batch takes into account. A row
                of the task whose status is "running" or "waiting" is pending until its arm is told.

        Returns:
            An arm's name, or with a `count` a list of names.
        """
        pulls = self._consultation.next_pulls(1 if count is None else count, pending)
        if self._consultation.task.is_finished:
            _warn_caller(
                "nothing is left to measure, since every arm has an exact result. If results are "
                f"noisy, set {key('noise_sd')}, or repeat a few."
            )
        if count is not None:
            return pulls
        if not pulls:  # every arm that is worth a pull is pending
            return self.recommend()
        return pulls[0]

    @_entry_point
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
            se: the standard error of `value`. The model assumes at least this much noise.
            block: the day, plate or fold. Arms are compared inside such blocks. Measurements
                without a block together make one more block.
        """
        self._consultation.tell(arm, value, trials, se, block)

    @_entry_point
    def rule_out(self, arm: object) -> None:
        """Never ask for or recommend `arm` again, and forget what it measured.

        Use this for an arm that cannot be had. For one that crashed, `tell(arm, "failed")` also
        teaches about similar arms.
        """
        self._consultation.rule_out(arm)

    @overload
    def recommend(self, count: None = None) -> str: ...

    @overload
    def recommend(self, count: int) -> list[str]: ...

    @_entry_point
    def recommend(self, count: int | None = None) -> str | list[str]:
        """Return the arm with the best estimate, or a list of the best `count` arms.

        With exact measurements, the arms that were measured come first.
        """
        ranking = self._consultation.ranking()
        if count is None:
            return ranking[0]
        return ranking[: checked_count(count, "count")]

    @_entry_point
    def settings(self, arm: object) -> dict[str, Any]:
        """Return the features of `arm` in the table's own types, with None where none applies."""
        return self._consultation.settings(arm)

    @property
    @_entry_point
    def arms(self) -> DataFrame:
        """A row for each arm on offer, with the best estimate first.

        The columns are `arm`, `measurements`, the `estimate` of its true mean, the ends `low` and
        `high` of a 95% interval, `chance_best`, the plain mean of its results as `observed`, and
        its number of `failures`. The estimate and interval are NaN for an arm that is ruled out,
        and while the metric's scale is unknown. A history, two different results or a stated noise
        gives that scale.
        """
        return self._consultation.arms()

    @property
    @_entry_point
    def expected_regret(self) -> float:
        """How far the pick is expected to fall short of the best arm, in the metric's units.

        No amount of measuring can be expected to gain more, so stop when it is too small to matter.
        It is NaN while the metric's scale is unknown, as for `arms`.
        """
        return expected_regret(self._consultation.task)

    @_entry_point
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
        return self._consultation.against(control)

    @_entry_point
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
        return self._consultation.backtest(budget, batch)

    @_entry_point
    def plot(self, backtest: DataFrame | None = None, *, control: object = None) -> Figure:
        """Draw the arms' estimates, intervals and chances.

        Args:
            backtest: draw this result of `backtest` (or of `against`) instead.
            control: draw each arm's difference from this arm instead, as `against` gives it.

        Returns:
            A matplotlib figure.
        """
        from metasrm_runner.advice.pictures import backtest_figure

        if backtest is None:
            return self._consultation.figure(control)
        if "control" in backtest.attrs:  # a result of `against`, given in a backtest's place
            return self._consultation.figure(backtest.attrs["control"])
        return backtest_figure(backtest)

    @property
    @_entry_point
    def notes(self) -> list[Note]:
        """Sentences on how the table was read and what is assumed, as metasrm-suggest prints them.

        Each is a str with a `level`, "info" or "warning", and a `message`, which is the sentence
        without that level. A warning was also given as an `AdviceWarning`.
        """
        return self._consultation.notes()

    @property
    def minimize(self) -> bool:
        """Whether lower values are better."""
        return self._consultation.minimize

    @property
    def features(self) -> tuple[str, ...]:
        """The names of the arms' features, with any pattern such as "params_*" spelled out."""
        return tuple(self._consultation.known_arms.features)
