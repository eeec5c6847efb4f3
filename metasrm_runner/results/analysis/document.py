"""Results as tables for a document, in Markdown or LaTeX."""

import math
from collections.abc import Sequence
from dataclasses import replace

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.analysis.comparison import (
    Curve,
    is_number,
    key_in_words,
    panels_of,
    show,
    without_shared_settings,
)
from metasrm_runner.results.analysis.curves import settle, total
from metasrm_runner.results.analysis.escaping import as_markdown
from metasrm_runner.results.analysis.metrics import METRICS, is_summed
from metasrm_runner.results.analysis.statistics import Estimate
from metasrm_runner.results.analysis.summary import Standing
from metasrm_runner.results.analysis.summary_tables import (
    footnote,
    for_a_paper,
    metric_tables,
    standings_tables,
)
from metasrm_runner.results.analysis.text_table import TextTable, with_interval
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.reading import Series


def document(
    series: Sequence[Series], standings: Sequence[Standing], view: View, format: str, name: str
) -> str:
    """Return the tables that a view describes. A `name` replaces their usual LaTeX label."""
    if format not in ("latex", "markdown"):
        raise ConfigError(f"a table's format must be latex or markdown, got {format!r}")
    if view.against or view.per_task:
        table, note = sweep_table(series, view, standings)
        tables = [table]
    elif view.rule or view.metric != "regret":
        tables = list(metric_tables(series, view.metric, view.rule))
        note = footnote(standings, metric=view.metric)
    else:
        tables, note = list(standings_tables(standings)), footnote(standings)
    if format == "markdown":
        return "\n\n".join([*(table.markdown() for table in tables), as_markdown(note)])
    envs = dict.fromkeys(each.record.env for each in series)
    name = name or "-".join(filter(None, [*envs, view.metric, view.against]))
    floats = (
        for_a_paper(table).latex(note, f"{name}-{number}" if len(tables) > 1 else name)
        for number, table in enumerate(tables, start=1)
    )
    return "\n\n".join([r"% Needs \usepackage{booktabs}.", *floats])


def sweep_table(
    series: Sequence[Series], view: View, standings: Sequence[Standing]
) -> tuple[TextTable, str]:
    """Return the table and its note. Problems that differ in other keys stand under one another."""
    key = settle(replace(view, kind="final"), series).against or ""
    series = [each.under(view.rule) for each in series] if view.rule else series
    found = {show(s[key]): s[key] for each in series if key in (s := each.record.settings)}
    values = (
        sorted(found, key=found.__getitem__) if all(map(is_number, found.values())) else [*found]
    )
    panels = panels_of(series, key)
    places, shared = without_shared_settings([panel.title for panel in panels])
    names = ["Problem", "Algorithm"][len(panels) == 1 :]
    rows: list[list[str]] = []
    lowest = set()
    for panel, place in zip(panels, places, strict=True):
        cells = [_estimates(curve, key, values, view) for curve in panel.curves]
        for column, estimates in enumerate(zip(*cells, strict=True), start=len(names)):
            least = min((each.mean for each in estimates if each), default=None)
            best = (row for row, each in enumerate(estimates) if each and each.mean == least)
            lowest |= {(len(rows) + row, column) for row in best if len(cells) > 1}
        for curve, own in zip(panel.curves, cells, strict=True):
            remark = max(each.record.remark for each in curve.members)
            factor = 100 if METRICS[view.metric].is_share else 1
            numbers = (with_interval(each, factor) if each else "n/a" for each in own)
            rows.append([*[place, curve.name + remark][-len(names) :], *numbers])

    metric, words = METRICS[view.metric], key_in_words(key)
    unit = "in percent" if metric.is_share else "per task"
    what = metric.total if is_summed(view) else f"{metric.name} {unit}"
    problem = panels[0].title if len(panels) == 1 else shared
    title = f"{what.capitalize()}{problem and ' on '}{problem}"
    rules = {each.record.rule for each in series if each.record.base}
    if len(rules) == 1 and view.metric != "cumulative":
        title += f". Rule: {rules.pop().replace('_', ' ')}"
    symbol = words.rpartition(", ")[2] if ", " in words else key.rpartition(".")[2]
    header = [*names, *(f"{symbol} = {value}" for value in values)]
    note = "The lowest mean in each column is bold. " * bool(lowest) + footnote(
        standings, False, view.metric
    )
    return TextTable(title, header, rows, len(names), frozenset(lowest)), note


def _estimates(curve: Curve, key: str, values: list[str], view: View) -> list[Estimate | None]:
    """Return an algorithm's estimate at each value. If it lacks the key, all are the same."""
    members = {show(each.record.settings.get(key)): each for each in curve.members}
    if key not in curve.record.settings:
        members = dict.fromkeys(values, curve.members[0])
    estimates = (total(members[value], view) if value in members else None for value in values)
    return [each if each and math.isfinite(each.mean) else None for each in estimates]
