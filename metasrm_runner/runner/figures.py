"""metasrm-figures: making the figures, writing their tables, and reporting on all of them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from metasrm_runner.core.console import report
from metasrm_runner.core.errors import ConfigError, RunError, warning
from metasrm_runner.core.schema import parameters
from metasrm_runner.core.system import split_command
from metasrm_runner.paper import appendix, main_text
from metasrm_runner.paper.measured import Figures
from metasrm_runner.paper.report import Exhibit, render_report
from metasrm_runner.paper.verdict import NOT_MEASURED, Finding, judge
from metasrm_runner.results.analysis.growth import growths
from metasrm_runner.results.pooled import Pooled
from metasrm_runner.results.store.atomic import remove_partial_files, text
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.lock import locked
from metasrm_runner.results.store.paths import OUTPUTS, PRIOR_PLOT, RESULTS
from metasrm_runner.runner.config.figures import FigurePlans
from metasrm_runner.runner.config.request import Request, key_of
from metasrm_runner.runner.config.search_path import SearchPath
from metasrm_runner.runner.config.top_level_keys import RunSettings
from metasrm_runner.runner.execution import explain_how_to_resume, raise_failures
from metasrm_runner.runner.figure_runs import TABLE_SUFFIXES, simulate_and_draw

CLAIMS = [*main_text.CLAIMS, *appendix.CLAIMS]
REPORT = "report.html"


def make_figures(request: Request, plans: FigurePlans) -> tuple[list[Path], list[Finding]]:
    """Simulate, draw and judge the figures, and return their files and the claims' verdicts.

    The report also covers the figures that earlier commands left in the folder, unless this command
    names a user's files. It judges the paper's claims only if its built-in figures bear on one.
    """
    default_folder = OUTPUTS / ("own_figures" if plans.has_users_files else "figures")
    folder = plans.options.output_dir or default_folder
    command = request.command("metasrm-figures", folder)
    for name, reason in plans.unmade.items():
        report(f"Not made: {name}. {reason}")

    with explain_how_to_resume(command), locked(folder):
        remove_partial_files(folder)
        made, failures = simulate_and_draw(request, plans, folder, command)
        exhibits, findings = _write_report(folder, made, plans)

    raise_failures(failures, None, command)
    named = {Path(word).stem for word in request.arguments if "=" not in word}
    named_but_unmade = sorted(named.intersection(plans.unmade))
    if named_but_unmade:
        listed = ", ".join(named_but_unmade)
        raise RunError(f"{listed} could not be made; the rest is in {folder / REPORT}")
    files = []
    for exhibit in exhibits:
        if exhibit.name in made:
            files += [*exhibit.pictures, *exhibit.tables]
    return [*files, folder / REPORT], findings


def _write_report(
    folder: Path, made: dict[str, Pooled], plans: FigurePlans
) -> tuple[list[Exhibit], list[Finding]]:
    """Write report.html, and return its figures and its verdicts."""
    figures = made if plans.has_users_files else made | _earlier_figures(folder, made)
    skipped = {figure.name: figure.plan.skipped for figure in plans.figures}
    exhibits = []
    for name, results in figures.items():
        exhibits.append(_exhibit(folder, name, results, plans.options.plot, skipped.get(name, ())))
    exhibits.sort(key=lambda exhibit: (exhibit.view.order, exhibit.name))
    findings = [] if plans.has_users_files else _judge_claims(figures)
    unmade = {name: reason for name, reason in plans.unmade.items() if name not in figures}
    Folder(folder).write({REPORT: text(render_report(exhibits, findings, unmade))})
    return exhibits, findings


def _earlier_figures(folder: Path, made: Mapping[str, Pooled]) -> dict[str, Pooled]:
    """Return the results of the figures that earlier commands left in the folder, by name."""
    figures = {}
    for file in folder.glob(f"*/{RESULTS}"):
        name = file.parent.name
        if name in made:
            continue
        try:
            results = Pooled.load([file.parent])
            if results.view({}).title:  # a figure has one, and a plain run has none
                figures[name] = results
                for message in results.load_warnings():
                    report(warning(message))
        except ConfigError as error:
            report(f"Left out of the report: {error}")
    return figures


def _judge_claims(figures: Mapping[str, Pooled]) -> list[Finding]:
    """Return what the built-in figures show of the paper's claims, if they bear on any."""
    built_in = SearchPath().options("figure")
    series_by_figure, undrawn_by_figure = {}, {}
    for name, results in figures.items():
        if name not in built_in:
            continue
        view = results.view({})
        all_series = results.series
        if view.rule:  # a claim is judged by the rule that its figure draws
            all_series = [series.under(view.rule) for series in all_series]
        series_by_figure[name] = all_series
        undrawn_by_figure[name] = view.undrawn or []
    findings = judge(CLAIMS, Figures(series_by_figure, undrawn_by_figure))
    if all(finding.verdict == NOT_MEASURED for finding in findings):
        return []
    return findings


def _exhibit(
    folder: Path, name: str, results: Pooled, may_draw: bool, skipped: Sequence[str]
) -> Exhibit:
    """Return a figure's part of the report, after writing any of its files that are missing."""
    view = results.view({})
    overrides = [word for word in split_command(results.command) if "=" in word]
    return Exhibit(
        name=name,
        view=view,
        command=results.command,
        pictures=_pictures(folder, name, results, may_draw),
        standings=results.standings,
        slopes=growths(results.shown(view), view) if view.kind == "growth" else [],
        skipped=skipped,
        tables=_tables(folder, name, results),
        changes=[word for word in overrides if key_of(word) not in parameters(RunSettings)],
    )


def _pictures(folder: Path, name: str, results: Pooled, may_draw: bool) -> list[Path]:
    """Return a figure's PNG files, after drawing them again if any is gone or was edited."""
    pictures = [folder / f"{stem}.png" for stem in results.view({}).pictures(name)]
    if may_draw and not all(_is_as_written(picture) for picture in pictures):
        results.draw(picture=folder / name, folder=folder / name)
    if any(series.record.arm_names and not series.record.features for series in results.series):
        pictures.append(folder / name / f"{PRIOR_PLOT}.png")
    return [picture for picture in pictures if _is_as_written(picture)]


def _tables(folder: Path, name: str, results: Pooled) -> list[Path]:
    """Return the file of a figure's table if it has one, after writing it if need be."""
    view = results.view({})
    if not view.table:
        return []
    file = folder / f"{name}{TABLE_SUFFIXES[view.table]}"
    if not _is_as_written(file):
        table = results.table_text(view.table, view, name)
        Folder(folder).write({file.name: text(table + "\n")})
    return [file]


def _is_as_written(file: Path) -> bool:
    """Return whether a file is there, just as we wrote it."""
    return Folder(file.parent).is_ours(file.name)
