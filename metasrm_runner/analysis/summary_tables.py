"""The tables that end a run, and that stand for its results in a notebook or a paper."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

from metasrm_runner.analysis.comparison import panels_of
from metasrm_runner.analysis.metrics import METRICS
from metasrm_runner.analysis.summary import Score, Standing, merit, scores
from metasrm_runner.analysis.text_table import Table, number, with_interval
from metasrm_runner.store.reading import Series

_SHARE_HEADERS = {"relative": "Relative regret", "rank": "Rank regret", "error": "Wrong picks"}
_ONE_RULE = "The same pulls are judged here under one common rule, the posterior mean"


def standings_tables(standings: Sequence[Standing]) -> Iterator[Table]:
    """Yield the summary's tables, problem by problem."""
    seeds_differ = len({standing.record.seeds for standing in standings}) > 1
    for problem, group in groupby(standings, key=lambda standing: standing.problem):
        rows = list(group)
        named = [(row.curve.algorithm + row.record.remark, row) for row in rows]
        lines = [(name, row.record.rule, row.own, row.record.tasks) for name, row in named]
        yield _ranking(problem, "regret", lines, seeds_differ)
        # Runs that differ only in their rule made the same pulls.
        common = {
            name: (name, "", row.common, row.record.tasks) for name, row in named if row.common
        }
        if common:
            own = "; baselines keep their own" * any(row.record.base is None for row in rows)
            yield _ranking(
                f"{problem}. {_ONE_RULE}{own}", "regret", list(common.values()), seeds_differ
            )
        if rows[0].record.arm_names:
            yield _shares(problem, rows)


def footnote(standings: Sequence[Standing]) -> str:
    """Return a sentence on what the intervals are over."""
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
    paired = f"; differences are paired by {unit}" * any(each.own.behind for each in standings)
    return f"± is the 95% interval over {over}{paired}."


def metric_tables(series: Sequence[Series], metric: str, rule: str | None) -> Iterator[Table]:
    """Yield a table of one metric for each problem."""
    for panel in panels_of([each.under(rule) for each in series] if rule else series):
        lines = [
            (
                c.algorithm + c.record.remark,
                c.record.rule,
                score,
                c.record.tasks,
            )
            for c, score in zip(panel.curves, scores(panel.curves, metric, rule), strict=True)
        ]
        yield _ranking(panel.title, metric, lines, len({each.record.seeds for each in series}) > 1)


def _ranking(
    title: str, metric: str, lines: list[tuple[str, str, Score, int]], with_seeds: bool
) -> Table:
    header = [
        "Algorithm",
        "Rule",
        METRICS[metric].total.capitalize(),
        "Per task",
        "Behind best",
        "Seeds",
    ]
    rows = [
        [
            name,
            rule.replace("_", " "),
            with_interval(s.total),
            number(s.total.mean / tasks),
            with_interval(s.behind),
            f"{s.seeds:,}",
        ]
        for name, rule, s, tasks in sorted(lines, key=lambda line: merit(line[2].total))
    ]
    has_rules = bool(rows[0][1])
    kept = [
        i
        for i, is_kept in enumerate([True, has_rules, True, True, len(rows) > 1, with_seeds])
        if is_kept
    ]
    header, *rows = ([row[i] for i in kept] for row in (header, *rows))
    return Table(title, header, rows, 1 + has_rules)


def _shares(problem: str, standings: list[Standing]) -> Table:
    names = [name for name in _SHARE_HEADERS if all(name in each.shares for each in standings)]
    rows = [
        [each.curve.name, *(with_interval(each.shares[name], 100) for name in names)]
        for each in standings
    ]
    header = ["Algorithm", *(_SHARE_HEADERS[name] for name in names)]
    return Table(
        f"{problem}. In percent, with every task counting alike whatever its units", header, rows
    )


def for_a_paper(table: Table) -> Table:
    """Return the table narrow enough for one column: a rule that all rows share joins the title."""
    header, rows, title = list(table.header), [list(row) for row in table.rows], table.title
    dropped = {"Per task"} if header[table.text_columns] == "Meta simple regret" else set()
    if "Rule" in header and len(rules := {row[1] for row in rows} - {"own"}) < 2:
        own = "; baselines use their own" * any(row[1] == "own" for row in rows)
        title += "".join(f". Rule: {rule}{own}" for rule in rules)
        dropped.add("Rule")
    kept = [i for i, name in enumerate(header) if name not in dropped]
    header, *rows = ([row[i] for i in kept] for row in (header, *rows))
    return Table(title, header, rows, table.text_columns - ("Rule" in dropped))
