"""The table that ends a run."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from itertools import groupby

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from metasrm_runner.results.summary import Standing, number, with_interval


def print_standings(standings: Sequence[Standing]) -> None:
    if not standings:
        return
    console = Console(width=None if sys.stdout.isatty() else 400, highlight=False)
    for problem, rows in groupby(standings, key=lambda standing: standing.problem):
        console.print(Text("\n" + problem, style="bold"))
        console.print(_table(list(rows)))
    seeds = max(standing.regret.seeds for standing in standings)
    note = (
        f"± is the 95% interval over {seeds:,} seeds" if seeds > 1 else "One seed, so no interval"
    )
    paired = "; differences are paired by seed" * any(each.behind for each in standings)
    console.print(f"\n{note}{paired}.\n", style="dim")


def _table(rows: list[Standing]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("Algorithm", overflow="fold")
    table.add_column("Rule", no_wrap=True)
    for header in ["Meta simple regret", "Per task"] + ["Behind best"] * (len(rows) > 1):
        table.add_column(header, justify="right", no_wrap=True)
    for row in rows:
        name = row.full_name.replace(f", {row.record.rule.replace('_', ' ')}", "")
        per_task = number(row.regret.mean / row.record.tasks)
        cells = (
            name,
            row.record.rule,
            with_interval(row.regret),
            per_task,
            with_interval(row.behind),
        )
        table.add_row(*map(Text, cells[: len(table.columns)]))
    return table
