"""Short hashes that tell whether settings, data or code have changed."""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parent
_SIMULATION = (
    *("numerics", "beliefs", "interface", "rounds", "envs", "data", "meta", "base", "baselines"),
    *("advice_model", "reading", "simulate", "scoring", "with_history"),
)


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
    files = [
        file
        for name in _SIMULATION
        for file in sorted([*_PACKAGE.glob(f"{name}.py"), *_PACKAGE.glob(f"{name}/**/*.py")])
    ]
    return digest(*(file.read_text(encoding="utf-8") for file in files))


# Taken as the simulation is first imported, so that it stands for the code that this process runs.
SIMULATION_CODE = code_on_disk()
