"""The names of a run's files, where results go, and how they are found again."""

from datetime import datetime
from pathlib import Path

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.atomic import explain_write_errors

OUTPUTS = Path("outputs")

RESULTS = "results.parquet"
PRIORS = "priors.parquet"
PULLS = "pulls.parquet"
LEARNING = "learning.parquet"
TRACE = (PULLS, LEARNING)
PARQUET_FILES = (RESULTS, PRIORS, *TRACE)

COMMAND = "command.txt"

EARLIER = "earlier"  # the folder of backups
BLOCKS = "blocks"

SUMMARY = "summary.csv"
REGRET_PLOT = "regret"
PRIOR_PLOT = "learned_prior"
PICTURE_SUFFIXES = (".png", ".pdf")
_PICTURES = [stem + suffix for stem in (REGRET_PLOT, PRIOR_PLOT) for suffix in PICTURE_SUFFIXES]
# These files are made from the rows, and so must go when the rows are replaced.
DERIVED = (SUMMARY, *_PICTURES)


def new_folder(parent: Path, time_format: str) -> Path:
    """Make and return a folder that is named for the present time, and that nobody else uses."""
    first_choice = parent / datetime.now().strftime(time_format)
    folder, number = first_choice, 1
    with explain_write_errors(first_choice):
        first_choice.parent.mkdir(parents=True, exist_ok=True)
        while True:
            try:
                folder.mkdir()
                return folder
            except FileExistsError:
                number += 1
                folder = first_choice.with_name(f"{first_choice.name}-{number}")


def find_results(path: Path) -> Path:
    """Return the results file that a path names or contains, or say where else to look."""
    if path.is_file():
        return path
    if (path / RESULTS).is_file():
        return path / RESULTS
    if not path.exists():
        raise ConfigError(f"no folder {path}")
    if (path / COMMAND).is_file():
        command = (path / COMMAND).read_text(encoding="utf-8", errors="replace").strip()
        raise ConfigError(f"the run in {path} has not finished. Resume it with:\n  {command}")
    message = f"{path} has no {RESULTS}"
    subfolders = sorted(str(file.parent) for file in path.glob(f"*/{RESULTS}"))
    if subfolders:
        message += f". There are results in {', '.join(subfolders[-10:])}"
    raise ConfigError(message)


def latest_results() -> Path:
    """Return the folder under outputs/ whose results were written last."""
    files = [file for file in OUTPUTS.rglob(RESULTS) if EARLIER not in file.parts]
    if not files:
        raise ConfigError(
            f"there are no results under {OUTPUTS}/. Name a folder, or use metasrm-run first."
        )
    return max(files, key=lambda file: file.stat().st_mtime_ns).parent
