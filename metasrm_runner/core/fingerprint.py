"""Short hashes that tell whether settings, data or code have changed."""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# Any other source counts as able to change a row, so a new or renamed folder cannot be missed.
_ONLY_SHOW_ROWS = ("cli", "paper", "results")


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


def code_on_disk() -> str:
    """Return a hash of every source file that can change a simulated number."""
    sources = sorted(_PACKAGE.rglob("*.py"))
    files = [file for file in sources if file.relative_to(_PACKAGE).parts[0] not in _ONLY_SHOW_ROWS]
    return digest(*(file.read_text(encoding="utf-8") for file in files))


# Taken as the simulation is first imported, so that it stands for the code that this process runs.
SIMULATION_CODE = code_on_disk()
