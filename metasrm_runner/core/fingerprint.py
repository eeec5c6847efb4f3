"""Short hashes that tell whether settings, data or our own code have changed.

Compiled kernels and stored results are labelled with a hash of every module of ours that they
depend on. That hash is taken from the syntax tree (see `core/syntax.py`). Parsing the modules would
slow down every command, so what we learn from each source text is cached in a JSON file.
"""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from metasrm_runner.core import syntax

_PACKAGE = Path(__file__).parents[1]


def digest(*parts: bytes | str) -> str:
    """Return a short hash of some pieces of text or bytes."""
    total = hashlib.sha256()
    for part in parts:
        content = part.encode(errors="replace") if isinstance(part, str) else part
        total.update(hashlib.sha256(content).digest())
    return total.hexdigest()[:12]


def file_digest(path: Path) -> str:
    """Return the SHA-256 of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _module_files() -> dict[str, Path]:
    """Return the file of each of our modules, by the module's dotted name."""
    files = {}
    for file in _PACKAGE.rglob("*.py"):
        if not file.stem.isidentifier():  # such as an editor's lock file
            continue
        parts = file.relative_to(_PACKAGE.parent).with_suffix("").parts
        files[".".join(parts).removesuffix(".__init__")] = file
    del files[_PACKAGE.name]  # it only lists the public names, and would lead to every module
    return files


_FILES = _module_files()
# Read when the package is first used, so that they stand for the code that this process runs.
_SOURCES = {module: file.read_text(encoding="utf-8") for module, file in _FILES.items()}


@cache
def reach(modules: frozenset[str]) -> tuple[str, ...]:
    """Return those of our modules that `modules` are or import, however indirectly, sorted."""
    reached: set[str] = set()
    waiting = _modules_behind(modules)
    while waiting:
        module = waiting.pop()
        reached.add(module)
        waiting |= _modules_behind(_summaries().of(module).imports) - reached
    _summaries().save()
    return tuple(sorted(reached))


@cache
def code_of(modules: frozenset[str]) -> str:
    """Return a hash of all the code that these modules can reach."""
    return digest(*(_summaries().of(module).code for module in reach(modules)))


def is_edited(modules: frozenset[str]) -> bool:
    """Return whether code that these modules can reach has changed on disk since it was read."""
    for module in reach(modules):
        try:
            source = _FILES[module].read_text(encoding="utf-8")
            if source != _SOURCES[module] and _summarise(source) != _summaries().of(module):
                return True
        except (OSError, SyntaxError, ValueError):
            return True
    return False


def _modules_behind(dotted_names: Iterable[str]) -> set[str]:
    """Return the modules and packages of ours that Python runs in order to find these names."""
    modules = set()
    for name in dotted_names:
        while name:
            if name in _SOURCES:
                modules.add(name)
            name = name.rpartition(".")[0]
    return modules


class _ModuleSummary(NamedTuple):
    """All that we need to know of one module's source."""

    code: str  # a hash of its syntax tree
    imports: list[str]  # the dotted names that it takes from our package


def _summarise(source: str) -> _ModuleSummary:
    tree = syntax.essential_tree(source)
    code = digest(syntax.tree_as_text(tree))
    return _ModuleSummary(code, syntax.dotted_names(tree, _PACKAGE.name))


class _SummaryCache:
    """The summaries of our modules, by a hash of their source text. Losing it only costs time."""

    def __init__(self) -> None:
        # Part of every key, since other code might summarise the same source differently.
        self._summariser_hash = digest(_SOURCES[__name__], _SOURCES[syntax.__name__])
        self._summaries: dict[str, _ModuleSummary] = {}
        self._has_unsaved = False
        for file in _cache_files():
            with suppress(OSError, ValueError, TypeError, AttributeError):  # missing or damaged
                for key, fields in json.loads(file.read_bytes()).items():
                    self._summaries[key] = _ModuleSummary(*fields)

    def of(self, module: str) -> _ModuleSummary:
        """Return a module's summary, and parse the module only if it is not cached."""
        key = self._key(module)
        if key not in self._summaries:
            self._summaries[key] = _summarise(_SOURCES[module])
            self._has_unsaved = True
        return self._summaries[key]

    def save(self) -> None:
        """Write any new summaries to the first writable place, and drop those of old sources."""
        if not self._has_unsaved:
            return
        self._has_unsaved = False
        keys = [self._key(module) for module in _SOURCES]
        text = json.dumps({key: self._summaries[key] for key in keys if key in self._summaries})
        for file in _cache_files():
            with suppress(OSError):
                _write_atomically(file, text)
                return

    def _key(self, module: str) -> str:
        return digest(self._summariser_hash, _SOURCES[module])


@cache
def _summaries() -> _SummaryCache:
    return _SummaryCache()


def _cache_files() -> list[Path]:
    """Return where the cache may be: in the package, or if that is read-only, with the kernels."""
    folders = [_PACKAGE / "__pycache__"]
    if numba_folder := os.environ.get("NUMBA_CACHE_DIR"):
        folders.append(Path(numba_folder).absolute())
    else:
        with suppress(RuntimeError):  # the user has no home folder
            user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
            folders.append(Path(user_cache, "metasrm-runner"))
    return [folder / f"modules-{digest(str(_PACKAGE))}.json" for folder in folders]


def _write_atomically(file: Path, text: str) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_suffix(f".{os.urandom(8).hex()}")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)
