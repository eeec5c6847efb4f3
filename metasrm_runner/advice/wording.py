"""What is reported of the task at hand: its arms as tables, and the advice in words."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from metasrm_runner.advice.diagnostics import arm_means, shows_units
from metasrm_runner.advice.known_arms import spelled
from metasrm_runner.advice.live_task import LiveTask
from metasrm_runner.advice.model.constants import ENDS
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.results.analysis.text_table import TextTable, fill, one_line

if TYPE_CHECKING:
    from pandas import DataFrame


_MOST_ROWS = 20
_BUDGETS_SHOWN = 4
_ENDS = {"low": "Low", "high": "High"}
_OF_ARMS = {
    "measurements": "Measured",
    "failures": "Failed",
    "observed": "Observed",
    "estimate": "Estimate",
    **_ENDS,
    "chance_best": "Chance best",
}
_OF_DIFFERENCES = {"difference": "Difference", **_ENDS, "chance_better": "Chance better"}


def arm_table(task: LiveTask) -> DataFrame:
    """Return a row for each arm on offer: the best estimate first, and those ruled out last."""
    answers, sign = task.answers, task.history.metric.sign
    counts, failures = np.zeros((2, len(task.arms)))
    for each in task.told:
        counts[task.places[each.arm]] += np.fmax(each.trials, 1)
        failures[task.places[each.arm]] += each.reward == -np.inf
    columns = {
        "measurements": counts.astype(int),
        **_interval(task, "estimate", _estimates(task), answers.draws),
        "chance_best": answers.chances,
        "observed": sign * _observed(task) + 0.0,
        "failures": failures.astype(int),
    }
    return _frame(task, columns, task.offered)


def difference_table(task: LiveTask, control: str) -> DataFrame:
    """Return a row for each other arm on offer, with its difference from the control."""
    answers, place, estimates = task.answers, task.places[control], _estimates(task)
    gaps = answers.gaps(place)
    columns = {
        **_interval(task, "difference", estimates - estimates[place], gaps),
        "chance_better": answers.is_offered * (gaps > 0).mean(axis=0),
    }
    return _frame(task, columns, task.offered - {control})


def expected_regret(task: LiveTask) -> float:
    """Return how far the pick is expected to fall short of the best arm, or NaN without units."""
    return task.answers.expected_regret if shows_units(task) else np.nan


def _interval(task: LiveTask, name: str, estimates: Floats, draws: Floats) -> dict[str, Floats]:
    """Return the estimates and their draws' 95% interval, in the metric's own sign."""
    sign = task.history.metric.sign
    with np.errstate(invalid="ignore"):  # an arm that has only failed lies at −∞
        low, high = np.quantile(sign * draws, ENDS, axis=0)
    is_certain = task.is_exact & (low == high)
    is_shown = is_certain | (shows_units(task) & (low < high))
    ends = np.where(is_shown, np.where(is_certain, sign * estimates, [low, high]), np.nan)
    columns = np.where(task.answers.is_offered, [sign * estimates, *ends], np.nan) + 0.0
    return dict(zip((name, "low", "high"), columns, strict=True))


def _frame(task: LiveTask, columns: dict[str, Any], arms: set[str]) -> DataFrame:
    import pandas

    answers, table = task.answers, pandas.DataFrame({"arm": list(task.arms), **columns})
    if task.is_exact:  # the ranking would have the measured arms first
        places = np.where(answers.is_offered, -_estimates(task), np.nan)
    else:
        places = np.full(len(table), len(table))
        places[answers.ranking] = range(len(answers.ranking))
    order = np.lexsort((places, ~answers.is_offered))
    is_shown = [arm in arms for arm in task.arms]
    return table.take([place for place in order if is_shown[place]]).reset_index(drop=True)


def _estimates(task: LiveTask) -> Floats:
    """Return each arm's estimate. Until something shows the units, that is only its own mean."""
    if shows_units(task):
        return task.answers.estimates
    return arm_means(task)


def _observed(task: LiveTask) -> Floats:
    """Return the mean of each arm's results as they were told, without its failed runs."""
    rows, means = task.as_told, np.full(len(task.arms), np.nan)
    arms, own = rows.take(np.isfinite(rows.rewards)).plain_means(task.history.metric.sign)
    means[arms] = own
    return means


def advice_in_words(answer: dict[str, Any], labels: Mapping[str, str]) -> str:
    """Return the text for an answer that --json would print. Some arms have short `labels`."""
    arms, pick = answer["arms"], answer["pick"]
    pulls = Counter(answer["next"]).most_common()

    def in_full(arm: str) -> str:
        settings = answer.get("settings", {}).get(arm, {})
        values = spelled(list(settings), tuple(settings.values()))
        return one_line(arm if not values else values if arm in labels else f"{arm} ({values})")

    measured, task = answer["measurements"], answer["task"]
    so_far = "1 measurement" if measured == 1 else f"{measured:,} measurements"
    better = "Lower" if answer["minimize"] else "Higher"
    which = f"Task {task}" if task else "This task"
    lines = [fill(f"{which}, with {so_far} so far. {better} is better.")]
    for arm, count in pulls:  # a line that names an arm is not wrapped, so that it can be copied
        lines.append(f"Measure next: {in_full(arm)}" + (f" × {count:,}" if count > 1 else ""))
    if not pulls:
        lines.append("Nothing is left to measure: every arm has an exact result, or is pending.")
    chance = next(chance_in_words(row, "chance_best") for row in arms if row["arm"] == pick)
    lines.append(f"Best so far: {in_full(pick)} (chance of being the best: {chance})")
    if top := [labels.get(arm, arm) for arm in answer.get("top", ())]:
        lines.append(fill(f"The best {len(top)}: {('; ' if labels else ', ').join(top)}"))
    lines.append(fill(_gain(answer["expected_regret"])))

    named = {pick, *answer.get("top", ()), *(arm for arm, _ in pulls[:_MOST_ROWS])}
    note = "Observed is the arm's plain mean. Low and high bound a 95% interval for its true mean."
    tables = _table(arms, _OF_ARMS, named, labels, note)
    if "against" in answer:
        control = labels.get(answer["control"], answer["control"])
        note = f"A difference is the arm's mean less that of {control}, with its 95% interval."
        tables += _table(answer["against"], _OF_DIFFERENCES, named, labels, note)
    return "\n".join(["", *lines, *tables])


def _table(
    rows: list[dict[str, Any]],
    titles: dict[str, str],
    named: set[str],
    labels: Mapping[str, str],
    note: str,
) -> list[str]:
    """Return the lines for the first rows and any that are `named`. The last column is a chance."""
    shown = [row for i, row in enumerate(rows) if i < _MOST_ROWS or row["arm"] in named]
    titles = {
        key: title
        for key, title in titles.items()
        if key != "failures" or any(row[key] for row in rows)
    }
    counts = [key for key in titles if key in ("measurements", "failures")]
    *values, chance = (key for key in titles if key not in counts)
    digits = _digits([row[key] for row in shown for key in values])
    cells = [
        [
            labels.get(row["arm"], row["arm"]),
            *(f"{row[key]:,}" for key in counts),
            *(_number(row[key], digits) for key in values),
            chance_in_words(row, chance),
        ]
        for row in shown
    ]
    if len(shown) < len(rows):
        note += f" --json lists the other {len(rows) - len(shown):,} arms."
    return ["", TextTable("", ["Arm", *titles.values()], cells).plain(), "", fill(note)]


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
    table = TextTable("", header, rows)
    return "\n".join(["", table.plain(), "", fill(note), "", fill(answer["verdict"])])


def _gain(regret: float) -> str:
    """Return a sentence on the pick's expected regret."""
    if math.isnan(regret):
        return "Nothing shows yet how much more measuring could gain."
    if not regret:
        return "More measuring is not expected to gain anything."
    rounded = float(f"{regret:.2g}")
    words = f"{rounded:,g}" if rounded < 100 else _number(rounded, 2)
    return f"More measuring could gain at most about {words} over that pick, on average."


def chance_in_words(row: dict[str, Any], column: str) -> str:
    """Return the chance in percent, and never 100% for an arm that is still uncertain."""
    is_sure = row["low"] == row["high"] and row[column] == 1
    return ">99%" if row[column] >= 0.995 and not is_sure else f"{row[column]:.0%}"


def _with_ends(row: dict[str, Any], column: str, prefix: str) -> str:
    """Return a share in percent, with the ends that the columns prefix + low and high give it."""
    value, low, high = (100 * row[name] for name in (column, f"{prefix}low", f"{prefix}high"))
    return f"{value:z.1f} ({low:z.1f} to {high:z.1f})"


def _number(value: float, digits: int) -> str:
    if 10**digits <= abs(value) + 0.5 < 1e15:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if math.isfinite(value) else "n/a"


def _digits(cells: list[float]) -> int:
    """Return enough digits to tell apart values that share a high level."""
    values = [each for each in cells if each and math.isfinite(each)]
    if len(set(values)) < 2:
        return 4
    level = max(map(abs, values)) / (max(values) - min(values))
    return min(10, 3 + max(0, math.ceil(math.log10(level))))
