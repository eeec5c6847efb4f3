"""The two functions for use from Python."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame


def run(overrides: Sequence[str] = ()) -> DataFrame:
    """Do what `metasrm-run` does with these arguments, and return the rows of results.parquet.

    Raises ConfigError before anything runs, or RunError after all that can finish has been stored.
    The folder is in the frame's `attrs["output_dir"]`.
    """
    from metasrm_runner.cli.run import read_request
    from metasrm_runner.workflows.run import run_sweep

    arguments = shlex.split(overrides) if isinstance(overrides, str) else list(map(str, overrides))
    return load_results(run_sweep(read_request(arguments)[0]))


def load_results(dir: str | os.PathLike[str]) -> DataFrame:
    """The rows that a run stored in this folder. Warns if some of its seeds did not finish."""
    from metasrm_runner.config.library import user_path
    from metasrm_runner.results.reading import load_frame

    return load_frame(user_path(os.fspath(dir)))
