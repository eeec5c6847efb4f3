"""metasrm-figures: every figure, the data behind it, and the report."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from metasrm_runner.api.execution import Destination, produce, raise_failures, resumable, runner_for
from metasrm_runner.claims.paper import CLAIMS
from metasrm_runner.claims.verdict import Finding, judge
from metasrm_runner.config.figures import FigurePlans
from metasrm_runner.config.request import Request
from metasrm_runner.console import report
from metasrm_runner.errors import RunError
from metasrm_runner.plotting.report import Exhibit, render_report
from metasrm_runner.results.atomic import text
from metasrm_runner.results.folder import Folder
from metasrm_runner.results.lock import claim
from metasrm_runner.results.places import OUTPUTS

REPORT = "report.html"


def make_figures(request: Request, plans: FigurePlans) -> tuple[list[Path], list[Finding]]:
    folder = plans.options.output_dir or OUTPUTS / "figures"
    command = request.command("metasrm-figures", folder)
    for name, reason in plans.unmade.items():
        report(f"Not made: {name}. {reason}")
    exhibits, files, series = [], [], {}
    failures: dict[str, Any] = {}
    with (
        resumable(Destination(folder, command)),
        claim(folder),
        runner_for(plans.figures[0].plan, request) as runner,
    ):
        for figure in plans.figures:
            data = folder / figure.name
            made = produce(runner, figure.plan, Destination(data, command, {}, figure.view, data))
            failures |= made.failures
            pictures = [each for each in made.files if each.suffix == ".png"]
            files += pictures
            if made.results:
                series[figure.name] = made.results.series
                title = figure.view.title or figure.name
                exhibits.append(
                    Exhibit(
                        figure.name, title, pictures, made.results.standings, figure.plan.skipped
                    )
                )
        findings = [judge(each, series) for each in CLAIMS]
        typed = " ".join(["metasrm-figures", *request.without_output_dir])
        Folder(folder).write({REPORT: text(render_report(typed, exhibits, findings, plans.unmade))})
    raise_failures(failures, None, command)
    if asked := sorted(plans.unmade.keys() & {*request.arguments}):
        raise RunError(f"{', '.join(asked)} could not be made; the rest is in {folder / REPORT}")
    return [*files, folder / REPORT], findings
