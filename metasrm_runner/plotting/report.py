"""report.html: the figures, their settings and the verdicts, in one file that needs no network."""

from __future__ import annotations

import base64
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from metasrm_runner.claims.verdict import Check, Finding
from metasrm_runner.results.comparison import show
from metasrm_runner.results.summary import Standing
from metasrm_runner.tables.table import number, with_interval
from metasrm_runner.version import __version__

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd; }
img { max-width: 100%; max-height: 48rem; display: block; margin: 1rem 0; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; margin: .5rem 0; font-size: 14px; }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #eee; }
td { font-variant-numeric: tabular-nums; }
summary { cursor: pointer; padding: .3rem 0; }
details > :not(summary) { margin-left: 1.2rem; }
code { overflow-wrap: anywhere; }
small { color: #555; }
.verdict { display: inline-block; width: 9em; text-align: center; border-radius: 4px;
           font-size: 13px; font-weight: 600; background: #e8e8e8; }
.holds { background: #d3e9f7; color: #004a73; }
.does-not-hold { background: #fbdfcb; color: #8a3400; }
"""
_METHOD = """
The claims are the paper's, in our words; the criteria are ours. Each quantity has a 95% interval
from a jackknife over seeds, paired because a seed gives all algorithms the same tasks. A claim
<b>holds</b> if every interval lies inside the range that it needs, <b>does not hold</b> if any
lies wholly outside, and is <b>undecided</b> otherwise. Intervals are not corrected for their
number. f-metaSRM is judged at its best m₀, chosen on the same seeds, which flatters it. Learners
recommend by the rule that each figure names, and baselines by their own. Open a claim to see its
numbers.
"""


@dataclass(frozen=True)
class Exhibit:
    name: str
    title: str
    pictures: list[Path]
    standings: list[Standing]
    skipped: list[str]


def render_report(
    command: str,
    exhibits: Sequence[Exhibit],
    findings: Sequence[Finding],
    unmade: Mapping[str, str],
) -> str:
    links = " · ".join(f'<a href="#f{i}">{escape(e.name)}</a>' for i, e in enumerate(exhibits))
    missing = (f"<p>Not made: {escape(name)}. {escape(why)}</p>" for name, why in unmade.items())
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Meta-learning for simple regret: a reproduction</title><style>{_STYLE}</style></head><body>
<h1>Meta-learning for simple regret: a reproduction</h1>
<p>Of Azizi, Kveton, Ghavamzadeh and Katariya, arXiv 2202.12888, by metasrm-runner {__version__}:
<code>{escape(command)}</code></p>
<p>Figures: {links}</p>{"".join(missing)}
<h2>Claims</h2><p><b>{tally(findings)}</b> {_METHOD}</p>
{"".join(map(_finding, findings))}
{"".join(_exhibit(index, exhibit) for index, exhibit in enumerate(exhibits))}
</body></html>
"""


def tally(findings: Sequence[Finding]) -> str:
    counts = Counter(each.verdict if each.checks else "not measured" for each in findings)
    return f"Of {len(findings)} claims: " + ", ".join(f"{v}: {n}" for v, n in counts.items()) + "."


def _badge(verdict: str) -> str:
    return f'<span class="verdict {verdict.replace(" ", "-")}">{verdict}</span>'


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Cells are HTML: escape text first."""
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    head = "".join(f"<th>{cell}</th>" for cell in header)
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>'


def _finding(finding: Finding) -> str:
    claim = finding.claim
    header = "Quantity", "Measured", "95% interval", "Needs", ""
    numbers = _table(header, map(_check, finding.checks)) if finding.checks else ""
    remark = f"§{claim.section}" + ", not measured" * (not finding.checks)
    return (
        f"<details><summary>{_badge(finding.verdict)} {escape(claim.statement)} "
        f"<small>{remark}</small></summary>"
        f"<p>Criterion: {escape(claim.criterion)} {escape(finding.obstacle)}</p>"
        f"{numbers}</details>\n"
    )


def _check(check: Check) -> list[str]:
    bounds = [f"above {check.low:g}"] * math.isfinite(check.low)
    bounds += [f"below {check.high:g}"] * math.isfinite(check.high)
    interval = " to ".join(map(number, check.interval))
    cells = [check.what, number(check.values[0]), interval, ", ".join(bounds)]
    return [*map(escape, cells), _badge(check.verdict)]


def _exhibit(index: int, exhibit: Exhibit) -> str:
    images = "".join(
        f'<img alt="{escape(exhibit.title)}: {escape(picture.stem)}" '
        f'src="data:image/png;base64,{base64.b64encode(picture.read_bytes()).decode()}">'
        for picture in exhibit.pictures
    )
    values: dict[str, dict[str, None]] = {}
    for standing in exhibit.standings:
        for key, value in {**standing.record.settings, "seeds": standing.record.seeds}.items():
            values.setdefault(key, {})[show(value)] = None
    settings = ([escape(key), escape(", ".join(values[key]))] for key in sorted(values))
    totals = (
        [
            escape(text)
            for text in (
                s.problem,
                s.curve.name + s.remark,
                *map(with_interval, (s.own.total, s.own.behind)),
            )
        ]
        for s in exhibit.standings
    )
    header = "Problem", "Algorithm", "Meta simple regret, 95% interval", "Behind the best, paired"
    return (
        f'<h2 id="f{index}">{escape(exhibit.title)} <small>{escape(exhibit.name)}</small></h2>'
        + "".join(f"<p>Skipped: {escape(reason)}</p>" for reason in exhibit.skipped)
        + f"{images}<details><summary>Settings</summary>{_table(('Key', 'Values'), settings)}"
        f"</details><details><summary>Totals</summary>{_table(header, totals)}</details>\n"
    )
