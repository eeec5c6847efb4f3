"""Writing a file so that it appears whole or not at all, whatever happens to the process.

The content first goes to a *partial file* beside the destination, which is then renamed.
"""

import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from metasrm_runner.core.errors import RunError

# A function that writes a file's content into the open file that it is given.
Writer = Callable[[BinaryIO], object]

# The leading dot hides a partial file from programs that read a whole folder of parquet files.
_PARTIAL_NAME = re.compile(r"\.[0-9a-f]{32}\.partial")


@contextmanager
def explain_write_errors(path: Path) -> Iterator[None]:
    """Turn an error of an unwritable or full disk into a RunError that says what to do."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. What was stored before is kept. "
            "Free some space or check the permissions, or choose another output_dir."
        ) from None


@contextmanager
def partial_file(destination: Path, write: Writer) -> Iterator[Path]:
    """Write a partial file through to the disk. It is removed unless the caller renames it."""
    path = destination.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with explain_write_errors(destination):
            destination.parent.mkdir(parents=True, exist_ok=True)
            with path.open("w+b") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
        yield path
    finally:
        with suppress(OSError):
            path.unlink()


def write_atomically(destination: Path, write: Writer) -> None:
    """Write a file, and overwrite any that has its name.

    This is for names that no user would choose. For all others, `Folder.write` makes a backup.
    """
    with partial_file(destination, write) as path, explain_write_errors(destination):
        path.replace(destination)


def remove_partial_files(folder: Path) -> None:
    """Remove the partial files that a killed process has left directly in a folder."""
    with explain_write_errors(folder):
        for path in folder.glob(".*.partial"):
            if _PARTIAL_NAME.fullmatch(path.name):
                path.unlink(missing_ok=True)


def flush_renames(folder: Path) -> None:
    """Make the renames in a folder survive a power cut, on systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def text(content: str) -> Writer:
    """Return a writer that puts this text into a file as UTF-8."""
    return lambda file: file.write(content.encode(errors="surrogateescape"))
