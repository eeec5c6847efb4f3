"""The advice as a sampler for Optuna, which is imported only when one is made."""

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

    It asks the model of `Advisor`, with each earlier study as a task. It reads all else from the
    study that it serves, so a stored study resumes, and several workers can share one.

    Args:
        earlier_studies: studies of similar problems, with one objective each. Their directions,
            units and search spaces may differ. There may be none.
        seed: with a trial's number, it fixes all that is random. None takes a new one.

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
