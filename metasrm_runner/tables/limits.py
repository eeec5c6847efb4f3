"""How large a table may be. Each limit is checked as early as the format allows."""

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.spelling import key
from metasrm_runner.tables.files import MEGABYTE

LARGEST_FILE = 400 * MEGABYTE
MOST_CELLS = 20_000_000
SHRINK = "Keep fewer measurements for each task and arm, and only the columns needed."


def check_cells(cells: int, name: object) -> None:
    if cells > MOST_CELLS:
        raise ConfigError(f"{name} has {cells:,} cells; the limit is {MOST_CELLS:,}. {SHRINK}")


def check_pairs(tasks: int, arms: int) -> None:
    """Refuse a table that would be too large with a cell for each pair of task and arm."""
    if tasks * arms > MOST_CELLS:
        raise ConfigError(
            f"{tasks:,} tasks × {arms:,} arms is above the limit of {MOST_CELLS:,} pairs. Do "
            f"{key('task_column')} and {key('arm_column')} name the right columns? If so, keep "
            "fewer tasks."
        )
