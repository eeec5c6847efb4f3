"""How results are to be drawn."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class View:
    kind: Literal["cumulative", "per_task", "average", "final"] = "cumulative"
    against: str | None = None  # the swept key on the x axis of kind=final
    rule: Literal["proportional", "most_pulled", "posterior_mean"] | None = None  # None: the run's
    band: Literal["ci", "sd", "se", "none"] = "ci"
    scale: Literal["auto", "linear", "log", "both"] = "auto"
    best_of: str | None = None  # draw the point-wise lowest curve over this key's values
    title: str | None = None
