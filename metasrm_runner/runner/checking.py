"""Running a plug-in through the rules that fair, repeatable results rest on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from metasrm_runner.core.beliefs import Beta, Prior
from metasrm_runner.core.beliefs.prior import has_member
from metasrm_runner.core.errors import ConfigError, RunError
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.interface.algorithm import BaseAlgorithm
from metasrm_runner.core.interface.blame import RuleError, role_of
from metasrm_runner.core.interface.environment import DataEnvironment, Environment
from metasrm_runner.core.interface.learner import Briefing, MetaLearner
from metasrm_runner.core.interface.prior_rules import lacking_members
from metasrm_runner.core.interface.problem import Horizon
from metasrm_runner.core.numerics.threads import one_thread
from metasrm_runner.core.scoring import Columns
from metasrm_runner.results.store.columns import differing_column
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.components import KINDS
from metasrm_runner.runner.config.keywords import plan_keywords
from metasrm_runner.runner.prior_checks import Auditor, tasks_follow_the_oracles_prior
from metasrm_runner.runner.sweep.work import Block, run_block

# A plug-in is tried at sizes that all differ, so that swapped axes show.
_SEEDS = range(7)
_SMALLER_BLOCKS = range(3, 4), range(5, 7)
_TASKS = 6
_GAUSSIAN_TRIAL = {"env": "gaussian", "env.arms": 5, "env.noise_sd": 1.0, "horizon.rounds": 24}
_ROUNDS_ELSEWHERE = 50  # in an environment that the user chose
_SHARING_TRIAL = {"horizon.parallel": [1, 4], "horizon.share_every": 9}

_SIGNS_OF_A_PRIOR = ("given", "sample", "sd")  # not "mean", which any array has
_BASES_FOR_ANY_PRIOR = ("ts", "ttts", "uniform", "bayeselim")
_BASES_THAT_NEED_A_COVARIANCE = ("ucb", "kg", "toptwo")
# For each environment, the key that makes it fit the length of a prior.
_SIZE_KEYS = {
    "gaussian": "env.arms",
    "bernoulli": "env.arms",
    "linear": "env.dim",
    "contextual": "env.dim",
}


def check_plugin(plugin: object, settings: Mapping[str, Any] | None = None, /, **keys: Any) -> None:
    """Run a meta-learner, base algorithm, baseline, environment or prior on a few short tasks.

    The rules: it returns the right shapes, spends exactly its budget, gives the same rows twice,
    and gives a seed the same rows whichever other seeds run with it. A prior, and that of a
    meta-learner, must also draw samples that agree with its own mean and sd. An
    environment's tasks must follow the prior that its oracle is told.

    Args:
        plugin: an instance. An algorithm is tried on Gaussian arms, unless `env` says otherwise.
            A base algorithm with `is_anytime` is also tried with interruptions. A prior is tried
            under every base algorithm that it has the members for, and a `Beta` on Bernoulli arms.
        settings: as for `compare`, to try it elsewhere.
        keys: likewise, as in `env=["linear", "bernoulli"]`.

    Raises:
        RunError: saying which rule it broke. An exception of its own is the `__cause__`.
    """
    chosen = {**(settings or {}), **keys}
    for group, kinds in KINDS.items():
        if isinstance(plugin, kinds):
            _check_part(group, plugin, chosen)
            return
    if not isinstance(plugin, type) and any(has_member(plugin, name) for name in _SIGNS_OF_A_PRIOR):
        _check_prior(plugin, chosen)
        return
    hint = f": write {plugin.__name__}()" if isinstance(plugin, type) else ""
    raise ConfigError(
        "check_plugin takes an instance of a MetaLearner, BaseAlgorithm, Baseline, "
        f"Environment or Prior{hint}"
    )


def _check_part(group: str, plugin: object, chosen: dict[str, Any]) -> None:
    """Check a plug-in that is an option of `group`, under the settings that the user chose."""
    trial: dict[str, Any] = {"horizon.tasks": _TASKS}
    if isinstance(plugin, Environment):
        trial["horizon.tasks"] = min(plugin.problem().tasks or _TASKS, _TASKS)
        trial["alg"] = ["bmeta", "oracle"]
    elif "env" in chosen:
        trial["horizon.rounds"] = _ROUNDS_ELSEWHERE
    else:
        trial |= _GAUSSIAN_TRIAL
    if isinstance(plugin, BaseAlgorithm) and plugin.is_anytime:
        trial |= _SHARING_TRIAL

    for configuration in _configurations(trial | chosen | {group: plugin}):
        experiment = configuration.experiment
        who = f"{role_of(plugin)}, in {configuration},"
        _check_rules(experiment, who)
        has_oracle = isinstance(experiment.alg, MetaLearner) and experiment.alg.is_oracle
        if group == "env" and has_oracle:
            _check_oracle(experiment, who)


@dataclass
class _FixedPriorLearner(MetaLearner):
    """A learner that starts every task from the prior which is being checked."""

    fixed: Prior

    def start(self, briefing: Briefing) -> None:
        """Do nothing, since the prior is given."""

    def prior(self) -> Prior:
        return self.fixed


def _check_prior(candidate: object, chosen: dict[str, Any]) -> None:
    """Check a prior under each base algorithm that it has the members for."""
    who = f"the prior {type(candidate).__name__}"
    lack = lacking_members(candidate)
    if lack:
        raise _broken(who, "the members of a prior", lack)
    prior = cast(Prior, candidate)
    shape = np.shape(prior.mean)
    dim = np.size(prior.mean)
    if shape not in ((dim,), (1, dim)):
        raise ConfigError(
            f"the mean of {who} has the shape {shape}. Check one whose mean is "
            "(d,), which serves any number of seeds, or check the meta-learner that makes it."
        )

    bases = list(_BASES_FOR_ANY_PRIOR)
    if has_member(prior, "covariance"):
        bases += _BASES_THAT_NEED_A_COVARIANCE
    envs = chosen.get("env", "bernoulli" if isinstance(prior, Beta) else "gaussian")
    if not isinstance(envs, list):
        envs = [envs]
    for env in envs:
        trial = {"base": bases, "horizon.tasks": 2, "horizon.rounds": 12}
        if str(env) in _SIZE_KEYS:
            trial[_SIZE_KEYS[str(env)]] = dim
        for configuration in _configurations(
            trial | chosen | {"env": env, "alg": _FixedPriorLearner(prior)}
        ):
            place = f"env={configuration.record.env} base={configuration.record.base}"
            _check_rules(configuration.experiment, f"{who}, in {place},")


def _configurations(settings: dict[str, Any]) -> list[Configuration]:
    return plan_keywords(settings, keys={}).plan.configurations


@one_thread()
def _check_rules(experiment: Experiment, who: str) -> None:
    """Raise a RunError if the experiment breaks a rule. `who` starts its message."""
    together = _simulate(experiment, _SEEDS, who)

    column = differing_column(together, _simulate(experiment, _SEEDS, who))
    if column:
        raise _broken(
            who,
            "the same rows twice",
            f"{column} changed. Draw only from the rng that it is given, and keep no state in "
            "globals, its class or an environment.",
        )

    for seeds in _SMALLER_BLOCKS:
        expected = {name: values[seeds.start : seeds.stop] for name, values in together.items()}
        column = differing_column(expected, _simulate(experiment, seeds, who))
        if column:
            raise _broken(
                who,
                "rows do not depend on the other seeds",
                f"{column} changed in a smaller block. Keep the first axis, the seeds, out of "
                "every sum, mean and index, and let no seed decide how much another draws.",
            )

    if experiment.base is not None:
        horizon = Horizon(min(2, experiment.horizon.tasks), experiment.horizon.rounds)
        audit = replace(experiment, base=Auditor(), horizon=horizon)
        failure = run_block(Block(0, _SEEDS), audit).failure
        if failure:
            is_inconsistent = isinstance(failure.error, RuleError)
            rule = "a prior agrees with itself" if is_inconsistent else "no errors"
            raise _broken(who, rule, failure.message) from failure.error


def _simulate(experiment: Experiment, seeds: range, who: str) -> Columns:
    """Return the result columns of some seeds, or raise a RunError for whatever went wrong."""
    outcome = run_block(Block(0, seeds), experiment)
    failure = outcome.failure
    if failure:
        rule = "shapes and budget" if isinstance(failure.error, RunError) else "no errors"
        raise RunError(
            f"{who} broke the rule '{rule}' with {len(seeds)} seeds: {failure.message}"
        ) from failure.error
    if outcome.warning:  # the only warning is that it drew from np.random or random
        raise _broken(who, "the same rows twice", outcome.warning)
    assert outcome.arrays is not None
    return outcome.arrays


def _check_oracle(experiment: Experiment, who: str) -> None:
    """Raise a RunError if the environment's tasks do not follow the prior that it tells oracles."""
    if isinstance(experiment.env, DataEnvironment):
        return  # real data follow no prior exactly, and their oracle is only a fit
    if not tasks_follow_the_oracles_prior(experiment.env, experiment.horizon.rounds):
        raise _broken(
            who,
            "tasks follow the oracle's prior",
            "their means are not like draws of the prior that the oracle is told, so it would be "
            "no oracle. Return the right one from true_prior(), or give each task its own, as "
            "Task(prior=...).",
        )


def _broken(who: str, rule: str, explanation: str) -> RunError:
    return RunError(f"{who} broke the rule '{rule}': {explanation}")
