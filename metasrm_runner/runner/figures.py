"""metasrm-figures: every figure, the data behind it, and the report."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from metasrm_runner.core.console import report
from metasrm_runner.core.errors import ConfigError, RunError
from metasrm_runner.core.schema import parameters
from metasrm_runner.core.system import split_command
from metasrm_runner.paper import appendix, main_text
from metasrm_runner.paper.measured import Figures
from metasrm_runner.paper.report import Exhibit, render_report
from metasrm_runner.paper.verdict import Finding, judge
from metasrm_runner.results.analysis.growth import growths
from metasrm_runner.results.pooled import Pooled
from metasrm_runner.results.store.atomic import remove_partial_files, text
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.lock import locked
from metasrm_runner.results.store.paths import OUTPUTS, PRIOR_PLOT, RESULTS
from metasrm_runner.results.store.reading import Run, Series
from metasrm_runner.runner.config.figures import FigurePlans
from metasrm_runner.runner.config.request import Request, key_of
from metasrm_runner.runner.config.search_path import SearchPath
from metasrm_runner.runner.config.top_level_keys import Options
from metasrm_runner.runner.execution import explain_how_to_resume, raise_failures
from metasrm_runner.runner.figure_runs import TABLE_SUFFIXES, simulate_and_draw

CLAIMS = [*main_text.CLAIMS, *appendix.CLAIMS]
REPORT = "report.html"


def make_figures(request: Request, plans: FigurePlans) -> tuple[list[Path], list[Finding]]:
    """Simulate, draw and judge the figures, and return their files and the claims' verdicts.

    The report covers every figure in the folder, also those of earlier commands, unless this one
    names files. It judges the paper's claims only if it has one of our own figures.
    """
    folder = plans.options.output_dir or OUTPUTS / ("own_figures" if plans.are_files else "figures")
    command = request.command("metasrm-figures", folder)
    for name, reason in plans.unmade.items():
        report(f"Not made: {name}. {reason}")
    with explain_how_to_resume(command), locked(folder):
        remove_partial_files(folder)
        made, failures = simulate_and_draw(request, plans, folder, command)
        skipped = {figure.name: figure.plan.skipped for figure in plans.figures}
        found = made.items() if plans.are_files else _held(folder, made)
        held = sorted(found, key=lambda each: (each[1].view({}).order, each[0]))
        exhibits = [
            _exhibit(folder, name, results, plans.options.plot, skipped.get(name, ()))
            for name, results in held
        ]
        ours = () if plans.are_files else SearchPath().options("figure")
        papers = {name: _as_drawn(results) for name, results in held if name in ours}
        undrawn = {each.name: each.view.undrawn or [] for each in exhibits}
        findings = judge(CLAIMS, Figures(papers, undrawn)) if papers else []
        unmade = {name: why for name, why in plans.unmade.items() if name not in dict(held)}
        Folder(folder).write({REPORT: text(render_report(exhibits, findings, unmade))})
    raise_failures(failures, None, command)
    if asked := sorted(plans.unmade.keys() & {*request.arguments}):
        raise RunError(f"{', '.join(asked)} could not be made; the rest is in {folder / REPORT}")
    new = [each for each in exhibits if each.name in made]
    files = [file for each in new for file in (*each.pictures, *each.tables)]
    return [*files, folder / REPORT], findings


def _as_drawn(results: Pooled) -> list[Series]:
    rule = results.view({}).rule
    return [each.under(rule) if rule else each for each in results.series]


def _held(folder: Path, made: dict[str, Pooled]) -> Iterator[tuple[str, Pooled]]:
    """Yield the figures that were just made, and then any others that the folder holds."""
    yield from made.items()
    for file in folder.glob(f"*/{RESULTS}"):
        if file.parent.name not in made:
            try:
                results = Pooled([Run.open(file.parent)])
                if results.view({}).title:  # a figure's, and not a plain run's
                    yield file.parent.name, results
            except ConfigError as error:
                report(f"Left out of the report: {error}")


def _exhibit(
    folder: Path, name: str, results: Pooled, plot: bool, skipped: Sequence[str]
) -> Exhibit:
    """Return a figure's part of the report, after drawing any of its pictures that are missing."""
    view = results.view({})
    pictures = [folder / f"{stem}.png" for stem in view.pictures(name)]
    if plot and not all(Folder(folder).is_ours(each.name) for each in pictures):
        results.draw(folder / name, folder / name)  # they are gone, or may show something else
    if any(each.record.arm_names and not each.record.features for each in results.series):
        pictures.append(folder / name / f"{PRIOR_PLOT}.png")
    pictures = [each for each in pictures if Folder(each.parent).is_ours(each.name)]
    slopes = growths(results.series, view) if view.kind == "growth" else []
    tables = [folder / f"{name}{TABLE_SUFFIXES[view.table]}"] if view.table else []
    for file in tables:
        if not Folder(folder).is_ours(file.name):
            table = results.tabled(str(view.table), view, name)
            Folder(folder).write({file.name: text(table + "\n")})
    words = (word for word in split_command(results.command) if "=" in word)
    changes = [word for word in words if key_of(word) not in parameters(Options)]
    return Exhibit(
        name, view, results.command, pictures, results.standings, slopes, skipped, tables, changes
    )
