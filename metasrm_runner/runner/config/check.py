"""One point of a sweep: checked, ready to simulate, and described for the results."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from metasrm_runner.core.errors import ConfigError, warning
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.fingerprint import code_of, digest
from metasrm_runner.core.interface.algorithm import Baseline
from metasrm_runner.core.interface.environment import Provenance, provenance_of
from metasrm_runner.core.interface.problem import Horizon, Need, Problem
from metasrm_runner.core.schema import checked, converted
from metasrm_runner.core.scoring import OWN_RULE, RULES
from metasrm_runner.results.store.record import Record
from metasrm_runner.runner.config.components import Component, Components, plugin_error
from metasrm_runner.runner.config.limits import check_size
from metasrm_runner.runner.config.plugins.hashing import object_hash
from metasrm_runner.runner.config.top_level_keys import HorizonSettings

PAPERS_BASE = "TS"  # which the paper's labels leave unsaid
_BEHIND_EVERY_ROW = frozenset(["metasrm_runner.simulate", "metasrm_runner.results.store.columns"])


class MismatchError(ConfigError):
    """The environment lacks what an algorithm or a rule needs."""

    def __init__(self, env: str, group: str, name: str, need: Need, problem: Problem) -> None:
        super().__init__(f"{group}={name} needs {need.value}, which env={env} does not have.")
        self.group, self.need, self.problem = group, need, problem


class UnworkableError(ConfigError):
    """Settings that are each valid cannot work together."""


@dataclass(frozen=True)
class Configuration:
    """An experiment that is ready to simulate, and the record that describes it in the results."""

    experiment: Experiment
    record: Record
    plugin_folders: tuple[Path, ...]  # empty if every part is built in
    modules: frozenset[str]  # of ours, from which all the code behind its rows is reached

    @property
    def notes(self) -> list[str]:
        """How its data were read, and its caveats."""
        return [*provenance_of(self.experiment.env).notes, *self.record.caveats]

    def tables(self, arrays: Mapping[str, Any], seeds: range) -> dict[str, Any]:
        """Return what simulating some seeds gave, as an Arrow table for each file."""
        from metasrm_runner.results.store.columns import tables_of

        data = provenance_of(self.experiment.env)
        return tables_of(arrays, seeds, data, has_features=bool(self.record.features))

    def __str__(self) -> str:
        record = self.record
        names = {"env": record.env, "alg": record.alg, "base": record.base} | record.swept
        return " ".join(f"{key}={value}" for key, value in names.items() if value is not None)


def configure(
    tree: dict[str, Any], choices: dict[str, str], swept: list[str], components: Components
) -> Configuration:
    """Build and check the configuration at one point of a sweep."""
    parts = {g: components.build(g, choices.get(g, g), tree.get(g)) for g in ("env", "alg", "base")}
    env, alg = parts["env"], parts["alg"]
    base = None if isinstance(alg.instance, Baseline) else parts["base"]
    if base is None:
        del parts["base"]
    problem = _problem(env)
    horizon = _horizon(tree.get("horizon"), problem)
    rule = _rule(tree.get("recommend"), base)
    algorithms = {group: part for group, part in parts.items() if group != "env"}
    _check_needs(env.name, problem, algorithms, rule)
    has_plugins = any(part.code for part in parts.values())
    playing = alg.instance, base.instance if base else None
    experiment = Experiment(env.instance, *playing, horizon, rule, has_plugins)
    check_size(experiment)
    provenance = provenance_of(env.instance)
    if provenance.unknown_noise and alg.instance.reads_noise_sd:
        raise UnworkableError(
            f"{provenance.unknown_noise}, which alg={alg.name} needs; or use alg=autometa."
        )
    for group, part in algorithms.items():
        try:
            part.instance.check(problem, horizon)
        except ConfigError as error:
            raise UnworkableError(str(error)) from None
        except Exception as error:
            raise plugin_error(f"{group}={part.name}", error) from error

    record = _record(parts, problem, provenance, horizon, rule)
    swept_values = {key: (choices | {"base": None} | record.settings).get(key) for key in swept}
    folders = tuple(components.importer.folders) if has_plugins else ()
    record = replace(record, swept=swept_values, caveats=tuple(_caveats(experiment, record)))
    return Configuration(experiment, record, folders, _modules(parts))


def _modules(parts: dict[str, Component]) -> frozenset[str]:
    return _BEHIND_EVERY_ROW.union(*(part.modules for part in parts.values()))


def _caveats(experiment: Experiment, record: Record) -> Iterator[str]:
    """Yield what a reader of a configuration's numbers should know."""
    problem, horizon, base = experiment.env.problem(), experiment.horizon, experiment.base
    if base and base.recommend == "posterior_mean" != experiment.rule:
        yield (
            f"base={record.base} pulls arms to learn about them, not because they are good, so "
            f"recommend={experiment.rule} does it no justice."
        )
    for group, part in (("alg", experiment.alg), ("base", base)):
        for caveat in part.caveats(problem, horizon) if part else []:
            yield f"Note on {group}={record.settings[group]}: {caveat}"
    if problem.exact and horizon.rounds >= problem.arms:
        yield warning(
            f"{horizon.rounds} pulls cover all {problem.arms} arms, whose values are "
            "exact. Any sensible method then finds the best, so the comparison is empty. Lower "
            "horizon.rounds."
        )
    yield from (n for n in provenance_of(experiment.env).notes if n.level == "warning")


def _record(
    parts: dict[str, Component],
    problem: Problem,
    provenance: Provenance,
    horizon: Horizon,
    rule: str,
) -> Record:
    """Return what the results say of a configuration, with the hashes that identify it."""
    env, *algorithms = parts.values()
    settings: dict[str, Any] = {group: part.name for group, part in parts.items()}
    settings |= {f"{g}.{k}": v for g, part in parts.items() for k, v in part.settings.items()}
    settings |= {"horizon.tasks": horizon.tasks, "horizon.rounds": horizon.rounds}
    problem_id = digest(env.identity, repr((horizon.tasks, horizon.rounds)))
    return Record(
        config_id=digest(problem_id, rule, *(part.identity for part in algorithms)),
        # Two versions of a user's environment are two problems, and are never ranked together.
        problem_id=digest(problem_id, object_hash(type(env.instance))) if env.code else problem_id,
        code=digest(code_of(_modules(parts)), *(part.code for part in parts.values() if part.code)),
        label=_label(*algorithms),
        env_label=env.label,
        settings=settings | {"recommend": rule},
        swept={},
        arms=problem.arms,
        features=problem.features,
        data=provenance.digest,
        arm_names=provenance.arm_names,
        image_side=provenance.image_side,
    )


def _rule(chosen: Any, base: Component | None) -> str:
    """Return the rule that the key `recommend` stands for. A baseline always has its own."""
    rule = converted(chosen, Literal["auto", *RULES], "recommend")
    if base is None:
        return OWN_RULE
    if rule == "auto" and (rule := base.instance.recommend) not in RULES:
        wanted = f"must be one of {', '.join(RULES)}"
        raise ConfigError(f"base={base.name}: its recommend {wanted}, got {rule!r}")
    return rule


def _check_needs(env: str, problem: Problem, algorithms: dict[str, Component], rule: str) -> None:
    """Raise MismatchError if the environment lacks what an algorithm or the rule needs."""
    for group, part in algorithms.items():
        for need in sorted(part.instance.needs(), key=str):
            if not problem.meets(need):
                raise MismatchError(env, group, part.name, need, problem)
    if rule == "most_pulled" and problem.fresh_arms:
        raise MismatchError(env, "recommend", rule, Need.FIXED_ARMS, problem)


def _problem(env: Component) -> Problem:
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
    return problem


def _horizon(node: Any, problem: Problem) -> Horizon:
    """Return the checked horizon. Without `tasks`, it has all of a table's tasks."""
    if not isinstance(node, dict):
        raise ConfigError("horizon must hold tasks and rounds; choose an option under 'defaults:'")
    given = checked(HorizonSettings, node, "horizon.")
    tasks = given["tasks"] or problem.tasks
    if tasks is None:
        raise ConfigError("horizon.tasks must be given, as this environment never runs out of them")
    if problem.tasks is not None and tasks > problem.tasks:
        raise ConfigError(
            f"horizon.tasks is {tasks}, but there are only {problem.tasks} tasks to play. "
            "horizon.tasks=null plays them all."
        )
    return Horizon(tasks, given["rounds"])


def _label(alg: Component, base: Component | None = None) -> str:
    """Return the algorithm's name in tables and plots, such as 'B-metaSRM (KG)'."""
    if base is None:
        return alg.label
    if "{base}" in alg.label:
        return alg.label.replace("{base}", base.label)
    return alg.label if base.label == PAPERS_BASE else f"{alg.label} ({base.label})"
