"""Writing a file so that it appears whole or not at all, whatever happens to the process."""

import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from metasrm_runner.core.errors import RunError

# The leading dot hides a leftover from readers of parquet folders.
PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial")
Writer = Callable[[BinaryIO], object]


@contextmanager
def writable(path: Path) -> Iterator[None]:
    """Word an unwritable or full disk for the user."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. What was stored before is kept. "
            "Free some space or check the permissions, or choose another output_dir."
        ) from None


@contextmanager
def staged(path: Path, write: Writer) -> Iterator[Path]:
    """Write a file beside `path` to its last byte, and remove it unless the caller renames it."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with writable(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("w+b") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
        yield partial
    finally:
        with suppress(OSError):
            partial.unlink()


def replace(path: Path, write: Writer) -> None:
    """Write a file whose name no user would choose. `Folder.write` guards all the others."""
    with staged(path, write) as partial, writable(path):
        partial.replace(path)


def flush_folder(path: Path) -> None:
    """Make the renames in a folder last, where the system can."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def text(content: str) -> Writer:
    """Return a writer that puts this text into a file as UTF-8."""
    return lambda file: file.write(content.encode(errors="surrogateescape"))
