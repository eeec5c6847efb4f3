"""The user's choices of what a plot or a table shows."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.keys import Between
from metasrm_runner.core.schema import checked

Kind = Literal[
    "cumulative", "per_task", "average", "final", "growth", "priors", "pulls", "learning", "anytime"
]
Rule = Literal["proportional", "most_pulled", "posterior_mean"]


@dataclass(frozen=True)
class View:
    """The keywords of `Results.plot` and `Results.table`, with their defaults.

    A view is stored with the results of a run, so the name of a field is part of the file format.
    """

    kind: Kind | None = None  # None: whichever suits the results
    against: str | None = None  # the swept key on the x axis, or across the columns of a table
    metric: Literal["regret", "relative", "rank", "error", "cumulative"] = "regret"
    rule: Rule | None = None  # None: the rule that each configuration ran with
    band: Literal["ci", "sd", "se", "none"] = "ci"
    scale: Literal["auto", "linear", "log", "both"] = "auto"
    width: Annotated[float, Between(2, 40, "from 2 to 40 inches")] | None = None
    best_of: str | None = None  # draw the point-wise lowest curve over this key's values
    title: str | None = None
    bare: bool = False  # only the axes and the legend, for a figure that will have a caption
    tuned: str | list[str] | None = None  # the keys to choose first, as `Results.tuned` does
    per_task: bool = False  # against a swept key, the mean over tasks in place of their sum
    only: list[str] | None = None  # the algorithms to show, in this order
    styles: dict[str, Any] | None = None  # by algorithm: its label, color, linestyle and marker
    share_y: bool = False  # whether the panels of a row have one y axis
    caption: str | None = None  # a table's caption. The report also prints it above a figure


@dataclass(frozen=True)
class FigureView(View):
    """A view with the further keys of a figure's YAML file."""

    order: float = 100  # the figure's place in the report
    table: Literal["latex", "markdown"] | None = None  # also write a table, in this format
    also: dict[str, Any] | None = None  # more pictures, by name: how each one changes this view
    in_paper: int | None = None  # the figure's number, if it is one of the paper's
    paper_rates: bool = False  # whether kind=growth draws the paper's bounds beside the curves
    undrawn: list[str] | None = None  # the ids of configurations that the first picture leaves out

    def changed(self, changes: Mapping[str, Any]) -> "FigureView":
        """Return the view with some fields changed, and with those dropped that no longer apply.

        A change to None is no change.
        """
        changes = {name: value for name, value in changes.items() if value is not None}
        fields = asdict(self)
        if changes.get("kind") == "growth":  # which draws all sizes, unless `against` names one
            fields["against"] = None
        if changes.get("metric", "regret") != "regret":  # only regret is stored under each rule
            fields["rule"] = None
        if changes.keys() & {"rule", "tuned"}:  # the report does not explain this picture
            fields["in_paper"] = None

        # These two imply a plot against a swept key.
        if changes.get("against") or (changes.get("per_task") and self.kind != "growth"):
            fields["kind"] = "final"
        fields |= changes
        for name, flag in (("against", "--against"), ("per_task", "--per-task")):
            if changes.get(name) and fields["kind"] not in ("final", "growth"):
                raise ConfigError(f"{flag} goes with --kind final or growth")
        return FigureView(**checked(FigureView, fields, "--"))

    def pictures(self, stem: str) -> dict[str, dict[str, Any]]:
        """Return the stem of each picture's file name, and how that picture changes the view."""
        pictures: dict[str, dict[str, Any]] = {stem: {}}
        for name, changes in (self.also or {}).items():
            pictures[f"{stem}-{name}"] = changes
        return pictures
