"""The advice as a sampler for Optuna. Optuna is imported only when a sampler is made.

A study is a task, a trial's parameters are an arm with features, and the trial's value is an exact
measurement of that arm. Optuna asks for one parameter at a time, so sampler.py plans a whole trial
at the first request, in these steps:

    trials.py       reads the study's results so far
    space.py        infers the search space from the trials
    axes.py         maps each parameter's values to the range from 0 to 1
    candidates.py   draws a few hundred candidates from that space, each a dict of parameters
    features.py     turns parameters into arms, and earlier studies into a history
    acquisition.py  lets the advice choose among the candidates
    plans.py        stores the choice with the trial, where other workers can see it
"""

from __future__ import annotations

import importlib.util
from collections.abc import Iterable
from typing import TYPE_CHECKING

from metasrm_runner.core.errors import ConfigError

if TYPE_CHECKING:
    from optuna import Study
    from optuna.samplers import BaseSampler


def optuna_sampler(
    earlier_studies: Iterable[Study] | Study | None = (), seed: int | None = 0
) -> BaseSampler:
    """Return a sampler for `optuna.create_study` that learns from earlier studies.

    The sampler uses the model of `Advisor`, with each earlier study as a task. It keeps its state
    in the study that it serves, so a stored study can be resumed or shared by several workers.

    Args:
        earlier_studies: studies of similar problems, with one objective each. Their directions,
            units and search spaces may differ. There may be none.
        seed: the random seed, which is combined with each trial's number. None draws a new seed.

    Returns:
        An `optuna.samplers.BaseSampler`.

    Raises:
        ConfigError: if Optuna 4 or later is not installed, or a study has several objectives.

    Example:
        >>> import optuna
        >>> def objective(trial, best=0.3):
        ...     return (trial.suggest_float("x", -5, 5) - best) ** 2
        >>> earlier = optuna.create_study(sampler=optuna_sampler())
        >>> earlier.optimize(lambda trial: objective(trial, best=0.5), n_trials=20)
        >>> study = optuna.create_study(sampler=optuna_sampler([earlier]))
        >>> study.optimize(objective, n_trials=8)
        >>> study.best_value < 0.05
        True
    """
    if not importlib.util.find_spec("optuna"):
        raise ConfigError("optuna_sampler needs the optuna extra: pip install '.[optuna]'")
    import optuna

    if int(optuna.__version__.split(".")[0]) < 4:
        raise ConfigError(
            f"optuna_sampler needs Optuna 4 or later, and {optuna.__version__} is installed: "
            "pip install -U optuna"
        )
    from metasrm_runner.advice.studies.sampler import Sampler

    return Sampler(earlier_studies, seed)
