"""Short hashes that tell whether settings, data or code have changed."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# Any dotted name of ours counts as an import, and so does each name that is taken from it.
_IMPORT = re.compile(r"\b(metasrm_runner(?:\.\w+)*)(?: import (\([^)]*\)|.*))?")


def digest(*parts: bytes | str) -> str:
    """Return a short hash of some pieces of text or bytes."""
    total = hashlib.sha256()
    for part in parts:
        content = part.encode(errors="replace") if isinstance(part, str) else part
        total.update(hashlib.sha256(content).digest())
    return total.hexdigest()[:12]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _module_of(file: Path) -> str:
    parts = file.relative_to(_PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


# The top-level module only lists the public names, and would lead to everything.
_FILES = {_module_of(each): each for each in _PACKAGE.rglob("*.py")}
del _FILES[_module_of(_PACKAGE / "__init__.py")]
# Read as the package is first used, so that they stand for the code that this process runs.
_SOURCES = {module: file.read_text(encoding="utf-8") for module, file in _FILES.items()}


@cache
def reach(modules: frozenset[str]) -> tuple[str, ...]:
    """Return those of our modules that these are or import, however indirectly, in order."""
    found, waiting = set(), set(_ours(modules))
    while waiting:
        found.add(module := waiting.pop())
        waiting |= _imported_by(module) - found
    return tuple(sorted(found))


@cache
def code_of(modules: frozenset[str]) -> str:
    """Return a hash of all the code that these modules can reach."""
    return digest(*(_SOURCES[module] for module in reach(modules)))


def is_edited(modules: frozenset[str]) -> bool:
    """Return whether any of that code has changed on the disk since it was read."""
    try:
        return any(_FILES[m].read_text(encoding="utf-8") != _SOURCES[m] for m in reach(modules))
    except OSError:
        return True


@cache
def _imported_by(module: str) -> set[str]:
    found = _IMPORT.findall(_SOURCES[module])
    return set(_ours(f"{at}.{n}" for at, names in found for n in ("", *re.findall(r"\w+", names))))


def _ours(names: Iterable[str]) -> Iterator[str]:
    """Yield the modules of ours that Python runs to find these dotted names."""
    for name in names:
        while name:
            if name in _SOURCES:
                yield name
            name = name.rpartition(".")[0]
