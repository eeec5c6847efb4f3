"""Meta-learning for simple regret in bandits (Azizi et al., arXiv 2202.12888).

The names in `__all__` are public, with their documented members. Modules are the package's own.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from metasrm_runner.core.errors import AdviceWarning, ConfigError, RunError
from metasrm_runner.core.moved import OldTargets
from metasrm_runner.core.version import __version__

if TYPE_CHECKING:
    from metasrm_runner.advice.advisor import Advisor
    from metasrm_runner.advice.studies import optuna_sampler
    from metasrm_runner.core.beliefs import (
        Beta,
        BetaMetaPrior,
        Evidence,
        Gaussian,
        GaussianMetaPrior,
        Prior,
    )
    from metasrm_runner.core.interface.algorithm import BaseAlgorithm, Baseline
    from metasrm_runner.core.interface.bandit import Bandit
    from metasrm_runner.core.interface.environment import Environment
    from metasrm_runner.core.interface.learner import Briefing, MetaLearner
    from metasrm_runner.core.interface.problem import Need, Problem
    from metasrm_runner.core.interface.task import Task
    from metasrm_runner.core.numerics.random import Random
    from metasrm_runner.results.results import Results, load_results
    from metasrm_runner.runner.checking import check_plugin
    from metasrm_runner.runner.comparing import compare, run

__all__ = [
    "AdviceWarning",
    "Advisor",
    "Bandit",
    "BaseAlgorithm",
    "Baseline",
    "Beta",
    "BetaMetaPrior",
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
    "optuna_sampler",
    "run",
]

# Each is imported on first use, so that --help does not wait for NumPy.
_NAMES_BY_MODULE = {
    "advice.advisor": ("Advisor",),
    "advice.studies": ("optuna_sampler",),
    "runner.checking": ("check_plugin",),
    "runner.comparing": ("compare", "run"),
    "results.results": ("Results", "load_results"),
    "core.beliefs": ("Beta", "BetaMetaPrior", "Evidence", "Gaussian", "GaussianMetaPrior", "Prior"),
    "core.interface.algorithm": ("BaseAlgorithm", "Baseline"),
    "core.interface.bandit": ("Bandit",),
    "core.interface.environment": ("Environment",),
    "core.interface.learner": ("Briefing", "MetaLearner"),
    "core.interface.problem": ("Need", "Problem"),
    "core.interface.task": ("Task",),
    "core.numerics.random": ("Random",),
}

sys.meta_path.append(OldTargets())

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
