"""Meta-learning for simple regret in bandits (Azizi et al., arXiv 2202.12888).

The names below are public: two functions, two errors, and what a plug-in needs. Modules, and
attributes with a leading underscore, are private to the package.
"""

from metasrm_runner.api import load_results, run
from metasrm_runner.base.algorithm import BaseAlgorithm
from metasrm_runner.beliefs import Evidence, Gaussian, GaussianMetaPrior
from metasrm_runner.envs.bandit import Bandit
from metasrm_runner.envs.environment import Environment
from metasrm_runner.envs.problem import Need, Problem
from metasrm_runner.envs.task import Task
from metasrm_runner.errors import ConfigError, RunError
from metasrm_runner.meta.learner import Briefing, MetaLearner
from metasrm_runner.numerics.random import Random
from metasrm_runner.version import __version__

__all__ = [
    "Bandit",
    "BaseAlgorithm",
    "Briefing",
    "ConfigError",
    "Environment",
    "Evidence",
    "Gaussian",
    "GaussianMetaPrior",
    "MetaLearner",
    "Need",
    "Problem",
    "Random",
    "RunError",
    "Task",
    "__version__",
    "load_results",
    "run",
]
