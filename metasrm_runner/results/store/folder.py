"""A folder that we write to. What we did not write, or was changed since, is never destroyed."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from metasrm_runner.core.console import report
from metasrm_runner.core.errors import RunError
from metasrm_runner.core.fingerprint import file_digest
from metasrm_runner.core.system import even_if_open
from metasrm_runner.results.store.atomic import PARTIAL, Writer, replace, staged, text, writable
from metasrm_runner.results.store.paths import BLOCKS, EARLIER, new_folder

LEDGER = ".metasrm-files.json"  # the hash of each file, as we last wrote it
LOCK, _HELD = ".lock", ".metasrm-held"


class Folder:
    """Writes files, and first moves aside any of the same name that are not as we left them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._aside: Path | None = None

    def write(
        self, writers: Mapping[str, Writer], outdated: Iterable[str] = (), keep: str = ""
    ) -> None:
        """Write some files. Nothing old is touched until all of them are whole on the disk.

        The `outdated` files go too. If `keep` gives a reason, even our own are only moved aside.
        """
        with ExitStack() as stack:
            partials = {
                name: stack.enter_context(staged(self.path / name, write))
                for name, write in writers.items()
            }
            with writable(self.path):
                ledger = self._ledger()
                names = dict.fromkeys([*writers, *outdated])
                old = [name for name in names if os.path.lexists(self.path / name)]
                if keep:
                    self._move_aside(old, f"{self.path} {keep}")
                    self._release_held()
                elif foreign := [name for name in old if not self._is_ours(name, ledger)]:
                    listed = ", ".join(str(self.path / name) for name in foreign)
                    self._move_aside(foreign, f"{listed} may be yours, or edited")
                for name in set(old) - set(writers):
                    even_if_open(self.path / name, partial((self.path / name).unlink, True))
                for name, new in partials.items():
                    ledger[name] = file_digest(new)
                    even_if_open(self.path / name, partial(new.replace, self.path / name))
        if writers:
            with suppress(RunError):  # without it, these files would only be kept needlessly
                replace(self.path / LEDGER, text(json.dumps(ledger, indent=1)))

    def is_ours(self, name: str) -> bool:
        """Return whether the file is there, just as we wrote it."""
        with suppress(OSError, ValueError):
            return self._is_ours(name, self._read_ledger())
        return False

    def hold(self, names: Iterable[str]) -> None:
        """Keep some files out of the way, to go with the next ones that `write` moves aside.

        Files that an unfinished run left in hold still belong to those, and stay.
        """
        if not (self.path / _HELD).exists():
            with writable(self.path):
                self._move(names, self.path / _HELD)

    def drop_held(self) -> None:
        """Remove the files that are in hold, now that the run which they describe is replaced."""
        shutil.rmtree(self.path / _HELD, ignore_errors=True)

    def written(self) -> list[str]:
        """Return the names of all the files that we have written here."""
        with suppress(OSError, ValueError):
            return list(self._read_ledger())
        return []

    def _is_ours(self, name: str, ledger: dict[str, str]) -> bool:
        file = self.path / name
        is_plain = name in ledger and file.is_file() and not file.is_symlink()
        return is_plain and ledger[name] == file_digest(file)

    def _read_ledger(self) -> dict[str, str]:
        if not isinstance(ledger := json.loads((self.path / LEDGER).read_bytes()), dict):
            raise ValueError("not a ledger")
        return ledger

    def _ledger(self) -> dict[str, str]:
        """Return the hashes of the files that we wrote. A damaged list of them is moved aside."""
        try:
            return self._read_ledger()
        except FileNotFoundError:
            return {}
        except ValueError:
            self._move_aside([LEDGER], f"{self.path / LEDGER} is damaged")
            return {}

    def _move_aside(self, names: list[str], reason: str) -> None:
        """Move some files to a folder under earlier/, and tell the user why."""
        if not names:
            return
        if self._aside is None or any((self._aside / name).exists() for name in names):
            self._aside = new_folder(self.path / EARLIER, "%Y-%m-%d_%H-%M-%S")
        self._move(names, self._aside)
        report(f"{reason}: now in {self._aside}.")

    def _move(self, names: Iterable[str], folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            even_if_open(self.path / name, partial((self.path / name).rename, folder / name))

    def _release_held(self) -> None:
        """Put the files that are in hold beside those that were just moved aside."""
        if self._aside and (self.path / _HELD).is_dir():
            shutil.copytree(self.path / _HELD, self._aside, dirs_exist_ok=True)


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, which the system releases however the process ends."""
    from filelock import FileLock, Timeout

    with writable(folder):
        folder.mkdir(parents=True, exist_ok=True)
        file = folder / LOCK
        if file.is_file() and file.stat().st_size:  # it is the user's, and locking would empty it
            file = folder / ".metasrm-lock"
    lock = FileLock(file, thread_local=False, fallback_to_soft=False, preserve_lock_file=True)
    with ExitStack() as held:
        try:
            try:
                held.enter_context(lock.acquire(blocking=False))
            except Timeout:
                report(f"Another command holds {file}; waiting for it to finish.")
                held.enter_context(lock.acquire())
            _remove_leftovers(folder)
        except (OSError, NotImplementedError) as error:
            report(f"{file} cannot be locked here ({error}). Use it for one command at a time.")
        yield


def _remove_leftovers(folder: Path) -> None:
    """Remove the half-written files of a command that was killed."""
    with writable(folder):
        for file in (*folder.glob(".*.partial"), *folder.glob(f"{BLOCKS}/*/.*.partial")):
            if PARTIAL.fullmatch(file.name):
                file.unlink(missing_ok=True)
