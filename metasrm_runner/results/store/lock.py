"""Keeping two commands from working in one folder at the same time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from metasrm_runner.core.console import report
from metasrm_runner.results.store.atomic import explain_write_errors


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and hold its lock. The system releases it however the process ends.

    Where the file system has no locks, the user is told and the work goes on without one.
    """
    from filelock import FileLock, Timeout

    with explain_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        path = _lock_file(folder)
    # The lock is not local to a thread, since a figure's folder is released by a second thread.
    lock = FileLock(path, thread_local=False, fallback_to_soft=False, preserve_lock_file=True)
    with ExitStack() as stack:
        try:
            try:
                stack.enter_context(lock.acquire(blocking=False))
            except Timeout:
                report(f"Another command holds {path}; waiting for it to finish.")
                stack.enter_context(lock.acquire())
        except (OSError, NotImplementedError) as error:
            report(f"{path} cannot be locked here ({error}). Use it for one command at a time.")
        yield


def _lock_file(folder: Path) -> Path:
    """Return the file to lock. Locking empties a file, so a user's own .lock is avoided."""
    usual = folder / ".lock"
    if usual.is_file() and usual.stat().st_size > 0:
        return folder / ".metasrm-lock"
    return usual
