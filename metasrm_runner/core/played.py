"""`Played`: all that is known of a task once its rounds are spent."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from metasrm_runner.core.beliefs import Evidence, Prior
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.numerics.arrays import Floats


@dataclass(frozen=True)
class Played:
    """A task that has ended."""

    task: Task
    evidence: Evidence
    estimates: Floats  # of the arms' means, or a baseline's scores
    prior: Prior | None  # that the base algorithm started from; a baseline has none
    explored_rounds: int  # that the meta-learner spent before the base algorithm started
    # Where the tasks of a wave share: the priors that replaced `prior`, by their first rounds.
    later_priors: Mapping[int, Prior] = field(default_factory=dict)
