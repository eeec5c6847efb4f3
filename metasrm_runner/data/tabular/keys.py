"""The keys that say where a table is and how to read it. conf/env/table.yaml explains each."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal


@dataclass(frozen=True, kw_only=True)
class ReadingKeys:
    path: Path
    layout: Literal["auto", "long", "wide"] = "auto"
    task_column: str | list[str] = "task"
    arm_column: str | list[str] = "arm"
    reward_column: str = "reward"
    ignore_columns: list[str] | None = None
    where: dict[str, Any] | None = None
    file_is: Literal["arm", "task"] | None = None
    sheet: str | None = None
    decimal: Literal["auto", "point", "comma"] = "auto"
    encoding: str | None = None
