"""Telling the user how far a run is: a bar on a terminal, plain lines elsewhere."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from metasrm_runner.core.console import report

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def progress(
    title: str, total: int, is_plain: bool = False, unit: str = "seeds", is_quiet: bool = False
) -> Iterator[Callable[[int], None]]:
    """Give a function to call with the number of seeds, or other units, that have just finished.

    With `is_quiet`, or without a title, work that is soon over prints nothing.
    """
    if sys.stderr.isatty() and not (is_plain or is_quiet):
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress, TextColumn

        heading = TextColumn("{task.description}", markup=False)
        columns = heading, *Progress.get_default_columns()[1:], MofNCompleteColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(title, total=total)
            yield lambda seeds: bar.advance(task, seeds)
        return

    done, started = 0, time.monotonic()
    last_line = started

    def advance(count: int) -> None:
        nonlocal done, last_line
        done, now = done + count, time.monotonic()
        if (done == total and title and not is_quiet) or now - last_line > _SECONDS_BETWEEN_LINES:
            report(f"{title or 'Simulating'}: {done:,} of {total:,} {unit}, {now - started:.1f} s")
            last_line = now

    yield advance
