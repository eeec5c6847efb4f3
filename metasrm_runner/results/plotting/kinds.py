"""Choosing the function that draws the kind of plot which was asked for."""

from collections.abc import Callable, Sequence

from matplotlib.figure import Figure

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.analysis.view import FigureView
from metasrm_runner.results.plotting.growth import growth_figure
from metasrm_runner.results.plotting.priors import priors_figure
from metasrm_runner.results.plotting.regret import regret_figure
from metasrm_runner.results.plotting.traces import learning_figure, pulls_figure
from metasrm_runner.results.store.reading import Series

_DRAWINGS: dict[str, Callable[[Sequence[Series], FigureView], Figure | None]] = {
    "growth": growth_figure,
    "priors": priors_figure,
    "pulls": pulls_figure,
    "learning": learning_figure,
}


def figure_of(series: Sequence[Series], view: FigureView) -> Figure:
    """Draw the kind of plot that the view names."""
    series = [
        each for each in series if each.record.config_id not in (view.undrawn or ())
    ] or series
    if (figure := _DRAWINGS.get(str(view.kind), regret_figure)(series, view)) is None:
        raise ConfigError("--kind priors needs a learner's results on a table or on images")
    return figure
