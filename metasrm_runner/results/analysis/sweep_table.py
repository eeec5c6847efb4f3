"""One table across a sweep: a row for each algorithm, and a column for each value of one key."""

import math
from collections.abc import Sequence
from dataclasses import replace

from metasrm_runner.results.analysis.comparison import Curve, Panel, panels_of, split_titles
from metasrm_runner.results.analysis.curves import resolve_view, total
from metasrm_runner.results.analysis.metrics import METRICS, is_summed
from metasrm_runner.results.analysis.notes import footnote, linked_keys_note, shared_rule
from metasrm_runner.results.analysis.ranking import scores
from metasrm_runner.results.analysis.settings import show, symbol_of, values_of
from metasrm_runner.results.analysis.text_table import TextTable, with_interval
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.series import Series


def sweep_table(all_series: Sequence[Series], view: View) -> tuple[TextTable, str]:
    """Return the table and its note. Problems that differ in other keys stand under one another."""
    records = [series.record for series in all_series]
    view = resolve_view(replace(view, kind="final"), records)
    key = str(view.against)
    values = [show(value) for value in values_of(key, records)]
    panels = panels_of(all_series, key)
    problem_names, shared_settings = split_titles([panel.title for panel in panels])

    header = ["Problem", "Algorithm"]
    text_columns = len(header)
    header += [f"{symbol_of(key)} = {value}" for value in values]
    rows: list[list[str]] = []
    bold = set()
    for panel, problem in zip(panels, problem_names, strict=True):
        first_row = len(rows)
        rows += [[problem, _row_name(curve)] for curve in panel.curves]
        for column, value in enumerate(values, start=text_columns):
            for row, (text, is_bold) in enumerate(_column(panel, value, view), start=first_row):
                rows[row].append(text)
                if is_bold:
                    bold.add((row, column))

    problem = str(panels[0].title) if len(panels) == 1 else shared_settings
    table = TextTable(_title(problem, records, view), header, rows, text_columns, frozenset(bold))
    if len(panels) == 1:
        table = table.without("Problem")
    curves = [curve for panel in panels for curve in panel.curves]
    note = footnote(all_series, has_differences=False, has_rates=view.metric == "error")
    return table, " ".join([note, *linked_keys_note(curves, key)])


def _row_name(curve: Curve) -> str:
    """Return a curve's name, with a remark if any of its members lacks seeds."""
    remarks = [member.record.remark for member in curve.members if member.record.remark]
    return curve.name + (remarks[0] if remarks else "")


def _column(panel: Panel, value: str, view: View) -> list[tuple[str, bool]]:
    """Return each curve's cell at one value of the swept key, and whether the cell is bold."""
    key = str(view.against)
    rivals = {}  # by row
    for row, curve in enumerate(panel.curves):
        if key not in curve.record.settings:  # this algorithm is the same at every value
            rivals[row] = curve.series
        elif value in curve.by_value(key):
            rivals[row] = curve.by_value(key)[value]

    cells = [("n/a", False)] * len(panel.curves)
    if not rivals:
        return cells
    factor = 100 if METRICS[view.metric].is_share else 1
    rival_scores = scores(list(rivals.values()), view.metric, view.rule)
    for (row, series), score in zip(rivals.items(), rival_scores, strict=True):
        estimate = total(series, view)
        if math.isfinite(estimate.mean):
            cells[row] = with_interval(estimate, factor), score.is_leader
    return cells


def _title(problem: str, records: Sequence[Record], view: View) -> str:
    metric = METRICS[view.metric]
    if is_summed(view):
        title = metric.total
    elif metric.is_share:
        title = f"{metric.name} in percent"
    else:
        title = f"{metric.name} per task"
    title = title.capitalize()
    if problem:
        title += f" on {problem}"
    if rule := shared_rule(records, view.metric):
        title += f". Rule: {rule}"
    return title
