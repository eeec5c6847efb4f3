"""What a results file says of each configuration, and its sets of seeds as lists of ranges."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from metasrm_runner.results.store.paths import LEARNING, PRIORS, PULLS, RESULTS

TUNED_FOR = "tuned_for"  # among the settings: in words, what the tuned keys were chosen by


def _setting(key: str) -> Any:
    return property(lambda record: record.settings.get(key))


@dataclass(frozen=True)
class Record:
    """Describes one configuration. It is stored as JSON, so a change here is a change of format."""

    config_id: str  # a hash of the settings and data that affect results
    problem_id: str  # the same for the environment and horizon alone
    code: str  # a hash of the simulation's sources and the plug-ins'
    label: str
    env_label: str
    settings: dict[str, Any]  # by dotted key
    swept: dict[str, Any]  # None where a swept key does not apply
    arms: int
    features: int | None
    data: str  # a hash of the data file's content
    arm_names: Sequence[str]
    image_side: int | None
    asked: list[list[int]] = field(default_factory=list)  # seeds, as spans [first, stop)
    finished: list[list[int]] = field(default_factory=list)  # those of them that the file has
    caveats: Sequence[str] = ()  # what a reader of its numbers should know

    env, alg, base, rule = map(_setting, ("env", "alg", "base", "recommend"))
    tasks, rounds = map(_setting, ("horizon.tasks", "horizon.rounds"))

    @property
    def key(self) -> tuple[str, str]:
        """What two records share if their rows can be pooled."""
        return self.config_id, self.code

    @property
    def spans(self) -> list[range]:
        return [range(*pair) for pair in self.finished]

    @property
    def dim(self) -> int:
        return self.features or self.arms

    @property
    def tuned(self) -> dict[str, list[Any]]:
        """For each key that was tuned, the value at which even seeds are scored, and odd ones."""
        return self.settings.get("tuned", {})

    @property
    def seeds(self) -> int:
        return sum(stop - first for first, stop in self.finished)

    @property
    def shortfall(self) -> str:
        """Words for how many seeds are missing, or nothing if all that were asked for finished."""
        asked = sum(stop - first for first, stop in self.asked)
        return "" if self.seeds == asked else f"incomplete: {self.seeds} of {asked} seeds"

    @property
    def remark(self) -> str:
        """The shortfall in brackets, to follow the configuration's name."""
        return f" ({self.shortfall})" if self.shortfall else ""

    def rows_per_seed(self, file: str) -> int:
        """Return how many rows each seed has in one of the files. A baseline has no prior."""
        dim = self.dim if self.base or (file == LEARNING and self.image_side) else 0
        in_a_task = {RESULTS: 1, PULLS: self.rounds, LEARNING: dim}
        return dim if file == PRIORS else self.tasks * in_a_task[file]

    def with_columns(self, keys: Iterable[str]) -> Self:
        """Return the record as if these keys had been swept too."""
        return replace(self, swept={key: self.settings.get(key) for key in keys} | self.swept)

    def columns(self) -> dict[str, Any]:
        """Return the columns that every row of this configuration repeats."""
        names = ("config_id", "label", "env", "alg", "base", "arms", "dim", "rounds")
        return {name: getattr(self, name) for name in names} | {"recommend": self.rule}


def overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def joined(spans: Iterable[range]) -> list[range]:
    """Return the spans in order, with those that touch or overlap joined."""
    result: list[range] = []
    for span in sorted(filter(None, spans), key=lambda span: span.start):
        if result and span.start <= result[-1].stop:
            result[-1] = range(result[-1].start, max(result[-1].stop, span.stop))
        else:
            result.append(span)
    return result


def without(spans: Iterable[range], others: Iterable[range]) -> list[range]:
    """Return the seeds of `spans` that none of the `others` has."""
    left = list(filter(None, spans))
    for other in joined(others):
        sides = ((range(s.start, other.start), range(other.stop, s.stop), s) for s in left)
        left = [part for *both, span in sides for side in both if (part := overlap(span, side))]
    return left


def as_pairs(spans: Iterable[range]) -> list[list[int]]:
    """Return the spans as a record has them."""
    return [[span.start, span.stop] for span in spans]
