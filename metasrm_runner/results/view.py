"""How results are to be drawn."""

from dataclasses import dataclass
from typing import Annotated, Literal

from metasrm_runner.keys import Between

Rule = Literal["proportional", "most_pulled", "posterior_mean"]


@dataclass(frozen=True)
class View:
    kind: Literal["cumulative", "per_task", "average", "final"] | None = None  # None: what suits
    against: str | None = None  # the swept key on the x axis of kind=final
    metric: Literal["regret", "relative", "rank", "error"] = "regret"
    rule: Rule | None = None  # None: the run's
    band: Literal["ci", "sd", "se", "none"] = "ci"
    scale: Literal["auto", "linear", "log", "both"] = "auto"
    width: Annotated[float, Between(2, 40, "from 2 to 40 inches")] | None = None
    best_of: str | None = None  # draw the point-wise lowest curve over this key's values
    title: str | None = None
