"""Writing files into any folder without destroying what the user has put there, or edited.

A hidden file in the folder lists the hash of each file as we last wrote it. A file is *ours* if
it still has that hash. Only ours are overwritten or deleted. Any other file that is in the way
moves to a backup, which is a new folder under earlier/.
"""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from metasrm_runner.core.console import report
from metasrm_runner.core.errors import RunError
from metasrm_runner.core.fingerprint import file_digest
from metasrm_runner.core.system import even_if_open
from metasrm_runner.results.store.atomic import (
    Writer,
    explain_write_errors,
    partial_file,
    text,
    write_atomically,
)
from metasrm_runner.results.store.paths import EARLIER, new_folder

_HASHES_FILE = ".metasrm-files.json"


class Folder:
    """A folder that we write to. Its files are named by their paths relative to the folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._backup: Path | None = None  # the latest that this object made

    def write(self, writers: Mapping[str, Writer]) -> None:
        """Write some files, each with its writer. No old file is touched until all are whole."""
        with self.writing(writers):
            pass

    @contextmanager
    def writing(self, writers: Mapping[str, Writer]) -> Iterator[None]:
        """Write some files like `write`, and let the caller clear away old ones in between.

        The body of the `with` runs when the new files are whole on the disk but do not have their
        names yet. So a full disk stops the work before anything old has been moved or removed.
        """
        with ExitStack() as stack:
            new_files = {}
            for name, write in writers.items():
                new_files[name] = stack.enter_context(partial_file(self.path / name, write))
            with explain_write_errors(self.path):
                yield
                self._give_names(new_files)

    def remove(self, names: Iterable[str]) -> None:
        """Delete those of the files that are ours, and back up the others."""
        with explain_write_errors(self.path):
            names = list(names)
            self._back_up_unless_ours(names)
            for name in self._existing(names):
                path = self.path / name
                even_if_open(path, partial(path.unlink, missing_ok=True))

    def back_up(self, names: Iterable[str], reason: str) -> Path | None:
        """Move those of the files that exist to a backup, and tell the user the reason.

        Returns the backup, or None if there was nothing to move.
        """
        existing = self._existing(names)
        if not existing:
            return None
        if self._backup is None or any((self._backup / name).exists() for name in existing):
            self._backup = new_folder(self.path / EARLIER, "%Y-%m-%d_%H-%M-%S")
        self.move(existing, self._backup)
        report(f"{reason}: now in {self._backup}.")
        return self._backup

    def move(self, names: Iterable[str], destination: Path) -> None:
        """Move some files into another folder, where they keep their relative paths."""
        with explain_write_errors(self.path):
            destination.mkdir(exist_ok=True)
            for name in names:
                old, new = self.path / name, destination / name
                new.parent.mkdir(parents=True, exist_ok=True)
                even_if_open(old, partial(old.rename, new))

    def is_ours(self, name: str) -> bool:
        """Return whether the file is there, just as we wrote it."""
        try:
            return self._has_hash(name, self._read_hashes().get(name))
        except (OSError, ValueError):
            return False

    def names_written(self) -> list[str]:
        """Return the names of all the files that we have ever written here."""
        try:
            return list(self._read_hashes())
        except (OSError, ValueError):
            return []

    def _give_names(self, new_files: Mapping[str, Path]) -> None:
        """Rename partial files to the names that they are meant for, and note their hashes."""
        if not new_files:
            return
        self._back_up_unless_ours(new_files)
        hashes = self._hashes()
        for name, new_file in new_files.items():
            hashes[name] = file_digest(new_file)
            even_if_open(self.path / name, partial(new_file.replace, self.path / name))
        # If this fails, the only harm is a needless backup of these files later on.
        with suppress(RunError):
            write_atomically(self.path / _HASHES_FILE, text(json.dumps(hashes, indent=1)))

    def _back_up_unless_ours(self, names: Iterable[str]) -> None:
        hashes = self._hashes()
        existing = self._existing(names)
        others = [name for name in existing if not self._has_hash(name, hashes.get(name))]
        listed = ", ".join(str(self.path / name) for name in others)
        self.back_up(others, f"{listed} may be yours, or edited")

    def _existing(self, names: Iterable[str]) -> list[str]:
        """Return the names that are taken, be it only by a broken link."""
        return [name for name in names if os.path.lexists(self.path / name)]

    def _has_hash(self, name: str, expected: str | None) -> bool:
        file = self.path / name
        if expected is None or file.is_symlink() or not file.is_file():
            return False
        return file_digest(file) == expected

    def _hashes(self) -> dict[str, str]:
        """Return the list of hashes. If it is damaged, back it up and start an empty one."""
        try:
            return self._read_hashes()
        except FileNotFoundError:
            return {}
        except ValueError:
            self.back_up([_HASHES_FILE], f"{self.path / _HASHES_FILE} is damaged")
            return {}

    def _read_hashes(self) -> dict[str, str]:
        hashes = json.loads((self.path / _HASHES_FILE).read_bytes())
        if not isinstance(hashes, dict):
            raise ValueError("not a mapping from names to hashes")
        return hashes
