"""Simulating, storing and drawing the runs behind some figures, each in a folder of its own."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.analysis.view import FigureView
from metasrm_runner.results.pooled import Pooled
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.parquet_file import StoredFile
from metasrm_runner.results.store.paths import PICTURE_SUFFIXES, RESULTS
from metasrm_runner.results.store.reading import Run
from metasrm_runner.results.store.run_folder import RunFolder
from metasrm_runner.runner.config.figures import FigurePlan, FigurePlans
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.execution import (
    by_name,
    open_folder,
    report_notes,
    runner_for,
    simulate_into,
)
from metasrm_runner.runner.sweep.runner import Failures
from metasrm_runner.runner.sweep.work import Failure

TABLE_SUFFIXES = {"latex": ".tex", "markdown": ".md"}


@dataclass(frozen=True)
class _Simulated:
    """A figure whose seeds are simulated, and whose remaining steps are queued on the thread."""

    figure: FigurePlan
    results: Future[Pooled | None]  # once they are stored; None if not one seed has finished
    other_steps: list[Future[None]]


def simulate_and_draw(
    request: Request, plans: FigurePlans, path: Path, command: str
) -> tuple[dict[str, Pooled], dict[str, Failure]]:
    """Make the figures in a locked folder. Returns their results, and the failures, by name.

    A second thread stores and draws each figure while the workers simulate the next. It takes its
    steps in the order in which they are submitted.
    """
    simulated: list[_Simulated] = []
    all_failures: dict[str, Failure] = {}
    run_plans = [figure.plan for figure in plans.figures]
    with runner_for(run_plans, request) as runner, ThreadPoolExecutor(1) as thread:
        for figure in plans.figures:
            report_notes(figure.plan)
            removal = thread.submit(_remove_old_pictures, Folder(path), figure)
            fresh_runs = _runs_with_shared_configurations(figure, simulated)
            with ExitStack() as stack:
                opening = open_folder(path / figure.name, figure.plan, runner, fresh_runs)
                folder = stack.enter_context(opening)
                folder.describe(command, asdict(figure.view), snapshot={})
                failures = simulate_into(folder, figure.plan, runner)
                # From here on, it is the thread that must close the folder.
                results = thread.submit(_commit_and_close, folder, failures, stack.pop_all())
            steps = [removal]
            if plans.options.plot:
                steps.append(thread.submit(_draw, results, folder.path))
            simulated.append(_Simulated(figure, results, steps))
            all_failures |= by_name(failures, figure.plan)

    made = {}
    for finished in simulated:
        for step in finished.other_steps:
            step.result()  # raises here whatever the step has raised in the thread
        if stored := finished.results.result():
            made[finished.figure.name] = stored
    return made, all_failures


def _runs_with_shared_configurations(figure: FigurePlan, earlier: list[_Simulated]) -> list[Run]:
    """Return the runs of those earlier figures that have a configuration in common with this one.

    This waits until they are stored, which is quicker than simulating them again.
    """
    keys = {configuration.record.key for configuration in figure.plan.configurations}
    runs = []
    for other in earlier:
        configurations = other.figure.plan.configurations
        if any(configuration.record.key in keys for configuration in configurations):
            results = other.results.result()
            if results:
                runs += results.runs
    return runs


def _remove_old_pictures(folder: Folder, figure: FigurePlan) -> None:
    """Remove a figure's old pictures and tables, so that none of them outlives its rows."""
    stems = set(figure.view.pictures(figure.name))
    with suppress(ConfigError):  # the stored figure may have had further pictures
        stored_view = StoredFile(folder.path / figure.name / RESULTS, verify=False).metadata.view
        stems.update(FigureView(**stored_view).pictures(figure.name))
    pictures = [stem + suffix for stem in stems for suffix in PICTURE_SUFFIXES]
    tables = [figure.name + suffix for suffix in TABLE_SUFFIXES.values()]
    folder.remove(name for name in [*pictures, *tables] if folder.is_ours(name))


def _commit_and_close(folder: RunFolder, failures: Failures, closer: ExitStack) -> Pooled | None:
    """Write a figure's results and summary, and then release its folder by closing `closer`."""
    with closer:
        run = folder.commit(failed=failures)
        if run is None:
            return None
        results = Pooled([run])
        results.write_summary_and_plots(folder.files, plot=False)
        return results


def _draw(stored: Future[Pooled | None], folder: Path) -> None:
    """Draw a figure beside the folder of its results, under that folder's name."""
    results = stored.result()
    if results:
        results.draw(picture=folder, folder=folder)
