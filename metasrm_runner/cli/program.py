"""What the commands share: how they start and end."""

import atexit
import functools
import gc
import signal
import sys
import textwrap
import threading
import traceback
from collections.abc import Callable, Iterable, Sequence

from metasrm_runner.core.console import finish_printing, protect_streams, report
from metasrm_runner.core.errors import ConfigError, RunError
from metasrm_runner.runner.config.request import wants_tracebacks

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def command(work: Callable[[Sequence[str] | None], None]) -> Callable[..., int]:
    """Make a function of the arguments into a command's `main`, which returns its exit status."""
    return functools.wraps(work)(lambda argv=None: _exit_status(work, argv))


def _exit_status(work: Callable[[Sequence[str] | None], None], argv: Sequence[str] | None) -> int:
    """Run a command, and return its exit status.

    That is 0 for success, 2 for bad settings or input, 1 for a run that failed, and 130 for one
    that was stopped.
    """
    if threading.current_thread() is threading.main_thread():
        for stop in (signal.SIGINT, signal.SIGTERM):  # batch systems send the second
            signal.signal(stop, signal.default_int_handler)
    protect_streams()
    if argv is None:  # a process of our own, whose imports make many objects and little garbage
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    try:
        work(argv)
        finish_printing()
    except ConfigError as error:
        is_debugged = "--debug" in (sys.argv if argv is None else argv)
        if is_debugged or wants_tracebacks():
            traceback.print_exception(error.__cause__ or error)
        report(f"error: {error}")
        return 2
    except (RunError, OSError) as error:
        report(f"error: {error}")
        return 1
    except MemoryError:
        report("error: out of memory. Try fewer jobs, seeds or rows of data.")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def listing(heading: str, names: Iterable[str]) -> str:
    """Return a heading and some names, wrapped for the text of --help."""
    indent = " " * (len(heading) + 2)
    return textwrap.fill(f"  {heading}{', '.join(names)}", 79, subsequent_indent=indent)
