"""metasrm-figures: every figure, the data behind it, and the report."""

from __future__ import annotations

from pathlib import Path

from metasrm_runner.claims.paper import CLAIMS
from metasrm_runner.claims.verdict import Finding, judge
from metasrm_runner.config.figures import FigurePlans
from metasrm_runner.errors import RunError
from metasrm_runner.plotting.report import Exhibit, render_report
from metasrm_runner.plotting.style import picture_files
from metasrm_runner.results.atomic import write_text
from metasrm_runner.results.folder import OUTPUTS, PRIOR_PLOT, claim
from metasrm_runner.results.reading import open_results
from metasrm_runner.sweep.progress import report
from metasrm_runner.sweep.runner import Runner
from metasrm_runner.workflows.produce import failure, produce, resumable
from metasrm_runner.workflows.request import Request

REPORT = "report.html"


def make_figures(request: Request, plans: FigurePlans) -> tuple[list[Path], list[Finding]]:
    """The report covers this command's figures alone, so that it never mixes settings."""
    folder = plans.options.output_dir or OUTPUTS / "figures"
    command = request.command("metasrm-figures", folder)
    for name, reason in plans.unmade.items():
        report(f"Not made: {name}. {reason}")
    exhibits, files, failed = [], [], []
    with resumable(command), claim(folder, report), Runner() as runner:
        for figure in plans.figures:
            data, picture = folder / figure.name, folder / figure.name
            made = produce(runner, figure.plan, data, figure.view, picture, command)
            failed += made.failed
            pictures = [picture_files(stem)[0] for stem in (picture, data / PRIOR_PLOT)]
            pictures = [each for each in pictures if each in made.files]
            files += pictures
            if made.standings:
                title = figure.view.title or figure.name
                exhibits.append(
                    Exhibit(figure.name, title, pictures, made.standings, figure.plan.skipped)
                )
        series = {each.name: open_results([folder / each.name])[0] for each in exhibits}
        findings = [judge(each, series) for each in CLAIMS]
        typed = " ".join(["metasrm-figures", *request.without_output_dir])
        write_text(folder / REPORT, render_report(typed, exhibits, findings, plans.unmade))
        if failed:
            raise failure(failed)
    if asked := sorted(plans.unmade.keys() & {*request.arguments}):
        raise RunError(f"{', '.join(asked)} could not be made; the rest is in {folder / REPORT}")
    return [*files, folder / REPORT], findings
