"""Stored runs, pooled by configuration, and the tables, plots and folders made from them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.schema import checked
from metasrm_runner.results.analysis.documents import document
from metasrm_runner.results.analysis.selection import place_of, select
from metasrm_runner.results.analysis.summary import Standing, summarise, summary_csv
from metasrm_runner.results.analysis.summary_tables import summary_tables
from metasrm_runner.results.analysis.text_table import TextTable
from metasrm_runner.results.analysis.tuning import tuned
from metasrm_runner.results.analysis.view import FigureView, View
from metasrm_runner.results.store import paths
from metasrm_runner.results.store.atomic import text
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.reading import Run, pool
from metasrm_runner.results.store.run_folder import RunFolder
from metasrm_runner.results.store.series import Series
from metasrm_runner.results.store.writing import has_trace, store

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Pooled:
    """The rows of one or more runs. The commands work with this class, and `Results` wraps it."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs = list(runs)
        self._tuning: _Tuning | None = None

    @classmethod
    def load(cls, places: Iterable[Path]) -> Pooled:
        """Open the results in some folders. Whoever calls this must show `load_warnings`."""
        runs = {}  # by file, so that a folder which is named twice counts once
        for place in places:
            run = Run.open(place)
            runs[Path(run.rows.name).resolve()] = run
        return cls(list(runs.values()))

    def load_warnings(self) -> list[str]:
        """Return the reasons to doubt these results: edits, missing seeds or contradictions."""
        messages = [run.warning for run in self.runs if run.warning]
        if any(series.record.shortfall for series in self.series):
            names = ", ".join(str(folder) for folder in self.folders)
            messages.append(f"{names} is incomplete: not all of its seeds finished")
        for series in self.series:
            seed = series.disputed_seed()
            if seed is not None:
                messages.append(
                    f"seed {seed} of {series.record.label} has other rows in one folder than in "
                    "another, and only the first folder's rows are used. If a plug-in or its data "
                    "changed between the runs, load the folders one by one."
                )
        return messages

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

    def view(self, choices: Mapping[str, Any]) -> FigureView:
        """Return the view that was stored with the results, changed by the user's choices.

        The choices are keywords of `View`. One that is None changes nothing.
        """
        changes = {name: value for name, value in choices.items() if value is not None}
        if "styles" in changes:
            from metasrm_runner.results.plotting.user_styles import check_styles

            check_styles(changes["styles"])
        checked(View, changes, prefix="--")
        stored = FigureView(**checked(FigureView, self._stored_view, prefix=""))
        return stored.changed(changes)

    def table_view(self, choices: Mapping[str, Any]) -> FigureView:
        """Return the view for a table. It is against a key only if that was asked of a table."""
        view = self.view(choices)
        if view.table or choices.get("against"):
            return view
        return replace(view, against=None, per_task=bool(choices.get("per_task")))

    def shown(self, view: View) -> list[Series]:
        """Return the configurations as a view shows them: tuned, selected, styled and judged."""
        all_series = select(self._tuned_for(view).series, view)
        # No rule changes the regret of the pulls, so any one rule merges runs that differ in it.
        rule = "proportional" if view.metric == "cumulative" else view.rule
        if rule:
            return [series.under(rule) for series in all_series]
        return all_series

    def printed_tables(self) -> tuple[list[TextTable], str]:
        """Return the tables that a run prints, which are of the run's `metric`, and their note."""
        view = View(metric=self.view({}).metric)
        return summary_tables(self.shown(view), view)

    def table_text(self, format: str, view: View, name: str = "") -> str:
        """Return the table that a view describes. A `name` goes into its LaTeX label."""
        return document(self.shown(view), view, format, name)

    def write_summary_and_plots(self, folder: Folder, plot: bool) -> list[Path]:
        """Add the summary, and any plots, to the rows in `folder`. Return all the run's files."""
        folder.write({paths.SUMMARY: text(summary_csv(self.standings))})
        names = [paths.RESULTS, paths.SUMMARY, paths.PRIORS]
        if has_trace(self.series):
            names += paths.TRACE
        files = [folder.path / name for name in names]
        if plot:
            files += self.draw(folder.path / paths.REGRET_PLOT, folder.path)
        return files

    def draw(self, picture: Path, folder: Path) -> list[Path]:
        """Save the usual plots, and return their files.

        `picture` is the stem of the plots of regret. The plot of the priors goes into `folder`.
        """
        from metasrm_runner.results.plotting import canvas
        from metasrm_runner.results.plotting.priors import priors_figure

        view = self.view({})
        files = []
        for stem, changes in view.pictures(picture.name).items():
            picture_view = view
            if stem != picture.name:  # a further picture shows all the configurations
                picture_view = replace(self.view(changes), undrawn=None)
            files += canvas.save(self.figure(picture_view), picture.with_name(stem))
        if view.kind != "priors" and (priors := priors_figure(self.shown(view), view)):
            files += canvas.save(priors, folder / paths.PRIOR_PLOT)
        return files

    def figure(self, view: FigureView) -> Figure:
        """Return the plot that a view describes."""
        from metasrm_runner.results.plotting import growth, priors, regret, traces

        all_series = _without_undrawn(self.shown(view), view)
        if view.kind == "growth":
            return growth.growth_figure(all_series, view)
        if view.kind == "pulls":
            return traces.pulls_figure(all_series, view)
        if view.kind == "learning":
            return traces.learning_figure(all_series, view)
        if view.kind != "priors":
            return regret.regret_figure(all_series, view)
        figure = priors.priors_figure(all_series, view)
        if figure is None:
            raise ConfigError("--kind priors needs a learner's results on a table or on images")
        return figure

    def save(self, folder: Folder) -> None:
        """Write the rows, summary and plots as a run does. Other results move to earlier/."""
        with RunFolder.saving(folder.path, self._distinct_series, self._stored_view) as run:
            Pooled([run]).write_summary_and_plots(folder, plot=True)

    def frame(self, name: str, if_absent: str) -> DataFrame:
        """Return one of the parquet files, or raise a ConfigError that says `if_absent`."""
        files = [run.file(name) for run in self.runs]  # this refuses any file that is damaged
        pooled_file = self._as_one_run.file(name) if any(files) else None
        if pooled_file is None:
            raise ConfigError(if_absent)
        return pooled_file.frame()

    def tuned(self, key: str | Iterable[str], view: View) -> Pooled:
        """Return the results with one key or several chosen, by the view's metric and rule."""
        is_several = isinstance(key, Iterable) and not isinstance(key, str)
        keys = list(key) if is_several else [str(key)]
        stored_view = self._stored_view
        if stored_view:  # a key that is chosen can be neither tuned again nor drawn at its best
            stored_view = stored_view | {"tuned": None, "best_of": None}
        results = Pooled([store(tuned(self._distinct_series, keys, view), stored_view)])
        results._tuning = _Tuning(self, keys, view.metric, view.rule)
        return results

    def _tuned_for(self, view: View) -> Pooled:
        """Return the results with all tuned keys chosen by the view's metric and rule."""
        results = self
        tuning = self._tuning
        if tuning and (tuning.metric, tuning.rule) != (view.metric, view.rule):
            results = tuning.untuned.tuned(tuning.keys, view)
        if view.tuned:
            results = results.tuned(view.tuned, view)
        return results

    @property
    def _stored_view(self) -> dict[str, Any]:
        """The view that the runs were stored with, if they all have the same."""
        first, *others = (run.rows.metadata.view for run in self.runs)
        return first if all(other == first for other in others) else {}

    @property
    def _distinct_series(self) -> list[Series]:
        """The series, after refusing two versions of one configuration."""
        counts = Counter(series.record.config_id for series in self.series)
        for series in self.series:
            if counts[series.record.config_id] > 1:
                raise ConfigError(
                    f"two versions of the code made {series.record.label} in these folders, so its "
                    "rows cannot be pooled. Load them one by one, or run the older one again."
                )
        return self.series

    @cached_property
    def _as_one_run(self) -> Run:
        """The only run, or else all of them pooled into one in memory."""
        return self.runs[0] if len(self.runs) == 1 else store(self._distinct_series, {})


@dataclass(frozen=True)
class _Tuning:
    """How some results were tuned, so that another metric or rule can tune them afresh."""

    untuned: Pooled
    keys: list[str]
    metric: str
    rule: str | None


def _without_undrawn(all_series: list[Series], view: FigureView) -> list[Series]:
    """Return the series that a figure's picture draws. An algorithm that `only` names is drawn."""
    undrawn = view.undrawn or ()
    drawn = [series for series in all_series if series.record.config_id not in undrawn]
    if view.only:
        drawn_places = {place_of(series.record) for series in drawn}
        drawn += [series for series in all_series if place_of(series.record) not in drawn_places]
    return drawn or all_series
