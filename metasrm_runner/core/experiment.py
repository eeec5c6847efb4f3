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
    rule: str  # the key `recommend`, with `auto` filled in
    has_plugins: bool = False
    traced: range = range(0)  # the seeds that are also recorded pull by pull

    @property
    def wants_large_blocks(self) -> bool:
        """Whether blocks should hold many seeds, to share the cost of each round's NumPy calls."""
        return self.alg.wants_large_blocks or self.horizon.shares_within_waves
