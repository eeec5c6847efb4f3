"""The one path from a checked plan to results: simulate, store, summarise, draw."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from metasrm_runner.core.console import readable, report
from metasrm_runner.core.errors import RunError
from metasrm_runner.core.fingerprint import is_edited
from metasrm_runner.results.analysis.summary_tables import dominant_tasks
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.pooled import Pooled
from metasrm_runner.results.results import Results
from metasrm_runner.results.store.atomic import text
from metasrm_runner.results.store.folder import Folder, claim
from metasrm_runner.results.store.paths import COMMAND, OVERRIDES, SNAPSHOT
from metasrm_runner.results.store.reading import Run
from metasrm_runner.results.store.writing import descriptions
from metasrm_runner.runner.config.plan import Plan
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.snapshot import snapshot, to_yaml
from metasrm_runner.runner.sweep.resuming import resume
from metasrm_runner.runner.sweep.runner import Runner
from metasrm_runner.runner.sweep.stock import Stock
from metasrm_runner.runner.sweep.work import Failure


@dataclass(frozen=True)
class Destination:
    """The folder that a run is stored in, and what is written there beside its rows."""

    folder: Path
    command: str = ""  # that resumes the run; none can if it was given objects
    notes: Mapping[str, str] = field(default_factory=dict)  # more files on how it was asked for
    view: View = field(default_factory=View)
    is_figure: bool = False  # whose pictures lie elsewhere, and are drawn later


@dataclass(frozen=True)
class Executed:
    """What running a plan gave: its results, the files written, and any failures."""

    results: Pooled | None  # None if nothing finished
    files: list[Path]
    failures: dict[str, Failure]
    stock: Stock


def execute(plan: Plan, request: Request, folder: Path | None, is_typable: bool = True) -> Executed:
    """Run a plan, in memory if there is no folder. Raises only if the whole run had to stop."""
    destination = Destination(folder) if folder else None
    if folder and is_typable:
        command = request.command("metasrm-run", folder)
        destination = Destination(folder, command, _snapshot(plan, request))
    with resumable(destination), runner_for(plan, request) as runner:
        executed = simulate(runner, plan, destination)()
    for warning in dominant_tasks(executed.results.series) if executed.results else ():
        report(warning)
    return executed


def runner_for(plan: Plan, request: Request) -> Runner:
    """Return a runner with workers, or one that runs in this process for debugging."""
    if is_edited(frozenset().union(*(each.modules for each in plan.configurations))):
        raise RunError("metasrm-runner's files have changed since it was imported. Restart Python.")
    # HYDRA_FULL_ERROR is often set for good, so it does not override a choice of workers.
    is_placed = plan.options.jobs or plan.options.backend != "local" or plan.launcher
    has_plugins = any(each.experiment.has_plugins for each in plan.configurations)
    here = request.debug or (request.wants_full_errors and has_plugins and not is_placed)
    return Runner(here, request.wants_full_errors)


def simulate(runner: Runner, plan: Plan, destination: Destination | None) -> Callable[[], Executed]:
    """Simulate a plan, and return the function that writes its results and frees their folder.

    That function needs no worker, so another thread can call it while the next plan is simulated.
    """
    for note in plan.notes:
        report(note)
    if destination is None:
        failures = runner.simulate(stock := Stock(plan, None))
        return lambda: Executed(_results(stock.write({}, "")), [], failures, stock)
    folder = Folder(destination.folder)
    described = asdict(destination.view), readable(destination.command)
    with ExitStack() as stack:
        stack.enter_context(claim(folder.path))
        resume(stock := Stock(plan, folder), folder, runner)
        notes = {COMMAND: destination.command + "\n", **destination.notes}
        writers = {name: text(note) for name, note in notes.items() if destination.command}
        folder.write(writers, descriptions(folder))
        try:
            failures = runner.simulate(stock)
        except (KeyboardInterrupt, RunError):
            with suppress(RunError):  # keep what there is within reach, marked as incomplete
                if results := _results(stock.write(*described)):
                    results.write_beside(folder, plot=False)
            raise
        lock = stack.pop_all()

    def write_results() -> Executed:
        with lock:
            results = _results(stock.write(*described))
            if results and not destination.is_figure:  # a later figure may use its blocks
                stock.drop_blocks()
            is_drawn = plan.options.plot and not destination.is_figure
            files = results.write_beside(folder, is_drawn) if results else []
        return Executed(results, files, failures, stock)

    return write_results


def raise_failures(
    failures: Mapping[str, Failure], results: Pooled | None, command: str = ""
) -> None:
    """Raise one RunError that names the failed configurations, if there are any."""
    if not failures:
        return
    count = "1 configuration" if len(failures) == 1 else f"{len(failures)} configurations"
    name, first = next(iter(failures.items()))
    others = "".join(f"\n  {other}" for other in list(failures)[1:10])
    error = RunError(
        f"{count} failed, and all that finished is kept:\n  {name}: {first.message}{others}"
        + (f"\nAdd --debug for the whole traceback. Resume with:\n  {command}" if command else "")
    )
    error.results = results and Results(results)
    raise error from first.error


@contextmanager
def resumable(destination: Destination | None) -> Iterator[None]:
    """If the run inside is stopped or fails, tell the user which command resumes it."""
    way = f"Resume with:\n  {destination.command}" if destination and destination.command else ""
    try:
        yield
    except KeyboardInterrupt:
        if destination:
            report(f"Interrupted. Finished seeds are stored. {way}")
        raise
    except RunError as error:
        raise RunError(f"{error}\n{way}".strip()) from None


def _results(run: Run | None) -> Pooled | None:
    return Pooled([run]) if run else None


def _snapshot(plan: Plan, request: Request) -> dict[str, str]:
    """Return the text of the files in .hydra/, by their names."""
    if not (subdir := plan.points[0].composed.hydra.content["output_subdir"]):
        return {}
    return {
        f"{subdir}/{SNAPSHOT}": to_yaml(snapshot(plan)),
        f"{subdir}/{OVERRIDES}": to_yaml([*request.arguments]),
    }
