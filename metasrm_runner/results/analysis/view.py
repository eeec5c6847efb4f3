"""The choices of how results are drawn, which are the flags of metasrm-plot."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from metasrm_runner.core.keys import Between

Kind = Literal[
    "cumulative", "per_task", "average", "final", "growth", "priors", "pulls", "learning", "anytime"
]
Rule = Literal["proportional", "most_pulled", "posterior_mean"]


@dataclass(frozen=True)
class View:
    """The flags of metasrm-plot, with their defaults."""

    kind: Kind | None = None  # None: whichever suits the results
    against: str | None = None  # the swept key on the x axis of kind=final
    metric: Literal["regret", "relative", "rank", "error", "cumulative"] = "regret"
    rule: Rule | None = None  # None: the run's
    band: Literal["ci", "sd", "se", "none"] = "ci"
    scale: Literal["auto", "linear", "log", "both"] = "auto"
    width: Annotated[float, Between(2, 40, "from 2 to 40 inches")] | None = None
    best_of: str | None = None  # draw the point-wise lowest curve over this key's values
    title: str | None = None
    bare: bool = False  # only the axes and the legend, for a figure that will have a caption
    tuned: str | list[str] | None = None  # the keys to choose first, as `Results.tuned` does
    per_task: bool = False  # against a swept key, the mean over tasks in place of their sum


@dataclass(frozen=True)
class FigureView(View):
    """What a figure's file says besides its sweeps. It is stored with the figure's results."""

    order: float = 100  # its place in the report
    caption: str | None = None
    table: Literal["latex", "markdown"] | None = None  # also write one, with `against` in columns
    also: dict[str, Any] | None = None  # more pictures of the same results: a name, and changes

    paper_rates: bool = False  # whether kind=growth draws the paper's bounds beside the curves
    undrawn: list[str] | None = None  # the ids of configurations that the first picture leaves out

    def pictures(self, stem: str) -> dict[str, dict[str, Any]]:
        """Return the stem of each picture's file name, and how that picture changes the view."""
        return {stem: {}} | {f"{stem}-{name}": each for name, each in (self.also or {}).items()}
