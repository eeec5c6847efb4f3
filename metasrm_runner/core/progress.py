"""Telling the user how far a run is: a bar on a terminal, plain lines elsewhere."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from metasrm_runner.core.console import report

_SECONDS_BETWEEN_LINES = 5
_LONG = 60  # seconds


@contextmanager
def progress(
    title: str,
    total: int,
    is_plain: bool = False,
    unit: str = "seeds",
    is_quiet: bool = False,
    if_long: str = "",
) -> Iterator[Callable[[int], None]]:
    """Give a function to call with the number of seeds, or other units, that have just finished.

    With `is_quiet`, or without a title, work that is soon over prints nothing. With the hint
    `if_long`, each line says how long the rest will take, and long work gets that hint once.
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
    last_line, hint = started, if_long

    def advance(count: int) -> None:
        nonlocal done, last_line, hint
        done, now = done + count, time.monotonic()
        if (done == total and title and not is_quiet) or now - last_line > _SECONDS_BETWEEN_LINES:
            line = f"{title or 'Simulating'}: {done:,} of {total:,} {unit}, {now - started:.1f} s"
            left = (now - started) * (total - done) / max(done, 1)
            report(f"{line}, about {_duration(left)} left" if if_long else line)
            if hint and left > _LONG:
                report(hint)
                hint = ""
            last_line = now

    yield advance


def _duration(seconds: float) -> str:
    if seconds > 90 * 60:
        return f"{seconds / 3600:.1f} hours"
    return f"{seconds / 60:.0f} minutes" if seconds > 90 else f"{seconds:.0f} s"
