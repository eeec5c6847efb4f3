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

_ESCAPED_SPACE_OR_QUOTE = re.compile(r"""\\[\s"']""")
_NEEDS_NO_QUOTES_ON_WINDOWS = re.compile(r"[\w=+,.:/\\-]+")

_open_readers: weakref.WeakKeyDictionary[BufferedReader, Path] = weakref.WeakKeyDictionary()


def split_command(line: str) -> list[str]:
    """Return a command's words.

    Backslashes are kept, as Windows paths need, unless one of them escapes a space or a quote.
    """
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split = True
    lexer.commenters = ""
    if not _ESCAPED_SPACE_OR_QUOTE.search(line):
        lexer.escape = ""
    return list(lexer)


def join_command(words: Iterable[str]) -> str:
    """Return a command as this system's shell takes it."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(map(_quoted_for_windows, words))


def _quoted_for_windows(word: str) -> str:
    """Quote a word if it needs that. Backslashes are doubled only where a quote follows them."""
    if _NEEDS_NO_QUOTES_ON_WINDOWS.fullmatch(word):
        return word
    word = re.sub(r'(\\*)"', r'\1\1\\"', word)
    word = re.sub(r"(\\+)$", r"\1\1", word)  # the closing quote follows these
    return f'"{word}"'


def kept_open(path: Path) -> BufferedReader:
    """Open a file that stays readable as it is now, even if `even_if_open` replaces it."""
    reader = path.open("rb")
    _open_readers[reader] = path.resolve()
    return reader


def even_if_open(path: Path, change: Callable[[], object]) -> None:
    """Call `change`, which replaces, moves or removes the file at `path`.

    Windows refuses that while the file is open. Its readers from `kept_open` are then switched to
    a temporary copy, and the change is tried again.
    """
    try:
        change()
    except PermissionError:
        for reader, opened_path in list(_open_readers.items()):
            if opened_path == path.resolve() and not reader.closed:
                _switch_to_a_copy(reader, path)
                del _open_readers[reader]
        change()


def _switch_to_a_copy(reader: BufferedReader, path: Path) -> None:
    """Point a reader's file descriptor at a temporary copy of its file, at the same position."""
    with path.open("rb") as original, tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(original, copy)
        copy.flush()
        os.lseek(copy.fileno(), reader.raw.tell(), os.SEEK_SET)
        os.dup2(copy.fileno(), reader.fileno(), inheritable=False)
