"""Turning one point of a sweep into a `Configuration`, once its parts are known to fit together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.interface.algorithm import Baseline
from metasrm_runner.core.interface.environment import HistoryEnvironment, provenance_of
from metasrm_runner.core.interface.learner import learns_across_tasks, updates
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.schema import checked, converted
from metasrm_runner.core.scoring import OWN_RULE, RULES, Columns
from metasrm_runner.results.store.record import Record
from metasrm_runner.runner.config.components import Component, Components, plugin_error
from metasrm_runner.runner.config.describe import describe, modules_behind
from metasrm_runner.runner.config.limits import check_size
from metasrm_runner.runner.config.top_level_keys import HorizonSettings

if TYPE_CHECKING:
    import pyarrow as pa


class MismatchError(ConfigError):
    """The environment lacks what an algorithm or a rule needs. A sweep skips the point."""

    def __init__(self, env: str, group: str, name: str, need: Need, problem: Problem) -> None:
        super().__init__(f"{group}={name} needs {need.value}, which env={env} does not have.")
        self.group = group
        self.need = need
        self.problem = problem


class WavesError(ConfigError):
    """The point cannot run in waves as the horizon asks. A sweep skips the point."""


class UnworkableError(ConfigError):
    """Settings that are each valid cannot work together. A run stops, but a figure skips them."""


@dataclass(frozen=True)
class Configuration:
    """An experiment that is ready to simulate, and the record that describes it in the results."""

    experiment: Experiment
    record: Record
    plugin_folders: tuple[Path, ...]  # empty if every part is built in
    modules: frozenset[str]  # of ours; the hash of the code follows the imports from these

    @property
    def notes(self) -> list[str]:
        """What to tell the user before the run: how the data were read, and the caveats."""
        notes = [*provenance_of(self.experiment.env).notes, *self.record.caveats]
        horizon = self.experiment.horizon
        if horizon.share_every is not None and not horizon.shares_within_waves:
            notes.append(
                "Note: horizon.share_every changes nothing where horizon.parallel is 1, or where "
                "it is not below horizon.rounds."
            )
        return notes

    def tables(self, arrays: Columns, seeds: range) -> dict[str, pa.Table]:
        """Return what simulating some seeds gave, as an Arrow table for each file."""
        from metasrm_runner.results.store.columns import tables_of

        provenance = provenance_of(self.experiment.env)
        return tables_of(arrays, seeds, provenance, has_features=bool(self.record.features))

    def __str__(self) -> str:
        record = self.record
        names = {"env": record.env, "alg": record.alg, "base": record.base} | record.swept
        return " ".join(f"{key}={value}" for key, value in names.items() if value is not None)


def configure(
    tree: dict[str, Any], choices: dict[str, str], swept: list[str], components: Components
) -> Configuration:
    """Build and check the configuration at one point of a sweep.

    Args:
        tree: the point's settings, as composed from the YAML files and the overrides.
        choices: the name of the option that was chosen in each group.
        swept: the keys that vary in the sweep.
        components: builds an environment or an algorithm from its settings.
    """
    parts = {
        group: components.build(group, choices.get(group, group), tree.get(group))
        for group in ("env", "alg", "base")
    }
    if isinstance(parts["alg"].instance, Baseline):
        del parts["base"]
    base = parts.get("base")

    problem = _problem_of(parts["env"])
    horizon = _horizon(tree.get("horizon"), problem)
    if not learns_across_tasks(parts["alg"].instance):  # so waves would change nothing
        horizon = Horizon(horizon.tasks, horizon.rounds)
    rule = _rule(tree.get("recommend"), base)
    experiment = Experiment(
        env=parts["env"].instance,
        alg=parts["alg"].instance,
        base=base.instance if base else None,
        horizon=horizon,
        rule=rule,
        has_plugins=any(part.code for part in parts.values()),
    )

    _check_needs(parts, problem, rule)
    _check_waves(parts, problem, horizon)
    check_size(experiment)
    _check_algorithms(parts, problem, horizon)

    record = describe(experiment, parts)
    # A swept key has its value among the settings, or else names an option, as `horizon` does.
    values = choices | record.settings
    if base is None:
        values["base"] = None
    record = replace(record, swept={key: values.get(key) for key in swept})
    folders = tuple(components.importer.folders) if experiment.has_plugins else ()
    return Configuration(experiment, record, folders, modules_behind(parts))


def _problem_of(env: Component) -> Problem:
    """Return the environment's `Problem`, once it is known to be a valid one."""
    try:
        problem = env.instance.problem()
    except Exception as error:
        raise plugin_error(f"env={env.name}", error) from error
    if not isinstance(problem, Problem) or problem.arms < 1:
        raise ConfigError(f"env={env.name}: problem() must return a Problem with env.arms >= 1")
    if np.size(problem.noise_sd) != 1:  # type: ignore[arg-type]
        raise ConfigError(
            f"env={env.name}: Problem.noise_sd must be one number, the σ that learners assume for "
            "all arms. For a noise that differs between arms, override Task.noise."
        )
    if problem.noise_sd is not None and not 0 <= problem.noise_sd < np.inf:
        raise ConfigError(
            f"env={env.name}: Problem.noise_sd must be finite and 0 or more, got {problem.noise_sd}"
        )
    if problem.fresh_arms and not problem.features:
        raise ConfigError(
            f"env={env.name}: a Problem with fresh_arms=True needs features, since nothing else "
            "could carry over from one round's arms to the next round's."
        )
    if problem.history and not isinstance(env.instance, HistoryEnvironment):
        raise ConfigError(f"env={env.name}: only env=table can have a Problem with history=True")
    return problem


def _horizon(settings: object, problem: Problem) -> Horizon:
    """Return the checked horizon. Without `tasks`, it has all of a table's tasks."""
    if not isinstance(settings, dict):
        raise ConfigError("horizon must hold tasks and rounds; choose an option under 'defaults:'")
    horizon = HorizonSettings(**checked(HorizonSettings, settings, "horizon."))
    tasks = horizon.tasks or problem.tasks
    if tasks is None:
        raise ConfigError("horizon.tasks must be given, as this environment never runs out of them")
    if problem.tasks is not None and tasks > problem.tasks:
        raise ConfigError(
            f"horizon.tasks is {tasks}, but there are only {problem.tasks} tasks to play. "
            "horizon.tasks=null plays them all."
        )
    return Horizon(tasks, horizon.rounds, horizon.parallel, horizon.share_every)


def _rule(setting: object, base: Component | None) -> str:
    """Return the rule that the key `recommend` stands for. A baseline always has its own."""
    rule = converted(setting, Literal["auto", *RULES], "recommend")
    if base is None:
        return OWN_RULE
    if rule != "auto":
        return rule
    rule = base.instance.recommend
    if rule not in RULES:
        raise ConfigError(
            f"base={base.name}: its recommend must be one of {', '.join(RULES)}, got {rule!r}"
        )
    return rule


def _algorithms(parts: Mapping[str, Component]) -> dict[str, Component]:
    return {group: part for group, part in parts.items() if group != "env"}


def _check_needs(parts: Mapping[str, Component], problem: Problem, rule: str) -> None:
    """Raise MismatchError if the environment lacks what an algorithm or the rule needs."""
    env_name = parts["env"].name
    for group, part in _algorithms(parts).items():
        for need in sorted(part.instance.needs(), key=str):
            if not problem.meets(need):
                raise MismatchError(env_name, group, part.name, need, problem)
    if rule == "most_pulled" and problem.fresh_arms:
        raise MismatchError(env_name, "recommend", rule, Need.FIXED_ARMS, problem)


def _check_waves(parts: Mapping[str, Component], problem: Problem, horizon: Horizon) -> None:
    """Raise WavesError if the tasks cannot run in parallel, or cannot share, as is asked."""
    if horizon.parallel > 1 and problem.history:
        raise WavesError(
            "horizon.parallel has no meaning with env.history=true, under which every task already "
            "starts from all the others. Leave out one of the two."
        )
    if not horizon.shares_within_waves:
        return
    alg, base = parts["alg"], parts["base"]
    if not updates(alg.instance):
        raise WavesError(
            f"horizon.share_every has no meaning for alg={alg.name}, which has no update() through "
            "which it could learn from the other open tasks. Set horizon.share_every=null."
        )
    if not base.instance.is_anytime:
        raise WavesError(
            f"horizon.share_every needs a base algorithm that can be interrupted, and "
            f"base={base.name} cannot be: its is_anytime is False. Choose one such as base=ts, or "
            "set horizon.share_every=null."
        )


def _check_algorithms(parts: Mapping[str, Component], problem: Problem, horizon: Horizon) -> None:
    """Raise UnworkableError if an algorithm's settings cannot work on this problem and horizon."""
    alg = parts["alg"]
    unknown_noise = provenance_of(parts["env"].instance).unknown_noise
    if unknown_noise and alg.instance.reads_noise_sd:
        raise UnworkableError(f"{unknown_noise}, which alg={alg.name} needs; or use alg=autometa.")
    for group, part in _algorithms(parts).items():
        try:
            part.instance.check(problem, horizon)
        except ConfigError as error:
            raise UnworkableError(str(error)) from None
        except Exception as error:
            raise plugin_error(f"{group}={part.name}", error) from error
