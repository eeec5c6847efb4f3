"""Results as tables: at the end of a run, in a notebook, or in Markdown or LaTeX for a paper."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from metasrm_runner.core.errors import ConfigError, warning
from metasrm_runner.results.analysis.comparison import (
    Curve,
    is_number,
    key_in_words,
    panels_of,
    show,
    without_shared_settings,
)
from metasrm_runner.results.analysis.curves import settle, total
from metasrm_runner.results.analysis.metrics import METRICS, is_summed
from metasrm_runner.results.analysis.statistics import Estimate
from metasrm_runner.results.analysis.summary import Score, Standing, merit, scores
from metasrm_runner.results.analysis.text_table import TextTable, as_markdown, number, with_interval
from metasrm_runner.results.analysis.tuning import winners
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.reading import Series

_SHARE_HEADERS = {"relative": "Relative regret", "rank": "Rank regret", "error": "Wrong picks"}
_ONE_RULE = "The same pulls are judged here under one common rule, the posterior mean"

_LEAST_TASKS = 3  # of two, one always carries most


def standings_tables(standings: Sequence[Standing]) -> Iterator[TextTable]:
    """Yield the summary's tables, problem by problem."""
    seeds_differ = len({standing.record.seeds for standing in standings}) > 1
    for problem, group in groupby(standings, key=lambda standing: standing.problem):
        rows = list(group)
        yield _ranking(problem, "regret", [(row.curve, row.own) for row in rows], seeds_differ)
        # Runs that differ only in their rule made the same pulls, and are listed once.
        common = {
            (r.curve.algorithm, r.record.remark): (r.curve, r.common) for r in rows if r.common
        }
        if common:
            title = f"{problem}. {_ONE_RULE}"
            if any(row.record.base is None for row in rows):
                title += "; baselines keep their own"
            yield _ranking(title, "regret", common.values(), seeds_differ).without("Rule")
        if rows[0].record.arm_names:
            yield _shares(problem, rows)


def footnote(standings: Sequence[Standing], has_differences: bool = True, metric: str = "") -> str:
    """Return sentences on what the intervals are over, on tuned values, and on any caveats."""
    series = [standing.curve.members[0] for standing in standings]
    has_rates = metric == "error" if metric else any(each.record.arm_names for each in series)
    parts = _intervals(standings, has_differences, has_rates), winners(series), *caveats(standings)
    return " ".join(filter(None, parts))


def caveats(standings: Sequence[Standing]) -> list[str]:
    """Return what a reader of these numbers should know, each thing once and as a sentence."""
    stored = [each for standing in standings for each in standing.record.caveats]
    found = dict.fromkeys([*stored, *dominant_tasks([each.curve.members[0] for each in standings])])
    return [each if each.endswith((".", "?")) else f"{each}." for each in found]


def _intervals(standings: Sequence[Standing], has_differences: bool, has_rates: bool) -> str:
    counts = {standing.record.seeds for standing in standings}
    seeds = f"{max(counts, default=0):,} seeds" if len(counts) < 2 else "each row's seeds"
    are_tables = {bool(standing.record.arm_names) for standing in standings}
    if are_tables != {True} and max(counts, default=0) < 2:
        return "One seed, so no interval."
    over, unit = seeds, "seed"
    if are_tables == {True}:
        over, unit = f"the table's tasks, each averaged over {seeds}", "task"
    elif True in are_tables:
        over, unit = f"{seeds}, or for a table over its tasks", "seed or task"
    sign = "± or a range in brackets" if has_rates else "±"
    if has_differences and any(each.own.behind for each in standings):
        return f"{sign} is the 95% interval over {over}; differences are paired by {unit}."
    return f"{sign} is the 95% interval over {over}."


def metric_tables(series: Sequence[Series], metric: str, rule: str | None) -> Iterator[TextTable]:
    """Yield a table of one metric for each problem."""
    seeds_differ = len({each.record.seeds for each in series}) > 1
    for panel in panels_of([each.under(rule) for each in series] if rule else series):
        scored = zip(panel.curves, scores(panel.curves, metric, rule), strict=True)
        yield _ranking(panel.title, metric, scored, seeds_differ)


def _ranking(
    title: str, metric: str, scored: Iterable[tuple[Curve, Score]], seeds_differ: bool
) -> TextTable:
    """Return the algorithms on one problem, best first, without the columns that say nothing."""
    total = METRICS[metric].total.capitalize()
    header = "Algorithm", "Rule", total, "Per task", "Behind best", "Seeds"
    rows = [
        [
            curve.algorithm + curve.record.remark,
            curve.record.rule.replace("_", " "),
            with_interval(score.total),
            number(score.total.mean / curve.record.tasks),
            with_interval(score.behind),
            f"{curve.record.seeds:,}",
        ]
        for curve, score in sorted(scored, key=lambda pair: merit(pair[1].total))
    ]
    table = TextTable(title, header, rows, text_columns=2)
    table = table.without("Rule") if metric == "cumulative" else table
    table = table if len(rows) > 1 else table.without("Behind best")
    return table if seeds_differ else table.without("Seeds")


def _shares(problem: str, standings: list[Standing]) -> TextTable:
    """Return the table of the metrics that are shares, which suit a replay's unlike tasks."""
    names = [name for name in _SHARE_HEADERS if all(name in each.shares for each in standings)]
    rows = [
        [each.curve.name, *(with_interval(each.shares[name], 100) for name in names)]
        for each in standings
    ]
    header = ["Algorithm", *(_SHARE_HEADERS[name] for name in names)]
    title = f"{problem}. In percent, with every task counting alike whatever its units"
    return TextTable(title, header, rows)


def for_a_paper(table: TextTable) -> TextTable:
    """Return the table narrow enough for one column: a rule that all rows share joins the title."""
    if "Meta simple regret" in table.header:
        table = table.without("Per task")
    rules = {row[1] for row in table.rows}
    if "Rule" not in table.header or len(rules - {"own"}) > 1:
        return table
    own = "; baselines use their own" if "own" in rules else ""
    title = table.title + "".join(f". Rule: {rule}{own}" for rule in rules - {"own"})
    return replace(table.without("Rule"), title=title)


def dominant_tasks(series: Sequence[Series]) -> Iterator[str]:
    """Yield a warning for each problem in which one task carries most of an algorithm's regret."""
    replays = [each for each in series if each.record.arm_names and each.record.seeds]
    for panel in panels_of(replays):
        share, task, name = max((*_largest_share(c.members[0]), c.name) for c in panel.curves)
        if share > 0.5:
            yield warning(
                f"in {panel.title}, one task, {task}, carries {share:.0%} of the simple "
                f"regret of {name}. Judge by relative or rank regret, where all tasks count alike."
            )


def _largest_share(series: Series) -> tuple[float, str]:
    """Return the largest share of the simple regret that one task has, and that task's name."""
    names, played = series.tasks_played
    totals = np.bincount(played.ravel(), series.regret()[1].ravel())
    if len(totals) < _LEAST_TASKS or not totals.any():
        return 0.0, ""
    return totals.max() / totals.sum(), names[totals.argmax()]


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
    are_numbers = all(map(is_number, found.values()))
    values = sorted(found, key=found.__getitem__) if are_numbers else [*found]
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
    note = "The lowest mean in each column is bold. " if lowest else ""
    note += footnote(standings, False, view.metric)
    return TextTable(title, header, rows, len(names), frozenset(lowest)), note


def _estimates(curve: Curve, key: str, values: list[str], view: View) -> list[Estimate | None]:
    """Return an algorithm's estimate at each value. If it lacks the key, all are the same."""
    members = {show(each.record.settings.get(key)): each for each in curve.members}
    if key not in curve.record.settings:
        members = dict.fromkeys(values, curve.members[0])
    estimates = (total(members[value], view) if value in members else None for value in values)
    return [each if each and math.isfinite(each.mean) else None for each in estimates]
