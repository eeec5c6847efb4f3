"""Pictures from stored results: a run's last step, and all of metasrm-plot."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from metasrm_runner.plotting.priors import plot_priors
from metasrm_runner.plotting.regret import plot_regret
from metasrm_runner.results.folder import PRIOR_PLOT, REGRET_PLOT, find_results, latest_results
from metasrm_runner.results.reading import open_results
from metasrm_runner.results.view import View


def redraw(places: Sequence[Path], changes: dict[str, Any], output: Path | None) -> list[Path]:
    """Each choice of options has a file name of its own, so none overwrites another."""
    places = places or [latest_results()]
    series, stored = open_results(places)
    view, folder = View(**stored | changes), find_results(places[0]).parent
    if output is None:
        words = [REGRET_PLOT if len(places) == 1 else "comparison", *changes.values()]
        output = folder / re.sub(r"[^\w.-]", "_", "-".join(words))
    files = plot_regret(series, view, output)
    if len(places) == 1 and not changes:
        files += plot_priors(series, view.best_of, folder / PRIOR_PLOT)
    return files
