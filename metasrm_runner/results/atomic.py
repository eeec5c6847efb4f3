"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from metasrm_runner.errors import RunError

PARTIAL = ".partial"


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
def atomic(path: Path) -> Iterator[BinaryIO]:
    # The leading dot hides a leftover from readers of parquet folders.
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    with writable(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors="replace"))
