"""report.html: the figures, their settings and the verdicts, in one file that needs no network."""

import base64
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from metasrm_runner.core.version import __version__
from metasrm_runner.paper.verdict import FAILS, VERDICTS, Check, Finding, Ruling
from metasrm_runner.results.analysis.comparison import panels_of
from metasrm_runner.results.analysis.growth import Growth
from metasrm_runner.results.analysis.notes import best_of_note, caveats, shared_rule
from metasrm_runner.results.analysis.settings import show
from metasrm_runner.results.analysis.summary import Standing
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
    title, source, claims = "Figures and tables", "", ""
    if findings:
        title = "Meta-learning for simple regret: a reproduction"
        source = "The paper is Azizi, Kveton, Ghavamzadeh and Katariya, arXiv 2202.12888. "
        claims = _claims(exhibits, findings)
    remark = ""
    if len({exhibit.command for exhibit in exhibits}) > 1:
        remark = "Several commands made these figures, and each says which."

    links, sections = [], []
    for index, exhibit in enumerate(exhibits):
        links.append(f'<a href="#f{index}">{escape(exhibit.name)}</a>')
        sections.append(_exhibit(exhibit, anchor=f"f{index}"))
    missing = _paragraphs(f"Not made: {name}. {reason}" for name, reason in unmade.items())
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>
<p>{source}Made by metasrm-runner {__version__}.
{remark}</p>
<p>Figures: {" · ".join(links)}</p>{missing}
{claims}
{"".join(sections)}
</body></html>
"""


def tally(findings: Sequence[Finding]) -> str:
    """Return a sentence that counts the claims by their verdicts."""
    counts = Counter(finding.verdict for finding in findings)
    parts = [f"{verdict}: {counts[verdict]}" for verdict in VERDICTS if counts[verdict]]
    return f"Of {len(findings)} claims: {', '.join(parts)}."


def _claims(exhibits: Sequence[Exhibit], findings: Sequence[Finding]) -> str:
    """Return the part of the report that judges the paper's claims."""
    return (
        f"<p>{_settings_in_words(exhibits)}</p>{_TWO_SETTINGS}<h2>Claims</h2>"
        f"<p><b>{tally(findings)}</b> Open a claim to see its numbers.</p>"
        f"{''.join(_finding(finding) for finding in findings)}"
        f"<details><summary>How claims are judged</summary><p>{_METHOD}</p></details>"
    )


def _settings_in_words(exhibits: Sequence[Exhibit]) -> str:
    """Return sentences on which settings and how many seeds the figures have."""
    descriptions = dict.fromkeys(_describe_changes(exhibit.changes) for exhibit in exhibits)
    counts = [standing.record.seeds for exhibit in exhibits for standing in exhibit.standings]
    fewest, most = min(counts, default=0), max(counts, default=0)
    seeds = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return (
        f"<b>The settings are {escape('; and '.join(descriptions))}.</b> "
        f"The figures have {seeds} seeds. "
        "The manual's verdicts have 1,000 seeds, and fewer leave more claims undecided."
    )


def _describe_changes(changes: Sequence[str]) -> str:
    if not changes:
        return "the paper's, as printed"
    if list(changes) == [AUTHORS_CODE]:
        return "those of the authors' code"
    return f"the paper's, changed by {' '.join(changes)}"


def _badge(verdict: str) -> str:
    return f'<span class="verdict {verdict.replace(" ", "-")}">{verdict}</span>'


def _paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return an HTML table. Its cells are HTML too, so any text must be escaped first."""
    head = "".join(f"<th>{cell}</th>" for cell in header)
    body = ""
    for row in rows:
        body += "<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>"
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>'


def _text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return an HTML table whose cells are plain text."""
    return _table(header, ([escape(cell) for cell in row] for row in rows))


def _finding(finding: Finding) -> str:
    claim = finding.claim
    why = finding.rulings[0].why_failed if finding.verdict == FAILS else ""
    rulings = "".join(_ruling(ruling) for ruling in finding.rulings)
    return (
        f"<details><summary>{_badge(finding.verdict)} {escape(claim.statement)} "
        f'<small>§{claim.section}</small><small class="why">{escape(why)}</small></summary>'
        f"<p>{escape(' '.join(claim.bearing))}</p>{rulings}</details>\n"
    )


def _ruling(ruling: Ruling) -> str:
    criterion = (
        f"<p>{_badge(ruling.verdict)} Criterion: {escape(ruling.reading.criterion)} "
        f"<b>{escape(ruling.why_undecided)}</b></p>"
    )
    if not ruling.checks:
        return criterion
    header = "Quantity", "Measured", "95% interval", "Needs", ""
    return criterion + _table(header, [_check(check) for check in ruling.checks])


def _check(check: Check) -> list[str]:
    low, high = check.interval
    texts = [check.what, number(check.estimate), f"{number(low)} to {number(high)}", check.needs]
    return [*(escape(text) for text in texts), _badge(check.verdict)]


def _exhibit(exhibit: Exhibit, anchor: str) -> str:
    """Return a figure's section: its pictures, their caveats, and the tables behind them."""
    title = escape(exhibit.view.title or exhibit.name)
    images = "".join(_image(picture, title) for picture in exhibit.pictures)
    skipped = [f"Skipped: {reason}" for reason in exhibit.skipped]
    all_series = [standing.curve.series for standing in exhibit.standings]
    notes = _paragraphs([*_method(exhibit), *skipped, *caveats(all_series)])
    table_files = "".join(_table_file(file) for file in exhibit.tables)
    return (
        f'<h2 id="{anchor}">{title} <small>{escape(exhibit.name)}</small></h2>'
        f"<p>{escape(exhibit.view.caption or '')} "
        f"<small><code>{escape(exhibit.command)}</code></small></p>"
        f"{images}{notes}{table_files}{_slopes(exhibit.slopes)}"
        f"<details><summary>Settings</summary>{_settings(exhibit.standings)}</details>"
        f"<details><summary>Totals</summary>{_totals(exhibit.standings)}</details>\n"
    )


def _method(exhibit: Exhibit) -> list[str]:
    """Return a paragraph on the rule and on m₀, which a picture of the paper's does not state."""
    view = exhibit.view
    if not view.in_paper or view.kind == "priors":
        return []
    all_series = [standing.curve.series for standing in exhibit.standings]
    if view.rule:
        all_series = [series.under(view.rule) for series in all_series]
    sentences = []
    if rule := shared_rule((series.record for series in all_series), view.metric):
        sentences.append(f"Rule: {rule}; any baselines use their own.")
    if view.best_of:
        panels = panels_of(all_series, view.best_of)
        sentences += best_of_note(
            (curve for panel in panels for curve in panel.curves), view.best_of
        )
    return [" ".join(sentences)]


def _image(picture: Path, escaped_title: str) -> str:
    data = base64.b64encode(picture.read_bytes()).decode()
    return f'<img alt="{escaped_title}: {escape(picture.stem)}" src="data:image/png;base64,{data}">'


def _table_file(file: Path) -> str:
    return (
        f"<details open><summary>{escape(file.name)}</summary>"
        f'<pre class="scroll">{escape(file.read_text(encoding="utf-8"))}</pre></details>'
    )


def _settings(standings: Sequence[Standing]) -> str:
    """Return a table of each key, with all the values that it has in one figure."""
    values: dict[str, list[str]] = {}
    for standing in standings:
        settings = standing.record.settings | {"seeds": standing.record.seeds}
        for key, value in settings.items():
            values.setdefault(key, []).append(show(value))
    rows = [[key, ", ".join(dict.fromkeys(values[key]))] for key in sorted(values)]
    return _text_table(("Key", "Values"), rows)


def _totals(standings: Sequence[Standing]) -> str:
    total = "Meta simple regret under each run's own rule, 95% interval"
    rows = []
    for standing in standings:
        name = standing.curve.name + standing.record.remark
        score = standing.score
        rows.append(
            [standing.problem, name, with_interval(score.total), with_interval(score.behind)]
        )
    return _text_table(("Problem", "Algorithm", total, "Behind the best, paired"), rows)


def _slopes(curves: Sequence[Growth]) -> str:
    """Return a table of any fitted slopes, beside the paper's rates if the figure has those."""
    if not curves:
        return ""
    has_rates = any(curve.axis.rate is not None for curve in curves)
    header = ["Quantity", "Against", "Of", "Slope", "95% interval"]
    if has_rates:
        header.append("The paper's rate")
    rows = []
    for curve in curves:
        axis = curve.axis
        slope, low, high = curve.slope
        against = f"{axis.name}, {curve.x[0]:,} to {curve.x[-1]:,}"
        row = [axis.quantity, against, curve.name, f"{slope:.2f}", f"{low:.2f} to {high:.2f}"]
        if has_rates:
            row.append("" if axis.rate is None else f"{axis.rate:g}")
        rows.append(row)
    return _text_table(header, rows)
