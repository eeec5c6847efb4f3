"""What meta-learners and base algorithms share: they say where they can run."""

from metasrm_runner.envs.problem import Horizon, Need, Problem


class Algorithm:
    def needs(self) -> set[Need]:
        """What the environment must have. In a sweep, one that lacks it is skipped and listed."""
        return set()

    def check(self, problem: Problem, horizon: Horizon) -> None:
        """Raise ConfigError if the settings cannot work together."""

    def _floats_per_seed(self, problem: Problem, horizon: Horizon) -> int:
        """Memory that it needs beyond one task's, so that blocks of seeds can be sized."""
        return 0
