"""Stored runs, pooled by configuration, and the tables, plots and folders made from them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.schema import checked
from metasrm_runner.results.analysis.summary import Standing, summarise, summary_csv
from metasrm_runner.results.analysis.summary_tables import document
from metasrm_runner.results.analysis.tuning import tuned
from metasrm_runner.results.analysis.view import FigureView, View
from metasrm_runner.results.store import paths
from metasrm_runner.results.store.atomic import text
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.reading import Run, Series, pool
from metasrm_runner.results.store.run_folder import RunFolder
from metasrm_runner.results.store.writing import store

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Pooled:
    """What the commands work with, and what `Results` shows to a user."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs = list(runs)
        self._untuned: tuple[Pooled, list[str]] | None = None  # and the keys that were chosen

    @cached_property
    def series(self) -> list[Series]:
        """The rows, grouped by configuration."""
        return pool(self.runs)

    @cached_property
    def standings(self) -> list[Standing]:
        """The summary, before it is laid out."""
        return summarise(self.series)

    @property
    def folders(self) -> list[Path]:
        """Where the rows are stored, if anywhere."""
        return [run.folder for run in self.runs if run.folder]

    @property
    def command(self) -> str:
        """The command that made the first run, if it is known."""
        return self.runs[0].rows.metadata.command

    def table_view(self, flags: dict[str, Any]) -> FigureView:
        """Return `view`, but against a stored key only if a figure's table is."""
        view = self.view(flags)
        return view if view.table or flags.get("against") else replace(view, against=None)

    def tabled(self, format: str, view: View, name: str = "") -> str:
        """Return the table that a view describes. `name` goes into its LaTeX label."""
        shown = self._shown_by(view)
        return document(shown.series, shown.standings, view, format, name)

    def view(self, flags: dict[str, Any]) -> FigureView:
        """Return how a figure drew these results, with the changes in `flags`."""
        changes = {name: value for name, value in flags.items() if value is not None}
        stored = dict(self._stored_view)
        for name in ("against", "per_task"):
            usual = "growth" if stored.get("kind") == "growth" and name == "per_task" else "final"
            if changes.get(name) and changes.setdefault("kind", usual) not in ("final", "growth"):
                raise ConfigError(f"--{name.replace('_', '-')} goes with --kind final or growth")
        if changes.get("kind") == "growth" and "against" not in changes:
            stored["against"] = None
        if changes.get("metric", "regret") != "regret":  # only regret is stored under each rule
            stored["rule"] = None
        checked(View, changes, "--")
        return FigureView(**checked(FigureView, stored | changes, "--"))

    def write_beside(self, folder: Folder, plot: bool) -> list[Path]:
        """Add the summary and plots to the rows in `folder`. Returns all its files."""
        folder.write({paths.SUMMARY: text(summary_csv(self.standings))})
        traces = paths.TRACE if any(each.spans(paths.PULLS) for each in self.series) else ()
        names = paths.RESULTS, paths.SUMMARY, paths.PRIORS, *traces
        files = [folder.path / name for name in names]
        return files + (self.draw(folder.path / paths.REGRET_PLOT, folder.path) if plot else [])

    def draw(self, picture: Path, folder: Path) -> list[Path]:
        """Save the usual plots, of regret as `picture` and of the priors in `folder`."""
        from metasrm_runner.results.plotting.canvas import save
        from metasrm_runner.results.plotting.priors import priors_figure

        files, view = [], self.view({})
        for stem, changes in view.pictures(picture.name).items():
            own = replace(self.view(changes), undrawn=None) if changes else view
            files += save(self.figure(own), picture.with_name(stem))
        if view.kind != "priors" and (priors := priors_figure(self.series, view)):
            files += save(priors, folder / paths.PRIOR_PLOT)
        return files

    def figure(self, view: FigureView) -> Figure:
        """Return the plot that a view describes."""
        from metasrm_runner.results.plotting import growth, priors, regret, traces

        drawings: dict[str | None, Callable[..., Figure | None]] = {
            "growth": growth.growth_figure,
            "priors": priors.priors_figure,
            "pulls": traces.pulls_figure,
            "learning": traces.learning_figure,
        }
        series = self._shown_by(view).series
        drawn = [each for each in series if each.record.config_id not in (view.undrawn or ())]
        if (figure := drawings.get(view.kind, regret.regret_figure)(drawn or series, view)) is None:
            raise ConfigError("--kind priors needs a learner's results on a table or on images")
        return figure

    def save(self, folder: Folder) -> None:
        """Write the rows, summary and plots as a run does. Other results move to earlier/."""
        with RunFolder.saving(folder.path, self._distinct_series, self._stored_view) as run:
            Pooled([run]).write_beside(folder, plot=True)

    def frame(self, name: str, if_absent: str) -> DataFrame:
        """Return one of the parquet files, or raise a ConfigError that says `if_absent`."""
        files = [run.file(name) for run in self.runs]  # which refuses any that is damaged
        if not any(files) or (file := self._as_one_run.file(name)) is None:
            raise ConfigError(if_absent)
        return file.frame()

    def _shown_by(self, view: View) -> Pooled:
        """Return the results with any tuned keys chosen by the view's metric and rule."""
        shown = self
        if self._untuned and (view.metric, view.rule) != (View.metric, View.rule):
            shown = self._untuned[0].tuned(self._untuned[1], view)
        return shown.tuned(view.tuned, view) if view.tuned else shown

    def tuned(self, key: Any, view: View) -> Pooled:
        """Return the results with one key or several chosen, by the view's metric and rule."""
        keys = list(key) if isinstance(key, Iterable) and not isinstance(key, str) else [key]
        stored = self._stored_view | {"tuned": None, "best_of": None} if self._stored_view else {}
        results = Pooled([store(tuned(self._distinct_series, keys, view), stored)])
        results._untuned = self, keys
        return results

    @property
    def _stored_view(self) -> dict[str, Any]:
        views = [run.rows.metadata.view for run in self.runs]
        return views[0] if all(view == views[0] for view in views) else {}

    @property
    def _distinct_series(self) -> list[Series]:
        """The series, after refusing two versions of one configuration."""
        counts = Counter(each.record.config_id for each in self.series)
        for each in self.series:
            if counts[each.record.config_id] > 1:
                raise ConfigError(
                    f"two versions of the code made {each.record.label} in these folders, so its "
                    "rows cannot be pooled. Load them one by one, or run the older one again."
                )
        return self.series

    @cached_property
    def _as_one_run(self) -> Run:
        """The only run, or else all of them pooled into one in memory."""
        return self.runs[0] if len(self.runs) == 1 else store(self._distinct_series, {})
