"""The tables that end a run, and that stand for its results in a notebook or a paper."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from metasrm_runner.results.analysis.comparison import Curve, panels_of
from metasrm_runner.results.analysis.metrics import METRICS
from metasrm_runner.results.analysis.summary import Score, Standing, merit, scores
from metasrm_runner.results.analysis.text_table import TextTable, number, with_interval
from metasrm_runner.results.analysis.tuning import winners
from metasrm_runner.results.analysis.warnings import dominant_tasks
from metasrm_runner.results.store.reading import Series

_SHARE_HEADERS = {"relative": "Relative regret", "rank": "Rank regret", "error": "Wrong picks"}
_ONE_RULE = "The same pulls are judged here under one common rule, the posterior mean"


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
