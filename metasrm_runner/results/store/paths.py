"""Where results go, and how they are found again."""

import itertools
from datetime import datetime
from pathlib import Path

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.atomic import writable

OUTPUTS = Path("outputs")
RESULTS, PRIORS, SUMMARY = "results.parquet", "priors.parquet", "summary.csv"
PULLS, LEARNING = "pulls.parquet", "learning.parquet"
TRACE = PULLS, LEARNING
PARQUET_FILES = RESULTS, PRIORS, *TRACE
COMMAND, EARLIER, BLOCKS = "command.txt", "earlier", "blocks"
SNAPSHOT, OVERRIDES = "config.yaml", "overrides.yaml"  # in .hydra/, or hydra.output_subdir
REGRET_PLOT, PRIOR_PLOT = "regret", "learned_prior"
PICTURE_SUFFIXES = (".png", ".pdf")
# These are made from the rows, and so must not outlive them.
DERIVED = [SUMMARY, *(name + s for name in (REGRET_PLOT, PRIOR_PLOT) for s in PICTURE_SUFFIXES)]


def new_folder(parent: Path, pattern: str) -> Path:
    """Make and return a folder named for the present moment, which no other command uses."""
    stem = parent / datetime.now().strftime(pattern)
    with writable(stem):
        stem.parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(1):
            folder = stem if attempt == 1 else stem.with_name(f"{stem.name}-{attempt}")
            try:
                folder.mkdir()
                break
            except FileExistsError:
                continue
    return folder


def find_results(place: Path) -> Path:
    """Return the results file at a place, or raise an error that says where else to look."""
    file = place if place.is_file() else place / RESULTS
    if file.is_file():
        return file
    if (place / COMMAND).is_file():
        command = (place / COMMAND).read_text(encoding="utf-8", errors="replace").strip()
        raise ConfigError(f"the run in {place} has not finished. Resume it with:\n  {command}")
    inner = sorted(str(each.parent) for each in place.glob(f"*/{RESULTS}"))
    hint = f". There are results in {', '.join(inner[-10:])}" if inner else ""
    raise ConfigError(f"{place} has no {RESULTS}{hint}" if place.exists() else f"no folder {place}")


def latest_results() -> Path:
    """Return the folder under outputs/ whose results were written last."""
    files = [file for file in OUTPUTS.rglob(RESULTS) if EARLIER not in file.parts]
    if not files:
        raise ConfigError(f"there are no results under {OUTPUTS}/. Name a folder, or metasrm-run.")
    return max(files, key=lambda file: file.stat().st_mtime_ns).parent
