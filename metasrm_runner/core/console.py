"""Telling the user things, and how far a run is, whatever has become of the terminal."""

import io
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

_PLAIN = {"σ": "sigma", "₀": "0", "±": "+/-", "×": "x", "…": "...", "−": "-"}

_SECONDS_BETWEEN_LINES = 5
_LONG = 60  # seconds


def report(message: str) -> None:
    """Print a note on standard error, and go on if nobody is reading that any longer."""
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)


def readable(text: str) -> str:
    """Return the text with any bytes that the locale could not decode read as UTF-8.

    Bytes that are no UTF-8 either become U+FFFD.
    """
    return text.encode(errors="surrogateescape").decode(errors="replace")


def printable(text: str) -> str:
    """Return the text with plain letters for any that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for letter, plain in _PLAIN.items():
        if not letter.encode(encoding, errors="ignore"):
            text = text.replace(letter, plain)
    return text.encode(encoding, errors="replace").decode(encoding)


def finish_printing() -> None:
    """Flush standard output, and raise OSError if any of it could not be written."""
    sys.stdout.flush()
    if error := getattr(sys.stdout, "lost_to", None):
        raise OSError(f"cannot write to standard output: {error.strerror}")


class _Forgiving:
    """A stream that falls silent when its pipe closes or its disk is full, instead of raising."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.lost_to: OSError | None = None  # a closed pipe, as under `| head`, is no loss

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Any, *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self.lost_to = None if isinstance(error, BrokenPipeError) else error
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def protect_streams() -> None:
    """Keep any print, ours or a plug-in's, from ending a process of our own."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # closed before we started
            setattr(sys, name, io.StringIO())
        elif stream is getattr(sys, f"__{name}__"):
            stream.reconfigure(errors="replace")  # for a terminal without σ
            setattr(sys, name, _Forgiving(stream))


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
