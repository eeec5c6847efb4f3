"""Meta-learning for simple regret in bandits (Azizi et al., arXiv 2202.12888).

The names in `__all__` are public, with those of their members that the manual lists. Modules, and
members whose docstring starts with "Internal", are the package's own.
"""

import importlib
from typing import TYPE_CHECKING, Any

from metasrm_runner.errors import ConfigError, RunError
from metasrm_runner.version import __version__

if TYPE_CHECKING:
    from metasrm_runner.api.advisor import Advisor
    from metasrm_runner.api.checking import check_plugin
    from metasrm_runner.api.comparing import compare, run
    from metasrm_runner.api.results import Results, load_results
    from metasrm_runner.beliefs import Evidence, Gaussian, GaussianMetaPrior, Prior
    from metasrm_runner.interface.algorithm import BaseAlgorithm, Baseline
    from metasrm_runner.interface.bandit import Bandit
    from metasrm_runner.interface.environment import Environment
    from metasrm_runner.interface.learner import Briefing, MetaLearner
    from metasrm_runner.interface.problem import Need, Problem
    from metasrm_runner.interface.task import Task
    from metasrm_runner.numerics.random import Random

__all__ = [
    "Advisor",
    "Bandit",
    "BaseAlgorithm",
    "Baseline",
    "Briefing",
    "ConfigError",
    "Environment",
    "Evidence",
    "Gaussian",
    "GaussianMetaPrior",
    "MetaLearner",
    "Need",
    "Prior",
    "Problem",
    "Random",
    "Results",
    "RunError",
    "Task",
    "__version__",
    "check_plugin",
    "compare",
    "load_results",
    "run",
]

# Each is imported on first use, so that --help does not wait for NumPy.
_NAMES_BY_MODULE = {
    "api.advisor": ("Advisor",),
    "api.checking": ("check_plugin",),
    "api.comparing": ("compare", "run"),
    "api.results": ("Results", "load_results"),
    "beliefs": ("Evidence", "Gaussian", "GaussianMetaPrior", "Prior"),
    "interface.algorithm": ("BaseAlgorithm", "Baseline"),
    "interface.bandit": ("Bandit",),
    "interface.environment": ("Environment",),
    "interface.learner": ("Briefing", "MetaLearner"),
    "interface.problem": ("Need", "Problem"),
    "interface.task": ("Task",),
    "numerics.random": ("Random",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
