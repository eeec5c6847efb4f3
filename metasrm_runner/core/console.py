"""Printing messages and progress, even if the terminal lacks our symbols or the pipe is closed."""

import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

_ASCII_SPELLINGS = {"σ": "sigma", "₀": "0", "±": "+/-", "×": "x", "…": "...", "−": "-"}
_SECONDS_BETWEEN_LINES = 5
_LONG_SECONDS = 60


def report(message: str) -> None:
    """Print a note on standard error, and go on if nobody is reading that any longer."""
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)


def readable(text: str) -> str:
    """Return the text with any bytes that the locale could not decode read as UTF-8.

    Invalid UTF-8 becomes U+FFFD.
    """
    return text.encode(errors="surrogateescape").decode(errors="replace")


def printable(text: str) -> str:
    """Return the text with ASCII in place of any symbols that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for symbol, spelling in _ASCII_SPELLINGS.items():
        try:
            symbol.encode(encoding)
        except UnicodeEncodeError:
            text = text.replace(symbol, spelling)
    return text.encode(encoding, errors="replace").decode(encoding)


def protect_streams() -> None:
    """Keep a failed print, ours or a plug-in's, from ending a command or a worker process."""
    sys.stdout = _protected(sys.stdout, original=sys.__stdout__)
    sys.stderr = _protected(sys.stderr, original=sys.__stderr__)


def finish_printing() -> None:
    """Flush standard output, and raise OSError if any of it could not be written."""
    stream: object = sys.stdout
    sys.stdout.flush()
    if isinstance(stream, _ProtectedStream) and stream.write_error is not None:
        raise OSError(f"cannot write to standard output: {stream.write_error.strerror}")


def _protected(stream: TextIO | None, original: io.TextIOWrapper | None) -> Any:
    if stream is None:  # it was closed before we started
        return io.StringIO()
    if original is None or stream is not original:  # a notebook or a test has put its own in place
        return stream
    original.reconfigure(errors="replace")  # for a terminal without σ
    return _ProtectedStream(original)


class _ProtectedStream:
    """A stream that falls silent when its pipe closes or its disk is full, instead of raising."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.write_error: OSError | None = None

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._fall_silent(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._fall_silent(error)

    def _fall_silent(self, error: OSError) -> None:
        if not isinstance(error, BrokenPipeError):  # a closed pipe, as under `| head`, is no error
            self.write_error = error
        os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def progress(
    title: str,
    total: int,
    is_plain: bool = False,
    unit: str = "seeds",
    is_quiet: bool = False,
    if_long: str = "",
) -> Iterator[Callable[[int], None]]:
    """Show the progress of some work. Yields a function to call with each count that finishes.

    A terminal gets a progress bar. Anything else gets a line every few seconds, and one at the end.

    Args:
        title: what the work is called. Without one, there is no line at the end.
        total: how many units of work there are.
        is_plain: print lines even on a terminal, as a debugger needs.
        unit: what is counted, in the plural.
        is_quiet: show no bar and no line at the end, so that only slow work prints anything.
        if_long: a hint that follows one of the lines if over a minute is left. With a hint, each
            line also estimates the time that is left. A bar has its own estimate, and no hint.
    """
    if is_plain or is_quiet or not sys.stderr.isatty():
        has_last_line = bool(title) and not is_quiet
        yield _ProgressLines(title or "Simulating", total, unit, has_last_line, if_long).advance
        return

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TextColumn

    heading = TextColumn("{task.description}", markup=False)  # the title may hold a user's brackets
    _, *bar_and_estimates = Progress.get_default_columns()
    columns = heading, *bar_and_estimates, MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=total)
        yield lambda count: bar.advance(task, count)


class _ProgressLines:
    """Reports progress as plain lines. `progress` describes the arguments."""

    def __init__(self, title: str, total: int, unit: str, has_last_line: bool, hint: str) -> None:
        self._title = title
        self._total = total
        self._unit = unit
        self._has_last_line = has_last_line
        self._hint = hint
        self._has_given_hint = False
        self._done = 0
        self._started = self._last_printed = time.monotonic()

    def advance(self, count: int) -> None:
        self._done += count
        now = time.monotonic()
        is_last_line = self._has_last_line and self._done == self._total
        if is_last_line or now - self._last_printed > _SECONDS_BETWEEN_LINES:
            self._print(elapsed=now - self._started)
            self._last_printed = now

    def _print(self, elapsed: float) -> None:
        line = f"{self._title}: {self._done:,} of {self._total:,} {self._unit}, {elapsed:.1f} s"
        if not self._hint:
            report(line)
            return
        seconds_left = elapsed * (self._total - self._done) / max(self._done, 1)
        report(f"{line}, about {_duration(seconds_left)} left")
        if seconds_left > _LONG_SECONDS and not self._has_given_hint:
            report(self._hint)
            self._has_given_hint = True


def _duration(seconds: float) -> str:
    if seconds > 90 * 60:
        return f"{seconds / 3600:.1f} hours"
    if seconds > 90:
        return f"{seconds / 60:.0f} minutes"
    return f"{seconds:.0f} s"
