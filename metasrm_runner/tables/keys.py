"""The keys that say where a table is and how to read it. conf/env/table.yaml explains each."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal, Self

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.spelling import key, setting
from metasrm_runner.tables.names import folded


@dataclass(frozen=True, kw_only=True)
class ReadingKeys:
    """The keys that `env=table`, `Advisor` and metasrm-suggest share.

    A *role* is "task", "arm" or "reward". By default, the column for a role has the role's name.
    """

    path: Path
    minimize: bool = False
    bounds: list[float | None] | None = None
    layout: Literal["auto", "long", "wide"] = "auto"
    task_column: str | list[str] = "task"
    arm_column: str | list[str] = "arm"
    reward_column: str = "reward"
    successes_column: str | None = None
    trials: str | None = None  # the title of a column, or a number
    se_column: str | None = None
    block_column: str | list[str] | None = None
    step_column: str | None = None
    status_column: str | None = None
    features: list[str] | None = None
    ignore_columns: list[str] | None = None
    where: dict[str, Any] | None = None
    file_is: Literal["arm", "task"] | None = None
    sheet: str | None = None
    decimal: Literal["auto", "point", "comma"] = "auto"
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.successes_column and self.trials is None:
            raise ConfigError(f"{key('successes_column')} needs {key('trials')}")
        if self.successes_column and self.reward_column != "reward":
            raise ConfigError(
                f"{key('successes_column')} replaces {key('reward_column')}: give one"
            )
        if self.trials is not None and self.se_column:
            raise ConfigError(
                f"{key('trials')} and {key('se_column')} each say how noisy a row is: give one"
            )
        if self.bounds is not None and (
            len(self.bounds) != 2 or self.numeric_bounds[0] >= self.numeric_bounds[1]
        ):
            raise ConfigError(
                f"{key('bounds')} is the metric's lowest and highest value, as in "
                f"{setting(bounds=[0, 100])} or {setting(bounds=[0, None])}, but got "
                f"{setting(bounds=self.bounds)}"
            )
        self._refuse_a_condition_with_a_role()

    def _refuse_a_condition_with_a_role(self) -> None:
        for title, condition_key in self._condition_columns.items():
            for role, titles in self.titles_by_role.items():
                if folded(title) in map(folded, titles):
                    both = f"{key(condition_key)} and {key(self.key_of(role))}"
                    raise ConfigError(f"{both} both name the column {title!r}")

    @property
    def titles_by_role(self) -> dict[str, list[str]]:
        """The titles of the columns for each role."""
        return {
            "task": _as_list(self.task_column),
            "arm": _as_list(self.arm_column),
            "reward": [self.successes_column or self.reward_column],
        }

    def is_set_by_key(self, role: str) -> bool:
        """Return whether the user has named other columns for a role than its default."""
        return self.titles_by_role[role] != [role]

    def key_of(self, role: str) -> str:
        """Return the name of the key that names the columns for a role."""
        if role == "reward" and self.successes_column:
            return "successes_column"
        return f"{role}_column"

    @property
    def numeric_bounds(self) -> tuple[float, float]:
        """The `bounds`, with infinity for an end that is not stated."""
        low, high = self.bounds or (None, None)
        return (-math.inf if low is None else low), (math.inf if high is None else high)

    @property
    def failure(self) -> float:
        """The value that stands for a failed run: infinity on the bad side."""
        return math.inf if self.minimize else -math.inf

    @property
    def fixed_trials(self) -> float | None:
        """`trials`, if that is a number."""
        if self.trials is not None and re.fullmatch(r"-?\d+(\.\d*)?", self.trials):
            return float(self.trials)
        return None

    @property
    def trials_column(self) -> str | None:
        """`trials`, if that is the title of a column."""
        return self.trials if self.fixed_trials is None else None

    @property
    def block_columns(self) -> list[str]:
        return [] if self.block_column is None else _as_list(self.block_column)

    @property
    def other_columns(self) -> dict[str, str]:
        """The titles that keys name besides those of the roles, each with the name of its key."""
        columns = {str(title): "where" for title in self.where or ()}
        columns |= dict.fromkeys(self.features or (), "features")
        if self.trials_column is not None:
            columns[self.trials_column] = "trials"
        if self.se_column:
            columns[self.se_column] = "se_column"
        return columns | self._condition_columns

    @property
    def _condition_columns(self) -> dict[str, str]:
        """The titles of the blocks, the step and the status, each with the name of its key."""
        columns = dict.fromkeys(self.block_columns, "block_column")
        if self.step_column:
            columns[self.step_column] = "step_column"
        if self.status_column:
            columns[self.status_column] = "status_column"
        return columns

    def for_header(self, header: Sequence[str]) -> Self:
        """Return the keys with each pattern among the features, such as params_*, spelled out."""
        if not self.features:
            return self
        features: list[str] = []
        for name in self.features:
            matches = [title for title in header if "*" in name and fnmatchcase(title, name)]
            features += matches or [name]
        return replace(self, features=list(dict.fromkeys(features)))


def _as_list(titles: str | list[str]) -> list[str]:
    return [titles] if isinstance(titles, str) else titles
