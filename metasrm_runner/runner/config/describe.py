"""The record of a configuration in the results: its label, its settings and its hashes."""

from collections.abc import Mapping

from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.fingerprint import code_of, digest
from metasrm_runner.core.interface.environment import provenance_of
from metasrm_runner.core.interface.learner import learns_across_tasks
from metasrm_runner.results.store.record import Record
from metasrm_runner.runner.config.caveats import caveats_of
from metasrm_runner.runner.config.components import Component
from metasrm_runner.runner.config.plugins.hashing import object_hash

PAPERS_BASE = "TS"  # which the paper's labels leave unsaid
_BEHIND_EVERY_ROW = frozenset(["metasrm_runner.simulate", "metasrm_runner.results.store.columns"])


def describe(experiment: Experiment, parts: Mapping[str, Component]) -> Record:
    """Return the record of an experiment, with no key marked as swept.

    `parts` has the components "env" and "alg", and "base" unless the algorithm is a baseline.
    """
    env, horizon = parts["env"], experiment.horizon
    problem = experiment.env.problem()
    provenance = provenance_of(experiment.env)

    # A seed meets the same tasks in waves of any size, so waves are no part of the problem.
    problem_settings = digest(env.identity, repr((horizon.tasks, horizon.rounds)))
    identities = [part.identity for group, part in parts.items() if group != "env"]
    if horizon.parallel != 1 or horizon.share_every is not None:
        identities.append(repr((horizon.parallel, horizon.share_every)))
    # An edit to a plug-in keeps its `config_id`, and changes `code`.
    config_id = digest(problem_settings, experiment.rule, *identities)
    problem_id = problem_settings
    if env.code:  # two versions of a user's environment are two problems, never ranked together
        problem_id = digest(problem_settings, object_hash(type(experiment.env)))
    plugin_hashes = [part.code for part in parts.values() if part.code]

    return Record(
        config_id=config_id,
        problem_id=problem_id,
        code=digest(code_of(modules_behind(parts)), *plugin_hashes),
        label=_label(parts["alg"], parts.get("base")),
        env_label=env.label,
        settings=_settings(experiment, parts),
        swept={},
        arms=problem.arms,
        features=problem.features,
        data=provenance.digest,
        arm_names=provenance.arm_names,
        image_side=provenance.image_side,
        caveats=tuple(caveats_of(experiment, parts)),
    )


def modules_behind(parts: Mapping[str, Component]) -> frozenset[str]:
    """Return the modules of ours whose imports lead to all the code that makes the rows."""
    return _BEHIND_EVERY_ROW.union(*(part.modules for part in parts.values()))


def _settings(experiment: Experiment, parts: Mapping[str, Component]) -> dict[str, object]:
    """Return every setting that affects the rows, by its dotted key."""
    settings: dict[str, object] = {group: part.name for group, part in parts.items()}
    for group, part in parts.items():
        for key, value in part.settings.items():
            settings[f"{group}.{key}"] = value
    settings["horizon.tasks"] = experiment.horizon.tasks
    settings["horizon.rounds"] = experiment.horizon.rounds
    if learns_across_tasks(experiment.alg):
        settings["horizon.parallel"] = experiment.horizon.parallel
        settings["horizon.share_every"] = experiment.horizon.share_every
    settings["recommend"] = experiment.rule
    return settings


def _label(alg: Component, base: Component | None) -> str:
    """Return the algorithm's name in tables and plots, such as 'B-metaSRM (KG)'."""
    if base is None:
        return alg.label
    if "{base}" in alg.label:
        return alg.label.replace("{base}", base.label)
    if base.label == PAPERS_BASE:
        return alg.label
    return f"{alg.label} ({base.label})"
