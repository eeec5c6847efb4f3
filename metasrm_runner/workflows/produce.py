"""The steps that a run and a figure share: simulate, store, summarise, draw."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from metasrm_runner.config.plan import Plan
from metasrm_runner.errors import RunError
from metasrm_runner.results.atomic import write_text
from metasrm_runner.results.folder import COMMAND, claim
from metasrm_runner.results.metadata import PRIORS, RESULTS, SUMMARY
from metasrm_runner.results.reading import open_results
from metasrm_runner.results.summary import Standing, summarise, write_summary
from metasrm_runner.results.view import View
from metasrm_runner.sweep.progress import report
from metasrm_runner.sweep.runner import Runner, collect


@dataclass(frozen=True)
class Produced:
    standings: list[Standing]
    files: list[Path]
    failed: list[str]


def produce(
    runner: Runner, plan: Plan, folder: Path, view: View, picture: Path, command: str
) -> Produced:
    for note in plan.notes:
        report(note)
    with claim(folder, report):
        write_text(folder / COMMAND, command + "\n")
        try:
            failed = runner.simulate(plan, folder)
        except (KeyboardInterrupt, RunError):
            with suppress(RunError):  # keep what there is within reach, marked as incomplete
                _store(plan, folder, view)
            raise
        if not (standings := _store(plan, folder, view)):
            return Produced([], [], failed)
        files = [folder / name for name in (RESULTS, SUMMARY, PRIORS)]
        if plan.options.plot:
            from metasrm_runner.workflows.redraw import redraw

            files += redraw([folder], {}, picture)
    return Produced(standings, files, failed)


def _store(plan: Plan, folder: Path, view: View) -> list[Standing]:
    if not collect(plan, folder, asdict(view)):
        return []
    standings = summarise(open_results([folder])[0])
    write_summary(folder / SUMMARY, standings)
    return standings


@contextmanager
def resumable(command: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        report(f"Interrupted. Finished seeds are stored. Resume with:\n  {command}")
        raise
    except RunError as error:
        raise RunError(f"{error}\nResume with:\n  {command}") from None


def failure(failed: Sequence[str]) -> RunError:
    count = "1 configuration" if len(failed) == 1 else f"{len(failed)} configurations"
    return RunError(f"{count} failed, and all that finished is kept: " + "; ".join(failed))
