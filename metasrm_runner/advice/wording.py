"""The advice and a backtest as the text that metasrm-suggest prints."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING

from metasrm_runner.advice.labels import format_settings
from metasrm_runner.results.analysis.text_table import TextTable, fill, one_line
from metasrm_runner.tables.names import counted

if TYPE_CHECKING:
    from pandas import DataFrame

    from metasrm_runner.advice.consultation import Advice

_MAX_ROWS = 20  # of a table of arms, besides the arms that the advice names
_BUDGETS_SHOWN = 4  # of a backtest
_TITLES = {
    "measurements": "Measured",
    "failures": "Failed",
    "observed": "Observed",
    "estimate": "Estimate",
    "difference": "Difference",
    "low": "Low",
    "high": "High",
    "chance_best": "Chance best",
    "chance_better": "Chance better",
}


def advice_in_words(advice: Advice, labels: Mapping[str, str]) -> str:
    """Return the advice as a few sentences, and then its tables.

    `labels` has a short label for each arm that has no name but its settings.
    """
    pull_counts = Counter(advice.next_pulls).most_common()
    most_pulled = [arm for arm, _ in pull_counts[:_MAX_ROWS]]
    named_arms = {advice.pick, *(advice.top or ()), *most_pulled}

    paragraphs = ["\n".join(_sentences(advice, pull_counts, labels))]
    counts = ["measurements", "failures"] if advice.arms.failures.any() else ["measurements"]
    paragraphs += _table_with_note(
        advice.arms,
        count_columns=counts,
        value_columns=["observed", "estimate", "low", "high"],
        chance_column="chance_best",
        named_arms=named_arms,
        labels=labels,
        note="Observed is the arm's plain mean. The estimate also draws on the other arms and "
        "tasks. Low and high bound a 95% interval for the arm's true mean.",
    )
    if advice.against is not None:
        control = advice.against.attrs["control"]
        paragraphs += _table_with_note(
            advice.against,
            count_columns=[],
            value_columns=["difference", "low", "high"],
            chance_column="chance_better",
            named_arms=named_arms,
            labels=labels,
            note=f"A difference is the arm's mean less that of {labels.get(control, control)}, "
            "with its 95% interval.",
        )
    return "\n\n".join(paragraphs)


def backtest_in_words(backtest: DataFrame, minimize: bool) -> str:
    """Return a backtest's table at a few budgets, which include the full one, and its verdict."""
    budgets = sorted(set(backtest.measurements), reverse=True)
    stride = math.ceil(len(budgets) / _BUDGETS_SHOWN)
    shown = backtest[backtest.measurements.isin(budgets[::stride])]

    rows = []
    for row in shown.sort_values("measurements", kind="stable").itertuples():
        regret = _percent_with_interval(row.relative_regret, row.low, row.high)
        difference = ""
        if row.method != "advice":
            ends = row.difference_low, row.difference_high
            difference = _percent_with_interval(row.difference, *ends)
        rank_regret = f"{100 * row.rank_regret:.1f}"
        rows.append([row.method, f"{row.measurements:,}", regret, rank_regret, difference])

    header = "Method", "Budget", "Relative regret", "Rank regret", "Minus the advice's"
    note = (
        f"A task's best arm is the one with the {'lowest' if minimize else 'highest'} mean. Regret "
        "runs from 0 for that arm to 100 for the worst, by value or by rank. The portfolio tries "
        "the arms that together did best in the other tasks. Brackets hold 95% intervals over the "
        f"{backtest.attrs['tasks']:,} tasks. The verdict needs a wider margin, since the tasks "
        "share their histories."
    )
    table = TextTable("", header, rows).plain()
    return "\n\n".join([table, fill(note), fill(backtest.attrs["verdict"])])


def direction_in_words(minimize: bool) -> str:
    return "Lower is better." if minimize else "Higher is better."


def chances_in_words(table: DataFrame, column: str) -> list[str]:
    """Return a column of chances in percent. Only an arm that is beyond doubt gets 0% or 100%."""
    words = []
    for chance, low, high in zip(table[column], table.low, table.high, strict=True):
        has_interval = low < high  # false for an exact result, and for an arm that is ruled out
        if chance >= 0.995 and (has_interval or chance < 1 or math.isnan(low)):
            words.append(">99%")
        elif chance <= 0.005 and (has_interval or chance > 0):
            words.append("<1%")
        else:
            words.append(f"{chance:.0%}")
    return words


def _sentences(
    advice: Advice, pull_counts: list[tuple[str, int]], labels: Mapping[str, str]
) -> list[str]:
    """Return the lines above the tables. One that names an arm is not wrapped, for copying."""
    task = f"Task {advice.task}" if advice.task else "This task"
    measurements = counted(advice.measurements, "measurement")
    direction = direction_in_words(advice.minimize)
    lines = [fill(f"{task}, with {measurements} so far. {direction}")]

    for arm, count in pull_counts:
        line = f"Measure next: {_arm_in_full(arm, advice, labels)}"
        if count > 1:
            line += f" × {count:,}"
        lines.append(line)
    if not pull_counts:
        lines.append("Nothing is left to measure: every arm has an exact result, or is pending.")

    pick = _arm_in_full(advice.pick, advice, labels)
    (chance,) = chances_in_words(advice.arms[advice.arms.arm == advice.pick], "chance_best")
    lines.append(f"Best so far: {pick} (chance of being the best: {chance})")
    if advice.top:
        separator = "; " if labels else ", "  # a label has commas of its own
        names = separator.join(labels.get(arm, arm) for arm in advice.top)
        lines.append(fill(f"The best {len(advice.top)}: {names}"))
    lines.append(fill(_regret_in_words(advice.expected_regret)))
    return lines


def _arm_in_full(arm: str, advice: Advice, labels: Mapping[str, str]) -> str:
    """Return an arm's name, its settings with all their digits, or both."""
    settings = advice.settings.get(arm, {})
    settings_text = format_settings(list(settings), tuple(settings.values()))
    if not settings_text:
        return one_line(arm)
    if arm in labels:  # its name would only repeat the settings
        return one_line(settings_text)
    return one_line(f"{arm} ({settings_text})")


def _regret_in_words(regret: float) -> str:
    if math.isnan(regret):
        return "Nothing shows yet how much more measuring could gain."
    if regret == 0:
        return "More measuring is not expected to gain anything."
    rounded = float(f"{regret:.2g}")
    amount = f"{rounded:,g}" if rounded < 100 else _format_number(rounded, digits=2)
    return f"More measuring could gain at most about {amount} over that pick, on average."


def _table_with_note(
    table: DataFrame,
    *,
    count_columns: list[str],
    value_columns: list[str],
    chance_column: str,
    named_arms: Collection[str],
    labels: Mapping[str, str],
    note: str,
) -> list[str]:
    """Return two paragraphs: a table's first rows with those of the `named_arms`, and a note."""
    shown = table[(table.index < _MAX_ROWS) | table.arm.isin(named_arms)]
    digits = _digits_needed(shown[value_columns].to_numpy().ravel())

    columns = [[labels.get(arm, arm) for arm in shown.arm]]
    for name in count_columns:
        columns.append([f"{count:,}" for count in shown[name]])
    for name in value_columns:
        columns.append([_format_number(value, digits) for value in shown[name]])
    columns.append(chances_in_words(shown, chance_column))

    header = ["Arm"] + [_TITLES[name] for name in (*count_columns, *value_columns, chance_column)]
    rows = list(zip(*columns, strict=True))
    if len(shown) < len(table):
        note += f" --json lists the other {len(table) - len(shown):,} arms."
    return [TextTable("", header, rows).plain(), fill(note)]


def _percent_with_interval(share: float, low: float, high: float) -> str:
    return f"{100 * share:z.1f} ({100 * low:z.1f} to {100 * high:z.1f})"


def _format_number(value: float, digits: int) -> str:
    """Return a number with so many significant digits, but 12,345 in full and not as 1.23e+04."""
    if not math.isfinite(value):
        return "n/a"
    needs_more_digits = abs(value) + 0.5 >= 10**digits
    if needs_more_digits and abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".")


def _digits_needed(numbers: Iterable[float]) -> int:
    """Return three significant digits, and more for numbers as close as 1001 and 1002."""
    values = {number for number in numbers if number != 0 and math.isfinite(number)}
    if len(values) < 2:
        return 4  # there is no range to judge by, so allow one more
    size_over_range = max(map(abs, values)) / (max(values) - min(values))
    shared_digits = max(0, math.ceil(math.log10(size_over_range)))
    return min(3 + shared_digits, 10)
