"""Meta simple regret for each configuration, against the best on the same problem."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metasrm_runner.results.atomic import write_text
from metasrm_runner.results.comparison import compare, show
from metasrm_runner.results.reading import Series
from metasrm_runner.results.record import Record
from metasrm_runner.results.statistics import Estimate, paired_difference


@dataclass(frozen=True)
class Standing:
    problem: str
    name: str
    record: Record
    regret: Estimate  # simple regret summed over the tasks
    best: str
    behind: Estimate | None  # paired difference from the best; None for the best itself

    @property
    def full_name(self) -> str:
        return f"{self.name} ({self.record.shortfall})" if self.record.shortfall else self.name


def number(value: float) -> str:
    """Three significant digits, but never an exponent for a few thousand."""
    if not math.isfinite(value):
        return "n/a"
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def with_interval(estimate: Estimate | None) -> str:
    if estimate is None:
        return "best"
    return number(estimate.mean) + (f" ± {number(estimate.ci)}" if estimate.seeds > 1 else "")


def summarise(series: Sequence[Series]) -> list[Standing]:
    standings = []
    for panel in compare(series):
        totals = []
        for curve in panel.curves:
            seeds, regret = curve.members[0].regret()
            totals.append((seeds, regret.sum(axis=1)))
        estimates = [Estimate.over_seeds(total) for _, total in totals]
        order = sorted(
            range(len(totals)), key=lambda i: estimates[i].mean if estimates[i].seeds else math.inf
        )
        for i in order:
            curve, best = panel.curves[i], panel.curves[order[0]].name
            behind = None if i == order[0] else paired_difference(totals[i], totals[order[0]])
            record = curve.members[0].record
            standings.append(Standing(panel.title, curve.name, record, estimates[i], best, behind))
    return standings


def write_summary(path: Path, standings: Sequence[Standing]) -> None:
    rows = [_row(standing) for standing in standings]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    write_text(path, text.getvalue())


def _row(standing: Standing) -> dict[str, Any]:
    record, regret = standing.record, standing.regret
    behind = standing.behind or Estimate(0.0, math.nan, 0)
    return {
        **record.columns(),
        **{key: value for key, value in record.swept.items() if key not in record.columns()},
        "tasks": record.tasks,
        "seeds": regret.seeds,
        "complete": not record.shortfall,
        "mean": regret.mean,
        "sd": regret.sd,
        "se": regret.se,
        "ci_low": regret.mean - regret.ci,
        "ci_high": regret.mean + regret.ci,
        "mean_per_task": regret.mean / record.tasks,
        "best": standing.best,
        "difference": behind.mean,
        "difference_low": behind.mean - behind.ci,
        "difference_high": behind.mean + behind.ci,
    }


def _cell(value: Any) -> Any:
    if value is None or value != value:
        return ""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value  # a spreadsheet would run it as a formula
    return show(value) if isinstance(value, list | dict) else value
