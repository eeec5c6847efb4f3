"""metasrm-suggest"""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Sequence
from typing import Any

from metasrm_runner.cli.program import exit_status
from metasrm_runner.config.flags import Parser
from metasrm_runner.config.library import Library
from metasrm_runner.console import readable, report
from metasrm_runner.errors import ConfigError

_EXAMPLES = """\
The table is the only store: rows of other tasks are the history, and rows of
NAME are what has been measured so far. Add a row for each new measurement. A
row with an empty reward names a new arm.

examples:
  metasrm-suggest scores.csv --task wine
  metasrm-suggest runs.csv --task wine --count 3 --json env.minimize=true
"""
_MOST_ROWS = 20


def main(argv: Sequence[str] | None = None) -> int:
    def command() -> None:
        parser = Parser("metasrm-suggest", "Say which arm to measure next. Writes nothing.")
        parser.add_argument("table", nargs="?", metavar="TABLE", help="as for env=table")
        parser.add_argument("keys", nargs="*", metavar="env.key=value", help="how to read it")
        parser.add_argument("--task", metavar="NAME", help="the task at hand; it may be new")
        parser.add_argument("--count", type=int, default=1, metavar="N", help="arms to ask for")
        parser.add_argument("--json", action="store_true", help="for programs, with every arm")
        flags = parser.read(argv)
        parser.answer_help(flags, lambda: _EXAMPLES)
        words = [word for word in (flags.table, *flags.keys) if word is not None]
        tables = [word for word in words if not (word.startswith("env.") and "=" in word)]
        if len(tables) != 1 or flags.task is None:
            raise ConfigError("expected one table and --task NAME, and then only env.key=value")
        keys = _keys([word for word in words if word not in tables])
        advice = _advice(tables[0], readable(flags.task), flags.count, keys)
        print(json.dumps(advice, allow_nan=False) if flags.json else _in_words(advice))

    return exit_status(command, argv)


def _keys(arguments: list[str]) -> dict[str, Any]:
    if not arguments:
        return {}
    from metasrm_runner.config.overrides import parse_override

    overrides = [parse_override(argument, Library()) for argument in arguments]
    for each in overrides:
        if len(each.values) > 1 or each.key == "env.path":
            raise ConfigError(f"{each.key}: advice is for one table, read in one way")
    return {each.key: each.values[0] for each in overrides}


def _advice(table: str, task: str, count: int, keys: dict[str, Any]) -> dict[str, Any]:
    from metasrm_runner.api.advisor import Advisor

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        advisor = Advisor(table, keys.pop("env.minimize", False), task=task, **keys)
    for note in (*advisor.notes, *(f"Warning: {each.message}" for each in caught)):
        report(note)
    arms = [
        {
            key: None if isinstance(cell, float) and not math.isfinite(cell) else cell
            for key, cell in row.items()
        }
        for row in advisor.arms.to_dict("records")
    ]
    return {"task": task, "next": advisor.ask(count), "pick": advisor.recommend(), "arms": arms}


def _in_words(advice: dict[str, Any]) -> str:
    from metasrm_runner.tables.table import Table, fill

    arms, named = advice["arms"], {*advice["next"], advice["pick"]}
    shown = [row for i, row in enumerate(arms) if i < _MOST_ROWS or row["arm"] in named]
    digits = _digits([row[key] for row in shown for key in ("estimate", "low", "high")])
    rows = [
        [
            *(row["arm"], str(row["measurements"])),
            *(
                "n/a" if row[key] is None else f"{row[key]:#.{digits}g}".rstrip(".")
                for key in ("estimate", "low", "high")
            ),
            f"{row['chance_best']:.0%}",
        ]
        for row in shown
    ]
    measured = sum(row["measurements"] for row in arms)
    chance = next(row["chance_best"] for row in arms if row["arm"] == advice["pick"])
    header = "Arm", "Measured", "Estimate", "Low", "High", "Chance best"
    rest = f" --json lists the other {len(arms) - len(shown):,} arms." * (len(shown) < len(arms))
    lines = [
        "",
        fill(f"Task {advice['task']}, with {measured:,} measurement{'s' * (measured != 1)} so far"),
        *(fill(f"Measure next: {arm}") for arm in advice["next"]),
        fill(f"Best so far: {advice['pick']} (chance of being the best: {chance:.0%})"),
        *("", Table("", header, rows).plain(), ""),
        fill(f"Low and high bound a 95% interval for the arm's true mean.{rest}"),
    ]
    return "\n".join(lines)


def _digits(cells: list[float | None]) -> int:
    """Enough to tell apart values that share a high level."""
    values = [each for each in cells if each]
    if len(set(values)) < 2:
        return 4
    level = max(map(abs, values)) / (max(values) - min(values))
    return min(10, 3 + max(0, math.ceil(math.log10(level))))
