"""The advice on one task, as `Advisor` and metasrm-suggest both give it.

A `LiveTask` does the statistics, and knows an arm only by its exact name. A `Consultation` stands
between it and the user: it finds the arm that is meant, checks each value, and gives warnings.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metasrm_runner.advice import remarks
from metasrm_runner.advice.arguments import LARGEST_BATCH, as_arm_list, checked_count, checked_name
from metasrm_runner.advice.arm_tables import arm_table, difference_table, expected_regret, pulls_in
from metasrm_runner.advice.known_arms import NamedArm
from metasrm_runner.advice.live_task import LiveTask, Observation
from metasrm_runner.advice.loading import LoadedTask
from metasrm_runner.advice.observations import ObservationChecker
from metasrm_runner.core.errors import ConfigError, Note, near_miss
from metasrm_runner.core.spelling import key
from metasrm_runner.tables.names import look_alikes

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True)
class Advice:
    """Everything that metasrm-suggest prints about a task. Arms are given by their names."""

    task: str | None
    minimize: bool
    measurements: int
    next_pulls: list[str]
    pick: str
    expected_regret: float
    arms: DataFrame  # as `Advisor.arms`
    top: list[str] | None  # the best few arms, if they were asked for
    against: DataFrame | None  # as `Advisor.against`, if a control was named
    settings: dict[str, dict[str, Any]]  # of the arms that are named above, if they have features

    def as_dict(self) -> dict[str, object]:
        """Return the advice under the names that --json gives it."""
        fields: dict[str, object] = {
            "task": self.task,
            "minimize": self.minimize,
            "measurements": self.measurements,
            "next": self.next_pulls,
            "pick": self.pick,
            "expected_regret": self.expected_regret,
            "arms": self.arms.to_dict("records"),
        }
        if self.top is not None:
            fields["top"] = self.top
        if self.against is not None:
            fields["control"] = self.against.attrs["control"]
            fields["against"] = self.against.to_dict("records")
        if self.settings:
            fields["settings"] = self.settings
        return fields


class Consultation:
    """Answers questions about one task, and takes its measurements.

    An argument called `arm`, `control` or `pending` is as the user gave it: a name, a dict of
    settings, or a label. `Advisor` documents the methods for users.
    """

    def __init__(self, loaded: LoadedTask, warn: Callable[[str], None]) -> None:
        """Start from a loaded table. `warn` gets each warning that comes up from then on."""
        self.task = loaded.task
        self.known_arms = loaded.known_arms
        self._loaded = loaded
        self._warn = warn
        self._pending = list(loaded.pending)
        self._block_names = set(self.task.history.blocks)
        are_rates = loaded.reading.trials is not None
        self._checker = ObservationChecker(
            self.task.history.metric, are_rates, self.task.observations
        )
        self._warnings_not_given = list(remarks.CHECKS)

    @property
    def minimize(self) -> bool:
        return self.task.history.metric.sign < 0

    def notes(self) -> list[Note]:
        """Return the notes on how the table was read, and on what the model assumes now."""
        return [*self._loaded.notes, *map(Note, remarks.assumptions(self.task))]

    # Changing the task

    def tell(self, arm: object, value: object, trials: object, se: object, block: object) -> None:
        """Add a measurement. If any argument is refused, nothing changes."""
        name, settings = self._find_arm(arm)
        observation = self._checker.check(name, value, trials, se)
        if se is not None:
            self._warn_if_error_is_replaced(observation)
        if block is not None:
            observation = observation._replace(block=self._add_block(block))
        if name not in self.task.arms:
            self.known_arms.add({name: settings})
            self.task.add_arms({name: settings}, is_offered=not self._loaded.has_candidates)
        if name in self._pending:
            self._pending.remove(name)
        self._checker.remember(observation)
        self.task.tell([observation])

    def rule_out(self, arm: object) -> None:
        self.task.rule_out(self._find_known_arm(arm, "to rule out").name)

    # Questions

    def next_pulls(self, count: object, pending: object, control: object = None) -> list[str]:
        """Return `count` arms to measure, besides the `pending` ones and the table's open runs."""
        count = checked_count(count, "count", LARGEST_BATCH)
        pending_arms = [self._find_arm(arm) for arm in [*self._pending, *as_arm_list(pending)]]
        pending_names = [arm.name for arm in pending_arms]
        if control is None:
            return self._task_with(pending_arms).ask(count, pending_names)
        control_arm = self._find_known_arm(control, "to be the control")
        task = self._task_with([*pending_arms, control_arm])
        return task.ask(count, pending_names, control=control_arm.name)

    def ranking(self) -> list[str]:
        """Return the arms that could be picked, the pick first."""
        ranking = self.task.ranking()
        self._warn_about_measurements()
        return ranking

    def arms(self) -> DataFrame:
        table = arm_table(self.task)
        self._warn_about_measurements()
        return table

    def against(self, control: object) -> DataFrame:
        control_arm = self._find_known_arm(control, "to be the control")
        task = self._task_with([control_arm])
        rewards = {row.reward for row in task.observations if row.arm == control_arm.name}
        if rewards == {-math.inf} or control_arm.name in task.ruled_out:
            raise ConfigError(f"the control {control_arm.name!r} has only failed, or is ruled out")
        table = difference_table(task, control_arm.name)
        self._warn_about_measurements()
        return table

    def settings(self, arm: object) -> dict[str, Any]:
        features = self.known_arms.features
        if not features:
            raise ConfigError(
                f"these arms have no settings. Name their columns in {key('features')}."
            )
        return dict(zip(features, self.known_arms.find(arm).settings, strict=True))

    def advice(
        self, count: int = 1, pending: object = (), top: int | None = None, control: object = None
    ) -> Advice:
        """Return the answers to all of the questions above at once."""
        ranking = self.ranking()
        against = None if control is None else self.against(control)
        next_pulls = [] if self.task.is_finished else self.next_pulls(count, pending, control)
        best_few = None if top is None else ranking[:top]
        settings = {}
        if self.known_arms.features:
            named_arms = dict.fromkeys([*next_pulls, ranking[0], *(best_few or ())])
            settings = {arm: self.settings(arm) for arm in named_arms}
        return Advice(
            task=self._loaded.name,
            minimize=self.minimize,
            measurements=sum(map(pulls_in, self.task.observations)),
            next_pulls=next_pulls,
            pick=ranking[0],
            expected_regret=expected_regret(self.task),
            arms=arm_table(self.task),
            top=best_few,
            against=against,
            settings=settings,
        )

    # Larger outputs, whose modules are imported only when they are needed

    def backtest(self, budget: object, batch: object) -> DataFrame:
        from metasrm_runner.advice.backtest import backtest

        budget = checked_count(budget, "budget", LARGEST_BATCH)
        return backtest(self.task.history, budget, checked_count(batch, "batch"))

    def figure(self, control: object = None) -> Figure:
        """Draw the arms, or their differences from a control."""
        from metasrm_runner.advice.pictures import arms_figure, differences_figure

        pick = self.ranking()[0]
        labels = self.known_arms.labels()
        if control is None:
            return arms_figure(self.arms(), pick, self.minimize, labels)
        return differences_figure(self.against(control), pick, self.minimize, labels)

    def write_sheet(self, pulls: Sequence[str], path: Path) -> None:
        """Write some pulls to a new file, as rows to fill in and add to the table."""
        from metasrm_runner.advice.sheet import Sheet

        loaded = self._loaded
        if loaded.form is None:
            raise ConfigError(
                f"a sheet has the rows of one table, and cannot go with {key('file_is')}"
            )
        sheet = Sheet(loaded.form, loaded.reading, loaded.name or "", self.known_arms)
        # The rows' order is the same on a rerun, and changes once more results are in the table.
        sheet.write(pulls, path, seed=f"{loaded.name} {len(self.task.observations)}")

    # Helpers

    def _find_arm(self, arm: object) -> NamedArm:
        """Return an arm that may be new, with a warning if a new name looks like a typing slip."""
        name, settings = self.known_arms.find(arm)
        if name not in self.known_arms and not settings:
            nearest = near_miss(name, self.known_arms.settings)
            if nearest:
                self._warn(f"{name!r} is taken as a new arm. Did you mean {nearest!r}?")
        return NamedArm(name, settings)

    def _find_known_arm(self, arm: object, purpose: str) -> NamedArm:
        name, settings = self.known_arms.find(arm)
        if name not in self.known_arms:
            raise ConfigError(f"there is no arm {name!r} {purpose}. {self.known_arms.hint(name)}")
        return NamedArm(name, settings)

    def _task_with(self, arms: Sequence[NamedArm]) -> LiveTask:
        """Return the task, or a copy that has these arms too. New ones are not offered."""
        new_arms = {name: settings for name, settings in arms if name not in self.task.arms}
        return self.task.with_arms(new_arms)

    def _add_block(self, block: object) -> str:
        """Return a block's name, with a warning if it is new and looks like an earlier one."""
        name = checked_name(block, self._block_names)
        if name not in self._block_names:
            for note in look_alikes("blocks", [*sorted(self._block_names), name]):
                self._warn(note.message)
            self._block_names.add(name)
        return name

    def _warn_if_error_is_replaced(self, observation: Observation) -> None:
        noise_sd = self.task.history.metric.noise_sd
        if observation.error > 0 or observation.reward == -math.inf or noise_sd == 0:
            return
        self._warn(f"a standard error is 0 or NaN. {remarks.replaced_errors(noise_sd)}")

    def _warn_about_measurements(self) -> None:
        """Give each warning that the measurements so far call for, unless it was given before."""
        for check in list(self._warnings_not_given):
            message = check(self.task)
            if message is not None:
                self._warnings_not_given.remove(check)
                self._warn(message)
