"""What a comparison gave, in memory or in a folder."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.console import printable
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.analysis.summary import summary_row
from metasrm_runner.results.analysis.text_table import as_html, fill
from metasrm_runner.results.analysis.traces import NO_TRACE
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.pooled import Pooled
from metasrm_runner.results.store.folder import Folder
from metasrm_runner.results.store.paths import LEARNING, PRIORS, PULLS, RESULTS
from metasrm_runner.results.store.reading import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Place = str | os.PathLike[str]


class Results:
    """The rows of some configurations, with their summary, priors and plots.

    `compare` and `Results.load` make one. Printed, or in a notebook, it shows its summary.

    Args:
        runs: the stored files, as `compare` or `Results.load` has opened them.

    Example:
        ::

            results = Results.load("outputs/seeds_0_to_99", "outputs/seeds_100_to_199")
            results.rows.groupby("label").simple_regret.mean()
            results.plot(kind="average").savefig("regret.pdf")
    """

    def __init__(self, runs: Pooled | Sequence[Run]) -> None:
        self._pooled = runs if isinstance(runs, Pooled) else Pooled(runs)

    @classmethod
    def load(cls, *dirs: Place) -> Results:
        """Return the results in the folders `dirs`, with each configuration's seeds pooled.

        A seed that two folders have counts once. Warns if some seeds did not finish, if two folders
        disagree on a seed, or if a file was edited.
        """
        if not dirs:
            raise ConfigError("Results.load needs at least one folder")
        pooled = Pooled.load(user_path(os.fspath(place)) for place in dirs)
        for message in pooled.load_warnings():
            warnings.warn(message, stacklevel=2)
        return cls(pooled)

    @cached_property
    def rows(self) -> DataFrame:
        """A row for each configuration, seed and task, with the columns of results.parquet."""
        rows = self._pooled.frame(RESULTS, if_absent="")
        _derive_cumulative_regret(rows)
        first_run, *other_runs = self._pooled.runs
        if first_run.folder and not other_runs:
            rows.attrs["output_dir"] = str(first_run.folder)
        return rows

    @cached_property
    def summary(self) -> DataFrame:
        """A row for each configuration, with the columns of summary.csv."""
        import pandas

        return pandas.DataFrame([summary_row(standing) for standing in self._pooled.standings])

    @cached_property
    def priors(self) -> DataFrame:
        """The priors learned by the last task, with the columns of priors.parquet."""
        return self._pooled.frame(PRIORS, f"{self._pooled.runs[0].folder} has no {PRIORS}")

    @cached_property
    def pulls(self) -> DataFrame:
        """A row for each pull of the seeds that `trace` recorded, as in pulls.parquet."""
        return self._pooled.frame(PULLS, NO_TRACE)

    @cached_property
    def learning(self) -> DataFrame:
        """The prior that each task of those seeds started from, as in learning.parquet."""
        return self._pooled.frame(LEARNING, NO_TRACE)

    def tuned(self, key: str | Sequence[str]) -> Results:
        """Return the results with a swept key chosen for each algorithm and problem.

        The even seeds are scored at the value that does best on the odd seeds, and the reverse, so
        the choice does not flatter the score. The value is chosen by the run's `metric`, which is
        simple regret by default; a plot or a table of another metric or rule chooses again. The
        printed results say which values won, and in `rows` the key's column has each seed's value.

        Args:
            key: a key of `alg` or `base`, such as "base.boldness", or several to choose together.

        Returns:
            New `Results`, with one configuration for each algorithm and problem.

        Example:
            ::

                results = compare({"alg.explore_share": [0.05, 0.2]}, alg=["fmeta", "bmeta"])
                print(results.tuned("alg.explore_share"))
        """
        view = View(metric=self._pooled.view({}).metric)
        return Results(self._pooled.tuned(key, view))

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
        title: str | None = None,
        best_of: str | None = None,
        only: Sequence[str] | None = None,
        styles: Mapping[str, Mapping[str, Any]] | None = None,
        share_y: bool | None = None,
        output: Place | None = None,
        **flags: Any,
    ) -> Figure:
        """Draw regret: a panel for each problem, and a curve for each algorithm.

        Most arguments are also flags of metasrm-plot. None keeps the choice that is stored with
        the results, which for a plain run is the default.

        Args:
            kind: against the tasks, the metric's running sum ("cumulative"), each task's value
                ("per_task") or the running "average"; against a swept key, its total ("final"),
                or that with fitted slopes ("growth"); the learned "priors"; or for a run with a
                trace "pulls", "learning" or "anytime".
            against: the swept key on the x axis of "final" or "growth".
            per_task: whether those show the mean over tasks, in place of their sum.
            metric: "regret", "relative", "rank", "error" or "cumulative".
            rule: judge the same pulls by "proportional", "most_pulled" or "posterior_mean".
            tuned: a swept key to choose first, as `tuned` does.
            band: "ci", "sd", "se" or "none".
            scale: "auto", "linear", "log" or "both".
            width: in inches.
            bare: whether to leave only the axes and the legend.
            title: stands above the figure.
            best_of: a swept key, over whose values the point-wise lowest curve is drawn.
            only: the algorithms to show, in this order, each by its option name or its label.
            styles: for an option name or a label, any of "label", "color", "linestyle" and
                "marker", as matplotlib takes them.
            share_y: whether all panels of a row have the same y axis.
            output: a file to save the figure in. With .png, .pdf or no suffix, both are written.
            flags: any other argument is refused, with an error that suggests one of these.

        Returns:
            A matplotlib figure.

        Example:
            ::

                ours = {"label": "Ours", "color": "crimson"}
                results.plot(only=["fmeta", "bmeta"], styles={"fmeta": ours}, width=3.3, bare=True)
        """
        from metasrm_runner.results.plotting.canvas import save_as

        choices = {
            "kind": kind,
            "against": against,
            "per_task": per_task,
            "metric": metric,
            "rule": rule,
            "tuned": tuned,
            "band": band,
            "scale": scale,
            "width": width,
            "bare": bare,
            "title": title,
            "best_of": best_of,
            "only": _as_in_yaml(only),
            "styles": _as_in_yaml(styles),
            "share_y": share_y,
        }
        if "caption" in flags:
            raise ConfigError("caption is for a table. For text above a plot, use title.")
        figure = self._pooled.figure(self._pooled.view(choices | flags))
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
        only: Sequence[str] | None = None,
        styles: Mapping[str, Mapping[str, Any]] | None = None,
        caption: str | None = None,
    ) -> str:
        """Return the summary as text for a document, just as metasrm-plot --table prints it.

        The lowest mean is bold, and so is any whose paired difference from it includes 0. An oracle
        is a reference, and is never bold.

        Args:
            format: "markdown", or "latex", for which the document needs the booktabs package.
            metric: "regret", "relative", "rank", "error" or "cumulative", as for `plot`.
            rule: judge the same pulls by this rule, in place of the one that they ran with.
            against: a swept key, such as "horizon.rounds". The result is then one table, with a row
                for each algorithm and a column for each of that key's values.
            per_task: whether that table shows the mean over tasks, in place of their sum.
            only: the algorithms to show, in this order, each by its option name or its label.
            styles: as for `plot`. A table uses their "label".
            caption: the table's caption, as plain text. In LaTeX, our own notes then become a
                comment.

        Returns:
            The tables and their note, as one text.
        """
        choices = {
            "metric": metric,
            "rule": rule,
            "against": against,
            "per_task": per_task or None,
            "only": _as_in_yaml(only),
            "styles": _as_in_yaml(styles),
            "caption": caption,
        }
        return self._pooled.table_text(format, self._pooled.table_view(choices))

    def save(self, dir: Place) -> None:
        """Write the rows, priors, summary and plots to the folder `dir`, as a run does.

        Other results that are there move to `dir`/earlier/.
        """
        self._pooled.save(Folder(user_path(os.fspath(dir))))

    def __repr__(self) -> str:
        tables, note = self._pooled.printed_tables()
        return "\n\n".join([*(table.plain() for table in tables), fill(note)])

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        tables, note = self._pooled.printed_tables()
        return "".join(table.html() for table in tables) + f"<p>{as_html(note)}</p>"


def _as_in_yaml(value: object) -> object:
    """Return a value with its mappings as dicts and its sequences as lists, as a view has them."""
    if isinstance(value, Mapping):
        return {key: _as_in_yaml(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_as_in_yaml(item) for item in value]
    return value


def _derive_cumulative_regret(rows: DataFrame) -> None:
    """Fill in the column cumulative_regret for the learners of a file that was written without it.

    It is n times the regret of the proportional rule. The rows of format version 1, which lack
    other metrics too, stay as they are.
    """
    is_format_version_1 = "rank_regret" not in rows
    if is_format_version_1:
        return
    derived = rows["rounds"] * rows["regret_proportional"]
    if "cumulative_regret" in rows:
        rows["cumulative_regret"] = rows["cumulative_regret"].fillna(derived)
    else:
        rows["cumulative_regret"] = derived


def load_results(dir: Place) -> DataFrame:
    """Return the rows that a run stored. This is short for `Results.load(dir).rows`.

    Args:
        dir: the run's folder, which is also put in the frame's `attrs["output_dir"]`.

    Returns:
        A DataFrame with the columns of results.parquet.
    """
    return Results.load(dir).rows
