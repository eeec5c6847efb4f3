"""What a comparison gave, in memory or in a folder."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.console import printable
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.schema import checked
from metasrm_runner.results.analysis.document import document
from metasrm_runner.results.analysis.escaping import as_html
from metasrm_runner.results.analysis.summary import Standing, summarise, summary_csv, summary_rows
from metasrm_runner.results.analysis.summary_tables import (
    footnote,
    standings_tables,
)
from metasrm_runner.results.analysis.text_table import fill
from metasrm_runner.results.analysis.traces import NO_TRACE
from metasrm_runner.results.analysis.tuning import tuned
from metasrm_runner.results.analysis.view import FigureView, View
from metasrm_runner.results.store.atomic import text
from metasrm_runner.results.store.folder import Folder, claim
from metasrm_runner.results.store.paths import (
    LEARNING,
    PRIOR_PLOT,
    PRIORS,
    PULLS,
    REGRET_PLOT,
    RESULTS,
    SUMMARY,
    TRACE,
)
from metasrm_runner.results.store.reading import Run, Series, pool
from metasrm_runner.results.store.writing import descriptions, held_run, keeps_every_row, store

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Place = str | os.PathLike[str]


class Results:
    """The rows of some configurations, with their summary, priors and plots.

    `compare` and `Results.load` make one. Printed, or in a notebook, it shows its summary.

    Args:
        runs: internal; the stored files.

    Example:
        ::

            results = Results.load("outputs/seeds_0_to_99", "outputs/seeds_100_to_199")
            results.rows.groupby("label").simple_regret.mean()
            results.plot(kind="average").savefig("regret.pdf")
    """

    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs = list(runs)
        self._untuned: tuple[Results, list[str]] | None = None  # and the keys that were chosen

    @classmethod
    def load(cls, *dirs: Place) -> Results:
        """Open the folders `dirs`, and pool the seeds of each configuration.

        A seed that two of them have counts once. Warns if some seeds did not finish.
        """
        if not dirs:
            raise ConfigError("Results.load needs at least one folder")
        runs = {}
        for place in dirs:
            run = Run.open(user_path(os.fspath(place)))
            runs[Path(run.rows.name).resolve()] = run
        results = cls(list(runs.values()))
        if any(each.record.shortfall for each in results.series):
            names = ", ".join(str(each) for each in dirs)
            warnings.warn(f"{names} is incomplete: not all of its seeds finished", stacklevel=2)
        for each in results.series:
            if (seed := each.disputed_seed()) is not None:
                warnings.warn(
                    f"seed {seed} of {each.record.label} has other rows in one folder than in "
                    "another, and only the first folder's count. If a plug-in or its data changed "
                    "between the runs, load the folders one by one.",
                    stacklevel=2,
                )
        return results

    @cached_property
    def rows(self) -> DataFrame:
        """A row for each configuration, seed and task, with the columns of results.parquet."""
        frame = self._as_one_run.rows.frame()
        if len(self._runs) == 1 and self._runs[0].folder:
            frame.attrs["output_dir"] = str(self._runs[0].folder)
        return frame

    @cached_property
    def summary(self) -> DataFrame:
        """A row for each configuration, with the columns of summary.csv."""
        import pandas

        return pandas.DataFrame(summary_rows(self.standings))

    @cached_property
    def priors(self) -> DataFrame:
        """The priors learned by the last task, with the columns of priors.parquet."""
        return self._frame(PRIORS, f"{self._runs[0].folder} has no {PRIORS}")

    @cached_property
    def pulls(self) -> DataFrame:
        """A row for each pull of the seeds that `trace` recorded, as in pulls.parquet."""
        return self._frame(PULLS, NO_TRACE)

    @cached_property
    def learning(self) -> DataFrame:
        """The prior that each task of those seeds started from, as in learning.parquet."""
        return self._frame(LEARNING, NO_TRACE)

    def tuned(self, key: str | Sequence[str]) -> Results:
        """Return the results with a swept key chosen for each algorithm and problem.

        The even seeds are scored at the value with the least simple regret on the odd ones, and the
        reverse, so the choice does not flatter the score. Printed, they say which values won, and
        in `rows` the key's column has each seed's value. A plot or a table of another metric or
        rule chooses again, by that one.

        Args:
            key: a key of `alg` or `base`, such as "base.boldness", or several to choose together.

        Example:
            ::

                results = compare({"alg.explore_share": [0.05, 0.2]}, alg=["fmeta", "bmeta"])
                print(results.tuned("alg.explore_share"))
        """
        return self._tuned(key, View())

    def plot(
        self,
        *,
        kind: str | None = None,
        against: str | None = None,
        per_task: bool | None = None,
        metric: str | None = None,
        rule: str | None = None,
        tuned: str | list[str] | None = None,
        band: str | None = None,
        scale: str | None = None,
        width: float | None = None,
        bare: bool | None = None,
        output: Place | None = None,
        **flags: Any,
    ) -> Figure:
        """Draw regret: a panel for each problem, and a curve for each algorithm.

        The arguments are the flags of metasrm-plot. One that is None is as the results were drawn.

        Args:
            kind: "cumulative", "per_task", "average", "final", "growth" or "priors"; or for a run
                with a trace "pulls", "learning" or "anytime".
            against: the swept key on the x axis of "final" or "growth".
            per_task: whether those show the mean over tasks, in place of their sum.
            metric: "regret", "relative", "rank", "error" or "cumulative".
            rule: judge the same pulls by "proportional", "most_pulled" or "posterior_mean".
            tuned: a swept key to choose first, as `tuned` does.
            band: "ci", "sd", "se" or "none".
            scale: "auto", "linear", "log" or "both".
            width: in inches.
            bare: whether to leave only the axes and the legend.
            output: a file to save the figure in as well.
            flags: `title` or `best_of`, as in a figure's YAML file.

        Returns:
            A matplotlib figure.
        """
        from metasrm_runner.results.plotting.canvas import save_as
        from metasrm_runner.results.plotting.kinds import figure_of

        what = {"kind": kind, "against": against, "per_task": per_task, "metric": metric}
        how = {"band": band, "scale": scale, "width": width, "bare": bare}
        view = self.view(what | {"rule": rule, "tuned": tuned} | how | flags)
        figure = figure_of(self._shown_by(view).series, view)
        if output is not None:
            save_as(figure, user_path(os.fspath(output)))
        return figure

    def table(
        self,
        format: str = "markdown",
        metric: str | None = None,
        rule: str | None = None,
        *,
        against: str | None = None,
        per_task: bool = False,
    ) -> str:
        """Return the summary as text for a document, just as metasrm-plot --table prints it.

        Args:
            format: "markdown", or "latex", for which the document needs the booktabs package.
            metric: "regret", "relative", "rank", "error" or "cumulative", as for `plot`.
            rule: judge the same pulls by this rule, in place of the one that they ran with.
            against: a swept key, such as "horizon.rounds". The result is then one table, with a row
                for each algorithm and a column for each of that key's values.
            per_task: that table shows the mean over tasks, in place of their sum.
        """
        return self.tabled(
            format,
            self.table_view(
                {"metric": metric, "rule": rule, "against": against, "per_task": per_task or None}
            ),
        )

    def save(self, dir: Place) -> None:
        """Write the rows, priors, summary and plots to the folder `dir`, as a run does.

        Other results that are there move to `dir`/earlier/.
        """
        folder = Folder(user_path(os.fspath(dir)))
        with claim(folder.path):
            series, held = self._distinct_series, held_run(folder)
            is_other = not held or held.rows.metadata.records != [each.record for each in series]
            old = held.sources if held else {}
            both = (replace(s, sources=[*s.sources, *old.get(s.record.key, ())]) for s in series)
            is_disputed = any(each.disputed_seed() is not None for each in both)
            if replaces_a_run := (is_other or is_disputed) and bool(descriptions(folder)):
                folder.hold(descriptions(folder))
            keep_old = replaces_a_run or is_disputed or not keeps_every_row(folder, held, series)
            saved = Results([store(series, self._stored_view, "", folder, keep_old)])
            folder.write({}, descriptions(folder) if replaces_a_run else ())
            saved.write_beside(folder, plot=True)

    @cached_property
    def series(self) -> list[Series]:
        """Internal: the rows, grouped by configuration."""
        return pool(self._runs)

    @cached_property
    def standings(self) -> list[Standing]:
        """Internal: the summary, before it is laid out."""
        return summarise(self.series)

    @property
    def folders(self) -> list[Path]:
        """Internal: where the rows are stored, if anywhere."""
        return [run.folder for run in self._runs if run.folder]

    @property
    def command(self) -> str:
        """Internal: the command that made the first run, if it is known."""
        return self._runs[0].rows.metadata.command

    def table_view(self, flags: dict[str, Any]) -> FigureView:
        """Internal: return `view`, but against a stored key only if a figure's table is."""
        view = self.view(flags)
        return view if view.table or flags.get("against") else replace(view, against=None)

    def tabled(self, format: str, view: View, name: str = "") -> str:
        """Internal: return the table that a view describes. `name` goes into its LaTeX label."""
        shown = self._shown_by(view)
        return document(shown.series, shown.standings, view, format, name)

    def view(self, flags: dict[str, Any]) -> FigureView:
        """Internal: return how a figure drew these results, with the changes in `flags`."""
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
        """Internal: add the summary and plots to the rows in `folder`. Returns all its files."""
        folder.write({SUMMARY: text(summary_csv(self.standings))})
        traces = TRACE if any(each.spans(PULLS) for each in self.series) else ()
        files = [folder.path / name for name in (RESULTS, SUMMARY, PRIORS, *traces)]
        return files + (self.draw(folder.path / REGRET_PLOT, folder.path) if plot else [])

    def draw(self, picture: Path, folder: Path) -> list[Path]:
        """Internal: save the usual plots, of regret as `picture` and of the priors in `folder`."""
        from metasrm_runner.results.plotting.canvas import save
        from metasrm_runner.results.plotting.kinds import figure_of
        from metasrm_runner.results.plotting.priors import priors_figure

        files, view = [], self.view({})
        for stem, changes in view.pictures(picture.name).items():
            own = replace(self.view(changes), undrawn=None) if changes else view
            files += save(figure_of(self._shown_by(own).series, own), picture.with_name(stem))
        if view.kind != "priors" and (priors := priors_figure(self.series, view)):
            files += save(priors, folder / PRIOR_PLOT)
        return files

    def __repr__(self) -> str:
        tables = [table.plain() for table in standings_tables(self.standings)]
        return "\n\n".join([*tables, fill(footnote(self.standings))])

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        tables = "".join(table.html() for table in standings_tables(self.standings))
        return f"{tables}<p>{as_html(footnote(self.standings))}</p>"

    def _frame(self, name: str, if_absent: str) -> DataFrame:
        files = [run.file(name) for run in self._runs]  # which refuses any that is damaged
        if not any(files) or (file := self._as_one_run.file(name)) is None:
            raise ConfigError(if_absent)
        return file.frame()

    def _shown_by(self, view: View) -> Results:
        """Return the results with any tuned keys chosen by the view's metric and rule."""
        shown = self
        if self._untuned and (view.metric, view.rule) != (View.metric, View.rule):
            shown = self._untuned[0]._tuned(self._untuned[1], view)
        return shown._tuned(view.tuned, view) if view.tuned else shown

    def _tuned(self, key: Any, view: View) -> Results:
        keys = list(key) if isinstance(key, Iterable) and not isinstance(key, str) else [key]
        stored = self._stored_view | {"tuned": None, "best_of": None} if self._stored_view else {}
        results = Results([store(tuned(self._distinct_series, keys, view), stored)])
        results._untuned = self, keys
        return results

    @property
    def _stored_view(self) -> dict[str, Any]:
        views = [run.rows.metadata.view for run in self._runs]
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
        return self._runs[0] if len(self._runs) == 1 else store(self._distinct_series, {})


def load_results(dir: Place) -> DataFrame:
    """Return the rows that a run stored. This is short for `Results.load(dir).rows`.

    Args:
        dir: the run's folder, which is also put in the frame's `attrs["output_dir"]`.
    """
    return Results.load(dir).rows
