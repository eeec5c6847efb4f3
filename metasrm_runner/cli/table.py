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
    console = Console(width=None if sys.stdout.isatty() else 400, highlight=False)
    for problem, group in groupby(standings, key=lambda standing: standing.problem):
        rows = list(group)
        table = Table("Algorithm", "Rule", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        headers = ["Seeds", "Meta simple regret", "Per task"] + ["Behind best"] * (len(rows) > 1)
        for header in headers:
            table.add_column(header, justify="right", no_wrap=True)
        for row in rows:
            per_task = number(row.regret.mean / row.record.tasks)
            numbers = [str(row.regret.seeds), with_interval(row.regret), per_task]
            name = row.full_name.replace(f", {row.record.rule.replace('_', ' ')}", "")
            cells = [name, row.record.rule, *numbers, with_interval(row.behind)]
            table.add_row(*map(Text, cells[: len(table.columns)]))
        console.print(Text("\n" + problem, style="bold"))
        console.print(table)
    if any(standing.regret.seeds > 1 for standing in standings):
        paired = "; differences are paired by seed" * any(each.behind for each in standings)
        console.print(f"\n± is the 95% interval over seeds{paired}.", style="dim")
    console.print()
