"""What a results file says about each of its configurations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from metasrm_runner.results.store.paths import LEARNING, PRIORS, PULLS, RESULTS
from metasrm_runner.results.store.spans import as_pairs, count_seeds, from_pairs

# The setting under which tuned results name the metric that their tuned keys were chosen by.
TUNED_FOR = "tuned_for"


class CacheKey(NamedTuple):
    """Identifies rows that can be reused or pooled: the same settings, run by the same code."""

    config_id: str
    code: str


@dataclass(frozen=True)
class Record:
    """Describes one configuration. It is stored as JSON, so a change here is a change of format."""

    config_id: str  # a hash of the settings and data that affect results
    problem_id: str  # the same for the environment and the horizon alone
    code: str  # a hash of the simulation's source code, and of any plug-in's
    label: str
    env_label: str
    settings: dict[str, Any]  # by dotted key, such as "env.arms"
    swept: dict[str, Any]  # the value of each swept key, or None where the key does not apply
    arms: int
    features: int | None  # the number of features of an arm, in a linear bandit
    data: str  # a hash of the data file's content
    arm_names: Sequence[str]
    image_side: int | None  # in pixels, if the features are those of a square image
    asked: list[list[int]] = field(default_factory=list)  # seeds, as pairs [first, stop]
    finished: list[list[int]] = field(default_factory=list)  # the seeds that the file has
    caveats: Sequence[str] = ()  # what a reader of the numbers should know

    @property
    def key(self) -> CacheKey:
        return CacheKey(self.config_id, self.code)

    @property
    def env(self) -> str:
        return self.settings["env"]

    @property
    def alg(self) -> str:
        return self.settings["alg"]

    @property
    def base(self) -> str | None:
        """The base algorithm, or None for a baseline, which has none."""
        return self.settings.get("base")

    @property
    def rule(self) -> Any:
        """The name of the rule by which the recommended arm was chosen."""
        return self.settings.get("recommend")

    @property
    def tasks(self) -> int:
        return self.settings["horizon.tasks"]

    @property
    def rounds(self) -> int:
        return self.settings["horizon.rounds"]

    @property
    def dim(self) -> int:
        """The dimension of a task's parameter."""
        return self.features or self.arms

    @property
    def tuned(self) -> dict[str, list[Any]]:
        """For each tuned key, two values: the one for the even seeds, and the one for the odd.

        Each half of the seeds gets the value that did best on the other half, so that the choice
        does not flatter the score.
        """
        return self.settings.get("tuned", {})

    @property
    def spans(self) -> list[range]:
        """The finished seeds."""
        return from_pairs(self.finished)

    @property
    def seeds(self) -> int:
        """The number of finished seeds."""
        return count_seeds(self.spans)

    @property
    def shortfall(self) -> str:
        """Words for how many seeds are missing, or "" if all that were asked for are there."""
        asked = count_seeds(from_pairs(self.asked))
        if self.seeds == asked:
            return ""
        return f"incomplete: {self.seeds} of {asked} seeds"

    @property
    def remark(self) -> str:
        """The shortfall in brackets, to follow the configuration's name."""
        return f" ({self.shortfall})" if self.shortfall else ""

    def rows_per_seed(self, file_name: str) -> int:
        """Return how many rows each seed has in one of a run's parquet files."""
        has_prior = self.base is not None
        if file_name == RESULTS:
            return self.tasks
        if file_name == PULLS:
            return self.tasks * self.rounds
        if file_name == PRIORS and has_prior:
            return self.dim
        # On images, a baseline's trace has the true weights, although it has no prior.
        if file_name == LEARNING and (has_prior or self.image_side):
            return self.tasks * self.dim
        return 0

    def with_finished(self, spans: Iterable[range]) -> Self:
        """Return the record with these finished seeds."""
        return replace(self, finished=as_pairs(spans))

    def with_columns(self, keys: Iterable[str]) -> Self:
        """Return the record as if these keys had been swept too, so that each gets a column."""
        added = {key: self.settings.get(key) for key in keys}
        return replace(self, swept=added | self.swept)

    def columns(self) -> dict[str, Any]:
        """Return the values that every row of this configuration repeats, by column."""
        return {
            "config_id": self.config_id,
            "label": self.label,
            "env": self.env,
            "alg": self.alg,
            "base": self.base,
            "arms": self.arms,
            "dim": self.dim,
            "rounds": self.rounds,
            "recommend": self.rule,
        }
