"""Running a plug-in through the rules that fair, repeatable results rest on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from metasrm_runner.core.beliefs import Prior
from metasrm_runner.core.errors import ConfigError, RunError
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.interface.blame import RuleError, role_of
from metasrm_runner.core.interface.environment import Environment, provenance_of
from metasrm_runner.core.interface.learner import Briefing, MetaLearner
from metasrm_runner.core.interface.prior_rules import lacking_members
from metasrm_runner.core.numerics.threads import one_thread
from metasrm_runner.results.store.columns import differing_column
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.components import KINDS
from metasrm_runner.runner.config.keywords import plan_keywords
from metasrm_runner.runner.prior_checks import Auditor, tasks_follow_the_oracles_prior
from metasrm_runner.runner.sweep.work import Block, run_block

_SEEDS = range(7)  # unlike any other size below, so that swapped axes show
_PARTS = range(3, 4), range(5, 7)
_TASKS = 6
_TRIALS: dict[str, dict[str, Any]] = {
    "env": {"alg": ["bmeta", "oracle"]},
    "alg": {"env": "gaussian", "env.arms": 5, "env.noise_sd": 1.0, "horizon.rounds": 24},
}
_TRIALS["base"] = _TRIALS["alg"]
_SIGNS_OF_A_PRIOR = ("given", "sample", "sd")
_SIZE_KEYS = {"gaussian": "env.arms", "bernoulli": "env.arms", "linear": "env.dim"}


def check_plugin(plugin: object, settings: Mapping[str, Any] | None = None, /, **keys: Any) -> None:
    """Run a meta-learner, base algorithm, baseline, environment or prior on a few short tasks.

    The rules: it returns the right shapes, spends exactly its budget, gives the same rows twice,
    and gives a seed the same rows whichever other seeds run with it. A prior, and that of a
    meta-learner, must also draw samples that agree with its own mean, sd and covariance. An
    environment's tasks must follow the prior that its oracle is told.

    Args:
        plugin: an instance. An algorithm is tried on Gaussian arms, unless `env` says otherwise.
            A prior is tried under every base algorithm that it has the members for.
        settings: as for `compare`, to try it elsewhere.
        keys: likewise, as in `env=["linear", "bernoulli"]`.

    Raises:
        RunError: saying which rule it broke. An exception of its own is the `__cause__`.
    """
    group = next((group for group, kinds in KINDS.items() if isinstance(plugin, kinds)), None)
    chosen = {**(settings or {}), **keys}
    if group is not None:
        trial = {"horizon.rounds": 50} if "env" in chosen else _TRIALS[group]
        tasks = plugin.problem().tasks if isinstance(plugin, Environment) else None
        trial = {"horizon.tasks": min(tasks or _TASKS, _TASKS)} | trial | chosen | {group: plugin}
        for configuration in plan_keywords(trial, {})[0].configurations:
            _check(configuration, who := f"{role_of(plugin)}, in {configuration},")
            if group == "env" and getattr(configuration.experiment.alg, "is_oracle", False):
                _check_oracle(configuration.experiment, who)
    elif not isinstance(plugin, type) and any(hasattr(plugin, name) for name in _SIGNS_OF_A_PRIOR):
        _check_prior(plugin, chosen)
    else:
        hint = f": write {plugin.__name__}()" if isinstance(plugin, type) else ""
        raise ConfigError(
            "check_plugin takes an instance of a MetaLearner, BaseAlgorithm, Baseline, "
            f"Environment or Prior{hint}"
        )


@dataclass
class _Handing(MetaLearner):
    """A learner that starts every task from the prior which is being checked."""

    fixed: Prior

    def start(self, briefing: Briefing) -> None:
        """Do nothing, since the prior is given."""

    def prior(self) -> Prior:
        return self.fixed


def _check_prior(prior: Any, chosen: dict[str, Any]) -> None:
    """Check a prior under each base algorithm that it has the members for."""
    who = f"the prior {type(prior).__name__}"
    if lack := lacking_members(prior):
        raise RunError(f"{who} broke the rule 'the members of a prior': {lack}")
    if np.ndim(prior.mean) not in (1, 2) or np.size(prior.mean) != np.shape(prior.mean)[-1]:
        raise ConfigError(
            f"the mean of {who} has the shape {np.shape(prior.mean)}. Check one whose mean is "
            "(d,), which serves any number of seeds, or check the meta-learner that makes it."
        )
    dim, envs = np.size(prior.mean), chosen.pop("env", "gaussian")
    bases = ["ts", "ttts", "uniform", "bayeselim"]
    if hasattr(prior, "covariance"):
        bases += ["ucb", "kg", "toptwo"]
    for env in envs if isinstance(envs, list) else [envs]:
        trial = {"env": env, "base": bases, "horizon.tasks": 2, "horizon.rounds": 12}
        if size_key := _SIZE_KEYS.get(str(env)):
            trial[size_key] = dim
        for each in plan_keywords(trial | chosen, {"alg": _Handing(prior)})[0].configurations:
            _check(each, f"{who}, in env={each.record.env} base={each.record.base},")


def _check_oracle(experiment: Experiment, who: str) -> None:
    if provenance_of(experiment.env).digest:
        return  # real data follow no prior exactly, and their oracle is only a fit
    if not tasks_follow_the_oracles_prior(experiment.env, experiment.horizon.rounds):
        raise RunError(
            f"{who} broke the rule 'tasks follow the oracle's prior': their means are not like "
            "draws of the prior that the oracle is told, so it would be no oracle. Return the "
            "right one from true_prior(), or give each task its own, as Task(prior=...)."
        )


@one_thread()
def _check(configuration: Configuration, who: str) -> None:
    """Raise a RunError if the configuration breaks a rule. `who` starts its message."""
    experiment = configuration.experiment

    def rows(seeds: range) -> dict[str, Any]:
        outcome = run_block(Block(0, seeds), experiment)
        if failure := outcome.failure:
            rule = "shapes and budget" if isinstance(failure.error, RunError) else "no errors"
            message = f"{who} broke the rule '{rule}' with {len(seeds)} seeds: {failure.message}"
            raise RunError(message) from failure.error
        if outcome.warning:
            raise RunError(f"{who} broke the rule 'the same rows twice': {outcome.warning}")
        assert outcome.arrays is not None
        return outcome.arrays

    together = rows(_SEEDS)
    if column := differing_column(together, rows(_SEEDS)):
        raise RunError(
            f"{who} broke the rule 'the same rows twice': {column} changed. Draw only from the rng "
            "that it is given, and keep no state in globals, its class or an environment."
        )
    for seeds in _PARTS:
        part = {name: values[seeds.start : seeds.stop] for name, values in together.items()}
        if column := differing_column(part, rows(seeds)):
            raise RunError(
                f"{who} broke the rule 'rows do not depend on the other seeds': {column} of seed "
                f"{seeds[0]} changed. Keep the first axis, the seeds, out of every sum, mean and "
                "index, and let no seed decide how much another draws."
            )
    if experiment.base is not None:
        horizon = replace(experiment.horizon, tasks=min(2, experiment.horizon.tasks))
        audited = replace(experiment, base=Auditor(), horizon=horizon)
        failure = run_block(Block(0, _SEEDS), audited).failure
        if failure and isinstance(failure.error, RuleError):
            raise RunError(f"{who} broke the rule 'a prior agrees with itself': {failure.message}")
