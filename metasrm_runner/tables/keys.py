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
from metasrm_runner.tables.names import as_key


@dataclass(frozen=True, kw_only=True)
class ReadingKeys:
    """The keys that `env=table`, `Advisor` and metasrm-suggest share."""

    path: Path
    minimize: bool = False
    bounds: list[float | None] | None = None
    layout: Literal["auto", "long", "wide"] = "auto"
    task_column: str | list[str] = "task"
    arm_column: str | list[str] = "arm"
    reward_column: str = "reward"
    successes_column: str | None = None
    trials: str | None = None  # a column, or a number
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
        if self.successes_column and (self.trials is None or self.reward_column != "reward"):
            raise ConfigError(
                f"{key('successes_column')} needs {key('trials')}, and replaces "
                f"{key('reward_column')}"
            )
        if self.trials is not None and self.se_column:
            raise ConfigError(
                f"{key('trials')} and {key('se_column')} each say how noisy a row is: give one"
            )
        if self.bounds is not None and not (len(self.bounds) == 2 and self.ends[0] < self.ends[1]):
            raise ConfigError(
                f"{key('bounds')} is the metric's lowest and highest value, as in "
                f"{setting(bounds=[0, 100])} or {setting(bounds=[0, None])}, got {self.bounds}"
            )
        named = self.named.items()
        taken = {as_key(name): self.key_of(role) for role, names in named for name in names}
        for name, named_by in self._conditions.items():
            if as_key(name) in taken:
                both = f"{key(named_by)} and {key(taken[as_key(name)])}"
                raise ConfigError(f"{both} both name the column {name!r}")

    @property
    def named(self) -> dict[str, Sequence[str]]:
        """The columns of the task, of the arm and of the reward."""
        reward = self.successes_column or self.reward_column
        columns = {"task": self.task_column, "arm": self.arm_column, "reward": reward}
        return {role: [each] if isinstance(each, str) else each for role, each in columns.items()}

    @property
    def ends(self) -> tuple[float, float]:
        """The `bounds`, with infinity for an end that is not stated."""
        low, high = self.bounds or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high

    @property
    def fixed_trials(self) -> float | None:
        """`trials`, if it is a number and not a column."""
        return float(self.trials) if re.fullmatch(r"-?\d+(\.\d*)?", self.trials or "") else None  # type: ignore[arg-type]

    @property
    def other_columns(self) -> dict[str, str]:
        """The other columns that are in use, each with the key that names it."""
        columns = dict.fromkeys(map(str, self.where or ()), "where")
        columns |= dict.fromkeys(self.features or (), "features")
        if self.trials is not None and self.fixed_trials is None:
            columns[self.trials] = "trials"
        columns |= {self.se_column: "se_column"} if self.se_column else {}
        return columns | self._conditions

    @property
    def block_columns(self) -> list[str]:
        columns = self.block_column
        return [columns] if isinstance(columns, str) else columns or []

    @property
    def _conditions(self) -> dict[str, str]:
        """The columns that say how a row was measured, each with the key that names it."""
        columns = dict.fromkeys(self.block_columns, "block_column")
        named = {self.step_column: "step_column", self.status_column: "status_column"}
        return columns | {name: named_by for name, named_by in named.items() if name}

    def for_header(self, header: Sequence[str]) -> Self:
        """Return the keys with each pattern among the features, such as params_*, spelled out."""
        if not self.features:
            return self
        features: list[str] = []
        for name in self.features:
            matches = [title for title in header if "*" in name and fnmatchcase(title, name)]
            features += matches or [name]
        return replace(self, features=list(dict.fromkeys(features)))

    def key_of(self, role: str) -> str:
        """Return the key that names the column of the task, of the arm or of the reward."""
        return f"{'successes' if role == 'reward' and self.successes_column else role}_column"
