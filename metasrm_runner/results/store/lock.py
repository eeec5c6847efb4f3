"""One command at a time in an output folder, where its file system can lock."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from metasrm_runner.core.console import report
from metasrm_runner.results.store.atomic import PARTIAL, writable
from metasrm_runner.results.store.paths import BLOCKS

LOCK = ".lock"


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, which the system releases however the process ends."""
    with writable(folder):
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)  # never truncated
    try:
        try:
            _lock(descriptor, folder)
        except OSError as error:
            report(
                f"{folder / LOCK} cannot be locked here ({error.strerror}). Running on: use this "
                "folder for one command at a time."
            )
        else:
            _remove_leftovers(folder)
        yield
    finally:
        os.close(descriptor)


def _lock(descriptor: int, folder: Path) -> None:
    """Take the lock, and wait for it if need be. Raises OSError where locks do not work."""
    if sys.platform == "win32":
        raise OSError(errno.ENOSYS, "Windows has no flock")
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        report(f"Another command holds {folder / LOCK}; waiting for it to finish.")
        fcntl.flock(descriptor, fcntl.LOCK_EX)


def _remove_leftovers(folder: Path) -> None:
    """Remove the half-written files of a command that was killed."""
    with writable(folder):
        for file in (*folder.glob(".*.partial"), *folder.glob(f"{BLOCKS}/*/.*.partial")):
            if PARTIAL.fullmatch(file.name):
                file.unlink(missing_ok=True)
