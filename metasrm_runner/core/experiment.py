"""`Experiment`: everything that a worker needs in order to simulate some seeds."""

from dataclasses import dataclass

from metasrm_runner.core.interface.algorithm import BaseAlgorithm, Baseline
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.learner import MetaLearner
from metasrm_runner.core.interface.problem import Horizon


@dataclass(frozen=True)
class Experiment:
    """An environment and an algorithm, with the horizon and the rule that they run under."""

    env: Environment
    alg: MetaLearner | Baseline
    base: BaseAlgorithm | None  # None if `alg` is a baseline
    horizon: Horizon
    rule: str  # by which an arm is recommended
    has_plugins: bool = False
    traced: range = range(0)  # the seeds that are recorded in full, which changes no row

    @property
    def wants_large_blocks(self) -> bool:
        """Whether every round makes NumPy calls, which cost as much for one seed as for many."""
        return self.alg.wants_large_blocks or self.horizon.shares_within_waves
