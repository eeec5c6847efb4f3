"""An output folder: one command at a time, and nothing in it overwritten in silence."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from metasrm_runner.errors import ConfigError
from metasrm_runner.results.atomic import PARTIAL, writable
from metasrm_runner.results.metadata import (
    PRIORS,
    RESULTS,
    SUMMARY,
    NewerFormatError,
    read_metadata,
)
from metasrm_runner.results.record import Record

OUTPUTS = Path("outputs")
COMMAND, EARLIER = "command.txt", "earlier"
REGRET_PLOT, PRIOR_PLOT = "regret", "learned_prior"
_PLOTS = [f"{name}.{kind}" for name in (REGRET_PLOT, PRIOR_PLOT) for kind in ("png", "pdf")]


def new_folder(parent: Path, pattern: str) -> Path:
    """A folder named for the present moment that no other command has."""
    stem = parent / datetime.now().strftime(pattern)
    with writable(stem):
        stem.parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(1):
            folder = stem if attempt == 1 else stem.with_name(f"{stem.name}-{attempt}")
            try:
                folder.mkdir()
                break
            except FileExistsError:
                continue
    return folder


@contextmanager
def claim(folder: Path, report: Callable[[str], None]) -> Iterator[None]:
    """Hold the folder's lock, which the system releases however the process ends."""
    lock = FileLock(folder / ".lock")
    with writable(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            report(f"Another command is using {folder}; waiting for it to finish.")
            lock.acquire()
    try:
        with writable(folder):
            for leftover in (*folder.glob(f".*{PARTIAL}"), *folder.glob(f"blocks/*/.*{PARTIAL}")):
                leftover.unlink()
        yield
    finally:
        lock.release()


def held_records(folder: Path) -> list[Record] | None:
    """What the folder's results.parquet holds; None if it has none that can be read."""
    try:
        return read_metadata(folder / RESULTS).records
    except NewerFormatError:
        raise
    except ConfigError:
        return None


def make_room(folder: Path, records: Sequence[Record], report: Callable[[str], None]) -> None:
    """Move earlier results aside, unless the new ones will hold every row of them."""
    held = held_records(folder)
    spans = {(record.config_id, record.code): record.finished for record in records}
    files = [folder / name for name in (RESULTS, PRIORS, SUMMARY, *_PLOTS)]
    files = [file for file in files if file.exists()]
    with writable(folder):
        if held is not None and all(
            any(a <= first and stop <= b for a, b in spans.get((old.config_id, old.code), []))
            for old in held
            for first, stop in old.finished
        ):
            for file in files:  # a summary or a plot of fewer rows must not outlive them
                if file.name not in (RESULTS, PRIORS):
                    file.unlink()
        elif files:
            aside = new_folder(folder / EARLIER, "%Y-%m-%d_%H-%M-%S")
            for file in files:
                file.rename(aside / file.name)
            report(f"{folder} held results of other settings, seeds, data or code: now in {aside}.")


def find_results(place: Path) -> Path:
    file = place if place.is_file() else place / RESULTS
    if file.is_file():
        return file
    if (place / COMMAND).is_file():
        command = (place / COMMAND).read_text(encoding="utf-8").strip()
        raise ConfigError(f"the run in {place} has not finished. Resume it with:\n  {command}")
    inner = sorted(str(each.parent) for each in place.glob(f"*/{RESULTS}"))
    hint = f". There are results in {', '.join(inner[-10:])}" if inner else ""
    raise ConfigError(f"{place} has no {RESULTS}{hint}" if place.exists() else f"no folder {place}")


def latest_results() -> Path:
    files = [file for file in OUTPUTS.rglob(RESULTS) if EARLIER not in file.parts]
    if not files:
        raise ConfigError(f"there are no results under {OUTPUTS}/. Name a folder, or metasrm-run.")
    return max(files, key=lambda file: file.stat().st_mtime_ns).parent
