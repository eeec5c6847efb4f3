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
from metasrm_runner.runner.config.request import hydra_full_error_is_set

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def command(work: Callable[[Sequence[str] | None], None]) -> Callable[..., int]:
    """Turn a function of the command line into a command's `main`, which returns its exit status.

    The status is 0 for success, 2 for bad settings or input, 1 for a run that failed, and 130 for
    one that was stopped. Without `argv`, `main` reads the process's own command line.
    """

    @functools.wraps(work)
    def main(argv: Sequence[str] | None = None) -> int:
        _prepare_process(owns_process=argv is None)
        try:
            work(argv)
            finish_printing()
        except ConfigError as error:
            words = sys.argv if argv is None else argv
            if "--debug" in words or hydra_full_error_is_set():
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

    return main


def _prepare_process(owns_process: bool) -> None:
    """Set up signals and output, and the garbage collector unless another program called us."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's Ctrl-C
    protect_streams()
    if owns_process:
        # Imports make many objects and little garbage, so scanning them often, and once more at
        # the exit, would only cost time.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)


def listing(heading: str, names: Iterable[str]) -> str:
    """Return a heading and some names, wrapped for the text of --help."""
    indent = " " * (len(heading) + 2)
    return textwrap.fill(f"  {heading}{', '.join(names)}", 79, subsequent_indent=indent)
