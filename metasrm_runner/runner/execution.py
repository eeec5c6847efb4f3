"""The path from a checked plan to results: simulate, store, summarise and draw."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

from metasrm_runner.core.console import report
from metasrm_runner.core.errors import RunError
from metasrm_runner.core.fingerprint import is_edited
from metasrm_runner.core.numerics.jit import check_jit_is_enabled
from metasrm_runner.results.analysis.notes import dominant_tasks
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.pooled import Pooled
from metasrm_runner.results.results import Results
from metasrm_runner.results.store.reading import Run
from metasrm_runner.results.store.run_folder import RunFolder
from metasrm_runner.results.store.run_in_memory import RunInMemory
from metasrm_runner.results.store.wanted import WantedRows
from metasrm_runner.runner.config.plan import Plan
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.snapshot.files import snapshot_files
from metasrm_runner.runner.repeating import warnings_of_different_rows
from metasrm_runner.runner.sweep.runner import Failures, Runner
from metasrm_runner.runner.sweep.work import Failure

_MOST_FAILURES_NAMED = 10


@dataclass(frozen=True)
class Executed:
    """What running a plan gave."""

    results: Pooled | None  # None if not one seed finished
    files: list[Path]  # those that a user will want to open
    failures: dict[str, Failure]  # by the name of the configuration


def execute(
    plan: Plan, request: Request, folder: Path | None, has_command: bool = True
) -> Executed:
    """Run a plan in a folder, or in memory if the folder is None.

    `has_command` is false if the plan holds Python objects, so that no command could repeat it.
    A configuration that fails is among the returned failures. RunError means that the whole run had
    to stop.
    """
    if folder is None:
        executed = _execute_in_memory(plan, request)
    else:
        executed = _execute_in_folder(plan, request, folder, has_command)
    if executed.results:
        for warning in dominant_tasks(executed.results.series):
            report(warning)
        for warning in warnings_of_different_rows(plan, executed.results.series):
            report(warning)
    return executed


def _execute_in_memory(plan: Plan, request: Request) -> Executed:
    report_notes(plan)
    store = RunInMemory(_wanted_rows(plan), asdict(View(metric=plan.options.metric)))
    with runner_for([plan], request) as runner:
        failures = runner.simulate(plan, store)
    run = store.commit(failed=failures)
    return Executed(Pooled([run]) if run else None, [], by_name(failures, plan))


def _execute_in_folder(plan: Plan, request: Request, path: Path, has_command: bool) -> Executed:
    command = request.command("metasrm-run", path) if has_command else ""
    snapshot = snapshot_files(plan, request, path) if has_command else {}
    report_notes(plan)
    with (
        explain_how_to_resume(command),
        runner_for([plan], request) as runner,
        open_folder(path, plan, runner) as folder,
    ):
        folder.describe(command, asdict(View(metric=plan.options.metric)), snapshot)
        failures = simulate_into(folder, plan, runner)
        run = folder.commit(failed=failures)
        if run is None:
            return Executed(None, [], by_name(failures, plan))
        results = Pooled([run])
        files = results.write_summary_and_plots(folder.files, plan.options.plot)
        return Executed(results, files, by_name(failures, plan))


def report_notes(plan: Plan) -> None:
    """Print what the user should know before a plan's results."""
    for note in plan.notes:
        report(note)


def runner_for(plans: Sequence[Plan], request: Request) -> AbstractContextManager[Runner]:
    """Return a runner for some plans that have the same options.

    It has workers, unless the user is debugging: then everything runs in this process.
    """
    check_jit_is_enabled()
    configurations = [configuration for plan in plans for configuration in plan.configurations]
    if is_edited(frozenset().union(*(configuration.modules for configuration in configurations))):
        raise RunError("metasrm-runner's files have changed since it was imported. Restart Python.")

    # Setting HYDRA_FULL_ERROR=1 asks for full errors, and so suggests that a plug-in is being
    # debugged. Many users export it permanently, so it does not override a choice of workers.
    options = plans[0].options
    chose_workers = bool(options.jobs or options.backend != "local" or plans[0].launcher)
    has_plugins = any(configuration.experiment.has_plugins for configuration in configurations)
    debugs_a_plugin = request.wants_full_errors and has_plugins and not chose_workers
    return closing(Runner(request.debug or debugs_a_plugin, request.wants_full_errors))


def open_folder(
    path: Path, plan: Plan, runner: Runner, fresh_runs: Sequence[Run] = ()
) -> AbstractContextManager[RunFolder]:
    """Open the folder of a plan's run. `RunFolder.open` explains `fresh_runs`."""
    return RunFolder.open(path, _wanted_rows(plan), partial(runner.resimulate, plan), fresh_runs)


def _wanted_rows(plan: Plan) -> WantedRows:
    return WantedRows(
        records=[configuration.record for configuration in plan.configurations],
        seeds=plan.options.seed_range,
        traced_seeds=plan.options.traced,
        with_plugins={
            configuration.record.key
            for configuration in plan.configurations
            if configuration.experiment.has_plugins
        },
    )


def simulate_into(folder: RunFolder, plan: Plan, runner: Runner) -> Failures:
    """Simulate what the folder lacks. If that is stopped, what has finished is written first."""
    try:
        return runner.simulate(plan, folder)
    except (KeyboardInterrupt, RunError):
        with suppress(RunError):  # the disk may be what stopped the run; the blocks are still there
            if run := folder.commit_incomplete():
                Pooled([run]).write_summary_and_plots(folder.files, plot=False)
        raise


def by_name(failures: Failures, plan: Plan) -> dict[str, Failure]:
    """Return a plan's failures by the names of their configurations."""
    return {str(plan.configurations[index]): failure for index, failure in failures.items()}


def raise_failures(
    failures: Mapping[str, Failure], results: Pooled | None, command: str = ""
) -> None:
    """If any configurations have failed, raise one RunError that names them."""
    if not failures:
        return
    first_name, *other_names = failures
    count = f"{len(failures)} configurations" if other_names else "1 configuration"
    lines = [
        f"{count} failed, and all that finished is kept:",
        f"  {first_name}: {failures[first_name].message}",
        *(f"  {name}" for name in other_names[: _MOST_FAILURES_NAMED - 1]),
    ]
    if command:
        lines += ["Add --debug for the whole traceback. Resume with:", f"  {command}"]
    error = RunError("\n".join(lines))
    error.results = Results(results) if results else None
    raise error from failures[first_name].error


@contextmanager
def explain_how_to_resume(command: str) -> Iterator[None]:
    """If the run inside is interrupted or has to stop, tell the user which command resumes it."""
    advice = f"Resume with:\n  {command}" if command else ""
    try:
        yield
    except KeyboardInterrupt:
        report(f"Interrupted. Finished seeds are stored. {advice}")
        raise
    except RunError as error:
        raise RunError(f"{error}\n{advice}".strip()) from None
