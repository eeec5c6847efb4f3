"""What a comparison gave, in memory or in a folder."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.console import printable
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.analysis.curves import NO_TRACE
from metasrm_runner.results.analysis.summary import summary_row
from metasrm_runner.results.analysis.summary_tables import footnote, standings_tables
from metasrm_runner.results.analysis.text_table import as_html, fill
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
        runs: the stored files, which those two open.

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

        A seed that two of them have counts once. Warns if some seeds did not finish.
        """
        if not dirs:
            raise ConfigError("Results.load needs at least one folder")
        runs = {}
        for place in dirs:
            run = Run.open(user_path(os.fspath(place)))
            runs[Path(run.rows.name).resolve()] = run
        pooled = Pooled(list(runs.values()))
        for run in pooled.runs:
            if run.warning:
                warnings.warn(run.warning, stacklevel=2)
        if any(each.record.shortfall for each in pooled.series):
            names = ", ".join(str(each) for each in dirs)
            warnings.warn(f"{names} is incomplete: not all of its seeds finished", stacklevel=2)
        for each in pooled.series:
            if (seed := each.disputed_seed()) is not None:
                warnings.warn(
                    f"seed {seed} of {each.record.label} has other rows in one folder than in "
                    "another, and only the first folder's count. If a plug-in or its data changed "
                    "between the runs, load the folders one by one.",
                    stacklevel=2,
                )
        return cls(pooled)

    @cached_property
    def rows(self) -> DataFrame:
        """A row for each configuration, seed and task, with the columns of results.parquet."""
        frame, (first, *others) = self._pooled.frame(RESULTS, ""), self._pooled.runs
        if first.folder and not others:
            frame.attrs["output_dir"] = str(first.folder)
        return frame

    @cached_property
    def summary(self) -> DataFrame:
        """A row for each configuration, with the columns of summary.csv."""
        import pandas

        return pandas.DataFrame(map(summary_row, self._pooled.standings))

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

        The even seeds are scored at the value with the least simple regret on the odd ones, and the
        reverse, so the choice does not flatter the score. Printed, they say which values won, and
        in `rows` the key's column has each seed's value. A plot or a table of another metric or
        rule chooses again, by that one.

        Args:
            key: a key of `alg` or `base`, such as "base.boldness", or several to choose together.

        Returns:
            New `Results`, with one configuration for each algorithm and problem.

        Example:
            ::

                results = compare({"alg.explore_share": [0.05, 0.2]}, alg=["fmeta", "bmeta"])
                print(results.tuned("alg.explore_share"))
        """
        return Results(self._pooled.tuned(key, View()))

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
            title: stands above the figure.
            best_of: a swept key, over whose values the point-wise lowest curve is drawn.
            output: a file to save the figure in as well.
            flags: any other argument is refused, with the nearest of these.

        Returns:
            A matplotlib figure.
        """
        from metasrm_runner.results.plotting.canvas import save_as

        what = {"kind": kind, "against": against, "per_task": per_task, "metric": metric}
        which = {"rule": rule, "tuned": tuned, "best_of": best_of}
        how = {"band": band, "scale": scale, "width": width, "bare": bare, "title": title}
        figure = self._pooled.figure(self._pooled.view(what | which | how | flags))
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

        Returns:
            The tables and their note, as one text.
        """
        flags = {"metric": metric, "rule": rule, "against": against, "per_task": per_task or None}
        return self._pooled.tabled(format, self._pooled.table_view(flags))

    def save(self, dir: Place) -> None:
        """Write the rows, priors, summary and plots to the folder `dir`, as a run does.

        Other results that are there move to `dir`/earlier/.
        """
        self._pooled.save(Folder(user_path(os.fspath(dir))))

    def __repr__(self) -> str:
        tables = [table.plain() for table in standings_tables(self._pooled.standings)]
        return "\n\n".join([*tables, fill(footnote(self._pooled.standings))])

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        tables = "".join(table.html() for table in standings_tables(self._pooled.standings))
        return f"{tables}<p>{as_html(footnote(self._pooled.standings))}</p>"


def load_results(dir: Place) -> DataFrame:
    """Return the rows that a run stored. This is short for `Results.load(dir).rows`.

    Args:
        dir: the run's folder, which is also put in the frame's `attrs["output_dir"]`.

    Returns:
        A DataFrame with the columns of results.parquet.
    """
    return Results.load(dir).rows
