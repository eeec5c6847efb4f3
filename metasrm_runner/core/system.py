"""What differs on Windows: how a command is quoted, and that an open file cannot be replaced."""

import os
import re
import shlex
import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterable
from io import BufferedReader
from pathlib import Path

_kept_open: weakref.WeakKeyDictionary[BufferedReader, Path] = weakref.WeakKeyDictionary()


def split_command(line: str) -> list[str]:
    """Return a command's words. Backslashes stay, unless one escapes a space or a quote."""
    words = shlex.shlex(line, posix=True)
    words.whitespace_split, words.commenters = True, ""
    words.escape = "\\" if re.search(r"""\\[\s"']""", line) else ""
    return list(words)


def join_command(words: Iterable[str]) -> str:
    """Return a command as this system's shell takes it."""
    if sys.platform != "win32":
        return shlex.join(words)
    is_plain = re.compile(r"[\w=+,.:/\\-]+").fullmatch
    return " ".join(word if is_plain(word) else f'"{_escaped(word)}"' for word in words)


def _escaped(word: str) -> str:
    """Return a word as it stands between double quotes on Windows."""
    return re.sub(r'(\\*)("|$)', lambda found: 2 * found[1] + (found[2] and '\\"'), word)


def kept_open(path: Path) -> BufferedReader:
    """Open a file that stays readable as it is now, even if `even_if_open` replaces it."""
    file = path.open("rb")
    _kept_open[file] = path.resolve()
    return file


def even_if_open(path: Path, change: Callable[[], object]) -> None:
    """Replace, move or remove a file. If that is refused, its readers first get a copy of it."""
    try:
        change()
    except PermissionError:
        for file, place in list(_kept_open.items()):
            if place == path.resolve() and not file.closed:
                with path.open("rb") as source, tempfile.TemporaryFile() as copy:
                    shutil.copyfileobj(source, copy)
                    copy.flush()
                    os.lseek(copy.fileno(), file.raw.tell(), os.SEEK_SET)
                    os.dup2(copy.fileno(), file.fileno(), inheritable=False)
                del _kept_open[file]
        change()
