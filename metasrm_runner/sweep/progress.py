"""Telling the user how far a run is: a bar on a terminal, plain lines elsewhere."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from metasrm_runner.console import report

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def progress(title: str, total: int, is_plain: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number of seeds that have just finished.

    Without a title, a run that is soon over prints nothing.
    """
    if sys.stderr.isatty() and not is_plain:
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

    def advance(seeds: int) -> None:
        nonlocal done, last_line
        done, now = done + seeds, time.monotonic()
        if (done == total and title) or now - last_line > _SECONDS_BETWEEN_LINES:
            report(f"{title or 'Simulating'}: {done:,} of {total:,} seeds, {now - started:.1f} s")
            last_line = now

    yield advance
