"""report.html: the figures, their settings and the verdicts, in one file that needs no network."""

import base64
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from metasrm_runner.core.version import __version__
from metasrm_runner.paper.verdict import FAILS, VERDICTS, Check, Finding, Ruling
from metasrm_runner.results.analysis.comparison import show
from metasrm_runner.results.analysis.growth import Growth
from metasrm_runner.results.analysis.summary import Standing
from metasrm_runner.results.analysis.summary_tables import caveats
from metasrm_runner.results.analysis.text_table import number, with_interval
from metasrm_runner.results.analysis.view import FigureView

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
.why { display: block; margin-left: 17.6em; }
.verdict { display: inline-block; width: 15em; text-align: center; border-radius: 4px;
           font-size: 13px; font-weight: 600; background: #e8e8e8; }
.holds { background: #d3e9f7; color: #004a73; }
.depends-on-the-reading { background: #f6efc8; color: #5c4d00; }
.does-not-hold { background: #fbdfcb; color: #8a3400; }
"""
_METHOD = """
The claims are the paper's, in our words; the criteria are ours. Each quantity has a 95% interval
from a jackknife over seeds, paired because a seed gives all algorithms the same tasks. A reading
<b>holds</b> if every interval lies inside the range that it needs, <b>does not hold</b> if any
lies wholly outside, and is <b>undecided</b> otherwise. Where a sentence has several fair readings,
or a choice of ours would decide it, each is judged. Intervals are not corrected for their number.
Learners are judged by their expected regret under the figure's rule, and baselines under their own.
f-metaSRM has its point-wise best m₀ on these seeds, as in the paper, but the shape of its curve is
judged at one m₀.
"""
AUTHORS_CODE = "+experiment=authors_code"
_TWO_SETTINGS = f"""
<p>The paper prints σ = 10, which its authors' released code cannot have used for f-metaSRM: that
code fixes σ = 1. It also opens each task on Gaussian arms with a pull of every arm, lets f-metaSRM
explore for longer, and draws the regret of the most pulled arm summed over rounds. Several verdicts
turn on such settings, so <b>read a report of the printed settings beside one made with
<code>{AUTHORS_CODE}</code></b>. Where the paper is silent, above all on MNIST, the choices are
ours. Each claim says which of these bear on it.</p>
"""


@dataclass(frozen=True)
class Exhibit:
    """All that the report shows of one figure."""

    name: str
    view: FigureView
    command: str  # that made it
    pictures: list[Path]
    standings: list[Standing]
    slopes: list[Growth]
    skipped: Sequence[str]
    tables: Sequence[Path] = ()
    changes: Sequence[str] = ()  # those of the command's arguments that can change a seed's rows


def render_report(
    exhibits: Sequence[Exhibit], findings: Sequence[Finding], unmade: Mapping[str, str]
) -> str:
    """Return the report as one HTML page, with its pictures inside it.

    Without findings it is a user's own, and says nothing of the paper.
    """
    links = " · ".join(f'<a href="#f{i}">{escape(e.name)}</a>' for i, e in enumerate(exhibits))
    missing = (f"<p>Not made: {escape(name)}. {escape(why)}</p>" for name, why in unmade.items())
    is_mixed = len({each.command for each in exhibits}) > 1
    remark = "Several commands made these figures, and each says which." if is_mixed else ""
    title, source, claims = "Figures and tables", "Made", ""
    if findings:
        title = "Meta-learning for simple regret: a reproduction"
        source = "Of Azizi, Kveton, Ghavamzadeh and Katariya, arXiv 2202.12888,"
        claims = (
            f"<p>{_settings_in_words(exhibits)}</p>{_TWO_SETTINGS}<h2>Claims</h2>"
            f"<p><b>{tally(findings)}</b> Open a claim to see its numbers.</p>"
            f"{''.join(map(_finding, findings))}"
            f"<details><summary>How claims are judged</summary><p>{_METHOD}</p></details>"
        )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>
<p>{source} by metasrm-runner {__version__}.
{remark}</p>
<p>Figures: {links}</p>{"".join(missing)}
{claims}
{"".join(_exhibit(index, exhibit) for index, exhibit in enumerate(exhibits))}
</body></html>
"""


def _settings_in_words(exhibits: Sequence[Exhibit]) -> str:
    """Return sentences on which settings and how many seeds the figures have."""
    kinds = dict.fromkeys(tuple(each.changes) for each in exhibits)
    names = {(): "the paper's, as printed", (AUTHORS_CODE,): "those of the authors' code"}
    words = (names.get(each) or f"the paper's, changed by {' '.join(each)}" for each in kinds)
    seeds = sorted({row.record.seeds for each in exhibits for row in each.standings})
    counts = " to ".join(f"{each:,}" for each in dict.fromkeys(seeds[:1] + seeds[-1:]))
    return (
        f"<b>The settings are {escape('; and '.join(words))}.</b> The figures have {counts} seeds. "
        "The manual's verdicts have 1,000, and fewer seeds leave more claims undecided."
    )


def tally(findings: Sequence[Finding]) -> str:
    """Return a sentence that counts the claims by their verdicts."""
    counts = Counter(each.verdict for each in findings)
    order = (each for each in VERDICTS if counts[each])
    return f"Of {len(findings)} claims: " + ", ".join(f"{v}: {counts[v]}" for v in order) + "."


def _badge(verdict: str) -> str:
    return f'<span class="verdict {verdict.replace(" ", "-")}">{verdict}</span>'


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return an HTML table. Its cells are HTML too, so any text must be escaped first."""
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    head = "".join(f"<th>{cell}</th>" for cell in header)
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>'


def _finding(finding: Finding) -> str:
    claim, rulings = finding.claim, "".join(map(_ruling, finding.rulings))
    why = finding.rulings[0].why_failed if finding.verdict == FAILS else ""
    return (
        f"<details><summary>{_badge(finding.verdict)} {escape(claim.statement)} "
        f'<small>§{claim.section}</small><small class="why">{escape(why)}</small></summary>'
        f"<p>{escape(' '.join(claim.bearing))}</p>{rulings}</details>\n"
    )


def _ruling(ruling: Ruling) -> str:
    header = "Quantity", "Measured", "95% interval", "Needs", ""
    return (
        f"<p>{_badge(ruling.verdict)} Criterion: {escape(ruling.reading.criterion)} "
        f"<b>{escape(ruling.why_undecided)}</b></p>"
    ) + (_table(header, map(_check, ruling.checks)) if ruling.checks else "")


def _check(check: Check) -> list[str]:
    interval = " to ".join(map(number, check.interval))
    cells = [check.what, number(check.values[0]), interval, check.needs]
    return [*map(escape, cells), _badge(check.verdict)]


def _exhibit(index: int, exhibit: Exhibit) -> str:
    """Return a figure's section: its pictures, and the tables behind them."""
    title = escape(exhibit.view.title or exhibit.name)
    images = "".join(
        f'<img alt="{title}: {escape(picture.stem)}" '
        f'src="data:image/png;base64,{base64.b64encode(picture.read_bytes()).decode()}">'
        for picture in exhibit.pictures
    )
    skipped = "".join(f"<p>Skipped: {escape(reason)}</p>" for reason in exhibit.skipped)
    skipped += "".join(f"<p>{escape(each)}</p>" for each in caveats(exhibit.standings))
    tables = "".join(
        f"<details open><summary>{escape(file.name)}</summary>"
        f'<pre class="scroll">{escape(file.read_text(encoding="utf-8"))}</pre></details>'
        for file in exhibit.tables
    )
    return (
        f'<h2 id="f{index}">{title} <small>{escape(exhibit.name)}</small></h2>'
        f"<p>{escape(exhibit.view.caption or '')} "
        f"<small><code>{escape(exhibit.command)}</code></small></p>"
        f"{skipped}{images}{tables}{_slopes(exhibit.slopes)}"
        f"<details><summary>Settings</summary>{_settings(exhibit.standings)}</details>"
        f"<details><summary>Totals</summary>{_totals(exhibit.standings)}</details>\n"
    )


def _settings(standings: Sequence[Standing]) -> str:
    """Return a table of each key, with all the values that it has in one figure."""
    values: dict[str, dict[str, None]] = {}
    for standing in standings:
        for key, value in {**standing.record.settings, "seeds": standing.record.seeds}.items():
            values.setdefault(key, {})[show(value)] = None
    rows = ([escape(key), escape(", ".join(values[key]))] for key in sorted(values))
    return _table(("Key", "Values"), rows)


def _totals(standings: Sequence[Standing]) -> str:
    total = "Meta simple regret of the picks made, 95% interval"
    rows = []
    for each in standings:
        regrets = with_interval(each.own.total), with_interval(each.own.behind)
        rows.append([*map(escape, (each.problem, each.curve.name + each.record.remark, *regrets))])
    return _table(("Problem", "Algorithm", total, "Behind the best, paired"), rows)


def _slopes(slopes: Sequence[Growth]) -> str:
    """Return a table of the fitted slopes beside the paper's rates, if there are any."""
    header = "Quantity", "Against", "Of", "Slope", "95% interval", "The paper's rate"
    rows = []
    for each in slopes:
        slope, low, high = each.slope
        against = f"{each.axis.name}, {each.x[0]:,} to {each.x[-1]:,}"
        cells = each.axis.quantity, against, each.name, f"{slope:.2f}", f"{low:.2f} to {high:.2f}"
        rows.append([*map(escape, cells), "" if each.axis.rate is None else f"{each.axis.rate:g}"])
    columns = None if any(row[-1] for row in rows) else -1  # a user's own figure has no rates
    return _table(header[:columns], (row[:columns] for row in rows)) if rows else ""
