"""The answers of metasrm-suggest as text for a person."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

from metasrm_runner.results.analysis.text_table import Table, fill
from metasrm_runner.tables.names import JOINT

_MOST_ROWS = 20
_BUDGETS_SHOWN = 4


def advice_in_words(answer: dict[str, Any]) -> str:
    """Return the sentences and the table of arms for an answer that --json would print."""
    arms, pick = answer["arms"], answer["pick"]
    pulls = Counter(answer["next"]).most_common()
    named = {pick, *answer.get("top", ()), *(arm for arm, _ in pulls[:_MOST_ROWS])}
    shown = [row for i, row in enumerate(arms) if i < _MOST_ROWS or row["arm"] in named]
    digits = _digits([row[key] for row in shown for key in ("estimate", "low", "high")])
    rows = [
        [
            row["arm"],
            f"{row['measurements']:,}",
            *(_number(row[key], digits) for key in ("estimate", "low", "high")),
            _chance(row),
        ]
        for row in shown
    ]

    def described(arm: str) -> str:
        settings = answer.get("settings", {}).get(arm, {}).items()
        values = ", ".join(f"{key}={value}" for key, value in settings if value is not None)
        if not values:
            return arm
        return values if JOINT in arm else f"{arm} ({values})"  # such a name only repeats them

    measured, task = answer["measurements"], answer["task"]
    so_far = "1 measurement" if measured == 1 else f"{measured:,} measurements"
    better = "Lower" if answer["minimize"] else "Higher"
    sentences = [
        f"{f'Task {task}' if task else 'A new task'}, with {so_far} so far. {better} is better."
    ]
    for arm, count in pulls:
        sentences.append(f"Measure next: {described(arm)}" + (f" × {count:,}" if count > 1 else ""))
    if not pulls:
        sentences.append(
            "Nothing is left to measure: every arm has an exact result, or is pending."
        )
    chance = next(_chance(row) for row in arms if row["arm"] == pick)
    sentences.append(f"Best so far: {described(pick)} (chance of being the best: {chance})")
    if "top" in answer:
        sentences.append(f"The best {len(answer['top'])}: {', '.join(answer['top'])}")
    sentences.append(_gain(answer["expected_regret"]))
    table = Table("", ("Arm", "Measured", "Estimate", "Low", "High", "Chance best"), rows)
    note = "Low and high bound a 95% interval for the arm's true mean."
    if len(shown) < len(arms):
        note += f" --json lists the other {len(arms) - len(shown):,} arms."
    return "\n".join(["", *map(fill, sentences), "", table.plain(), "", fill(note)])


def backtest_in_words(answer: dict[str, Any]) -> str:
    """Return a backtest's table at a few budgets, and then its verdict."""
    budgets = sorted({row["measurements"] for row in answer["rows"]})
    shown = budgets[:: -math.ceil(len(budgets) / _BUDGETS_SHOWN)]
    rows = [
        [
            row["method"],
            f"{row['measurements']:,}",
            _with_ends(row, "relative_regret", ""),
            f"{100 * row['rank_regret']:.1f}",
            "" if row["method"] == "advice" else _with_ends(row, "difference", "difference_"),
        ]
        for row in sorted(answer["rows"], key=lambda row: row["measurements"])
        if row["measurements"] in shown
    ]
    header = "Method", "Budget", "Relative regret", "Rank regret", "Beyond the advice's"
    note = (
        f"{'Lower' if answer['minimize'] else 'Higher'} values count as better. Regret is in "
        "percent, where 0 is a task's best arm and 100 its worst. The brackets hold 95% intervals "
        f"over the {answer['tasks']:,} tasks."
    )
    table = Table("", header, rows)
    return "\n".join(["", table.plain(), "", fill(note), "", fill(answer["verdict"])])


def _gain(regret: float) -> str:
    """Return a sentence on the pick's expected regret."""
    if math.isnan(regret):
        return "Nothing shows yet how much more measuring could gain."
    if not regret:
        return "More measuring is not expected to gain anything."
    rounded = float(f"{regret:.2g}")
    return f"More measuring could gain at most about {rounded:,g} over that pick, on average."


def _chance(row: dict[str, Any]) -> str:
    """Return the chance in percent, and never 100% for an arm that is still uncertain."""
    is_sure = row["low"] == row["high"] and row["chance_best"] == 1
    return ">99%" if row["chance_best"] >= 0.995 and not is_sure else f"{row['chance_best']:.0%}"


def _with_ends(row: dict[str, Any], column: str, prefix: str) -> str:
    """Return a share in percent, with the ends that the columns prefix + low and high give it."""
    value, low, high = (100 * row[name] for name in (column, f"{prefix}low", f"{prefix}high"))
    return f"{value:.1f} ({low:.1f} to {high:.1f})"


def _number(value: float, digits: int) -> str:
    return f"{value:#.{digits}g}".rstrip(".") if math.isfinite(value) else "n/a"


def _digits(cells: list[float]) -> int:
    """Return enough digits to tell apart values that share a high level."""
    values = [each for each in cells if each and math.isfinite(each)]
    if len(set(values)) < 2:
        return 4
    level = max(map(abs, values)) / (max(values) - min(values))
    return min(10, 3 + max(0, math.ceil(math.log10(level))))
