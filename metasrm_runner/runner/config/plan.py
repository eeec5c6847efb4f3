"""A whole command's configurations, all checked before any is simulated."""

import importlib.util
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.interface.problem import Need
from metasrm_runner.core.schema import checked, parameters
from metasrm_runner.core.scoring import RULES
from metasrm_runner.runner.config.check import (
    Configuration,
    MismatchError,
    UnworkableError,
    WavesError,
    configure,
)
from metasrm_runner.runner.config.components import KINDS, Component
from metasrm_runner.runner.config.expand import Point, Sweeper, option_name
from metasrm_runner.runner.config.hydra_adapter.compose import Launcher, Tree
from metasrm_runner.runner.config.hydra_adapter.yaml_source import FileRead
from metasrm_runner.runner.config.limits import check_rows, check_trace
from metasrm_runner.runner.config.overrides import Override, warnings_of_repeats
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.snapshot.differences import warnings_of_differences
from metasrm_runner.runner.config.snapshot.manifest import Entry
from metasrm_runner.runner.config.top_level_keys import RunSettings
from metasrm_runner.runner.config.unknown_keys import check_keys


@dataclass(frozen=True)
class Plan:
    """The checked configurations of one command, and the options that they share."""

    configurations: list[Configuration]
    options: RunSettings
    skipped: list[str]  # why some points of the sweep do not run
    points: list[Point]
    components: dict[str, dict[str, Component]]  # of each configuration, by config_id and group
    sweeper: Sweeper

    @property
    def launcher(self) -> Launcher | None:
        """The Hydra launcher, if any point chose one."""
        for point in self.points:
            if point.composed.hydra.has_launcher:
                return Launcher(self.sweeper.composer, point.composed.hydra_arguments)
        return None

    @property
    def yaml_files(self) -> dict[str, FileRead]:
        """The YAML files that its points were composed from, but for the top-level file."""
        return {name: file for point in self.points for name, file in point.files.items()}

    @property
    def notes(self) -> list[str]:
        """What the user should know before the results."""
        notes = warnings_of_repeats(self.sweeper.overrides)
        for point in self.points:
            notes += [override.note for override in point.overrides if override.note]
        notes += self.sweeper.locations.notes(self.yaml_files)
        notes += self._differences_from_snapshot()
        notes += [note for point in self.points for note in point.notes]
        notes += [f"Skipped: {reason}" for reason in self.skipped]
        notes += [note for configuration in self.configurations for note in configuration.notes]
        return list(dict.fromkeys(notes))

    def entries(self) -> list[Entry]:
        """Return the configurations as a snapshot's manifest describes them."""
        entries = []
        for configuration in self.configurations:
            record = configuration.record
            components = self.components[record.config_id].items()
            plugins = {group: part.class_hash for group, part in components if part.class_hash}
            data = {group: list(part.data_hashes) for group, part in components if part.data_hashes}
            entries.append(
                Entry(str(configuration), record.config_id, record.settings, plugins, data)
            )
        return entries

    def _differences_from_snapshot(self) -> list[str]:
        sweeper = self.sweeper
        if sweeper.manifest is None:
            return []
        # Keys such as seeds and output_dir change no configuration, but any other key may.
        is_overridden = any(
            override.key not in parameters(RunSettings) for override in sweeper.overrides
        )
        hashes = sweeper.components.source_hashes
        return warnings_of_differences(sweeper.manifest, self.entries(), hashes, is_overridden)


def plan_run(request: Request) -> Plan:
    """Return the plan for the arguments of metasrm-run."""
    sweeper = Sweeper(request)
    return plan_sweep(sweeper, sweeper.overrides)


def plan_sweep(sweeper: Sweeper, overrides: Sequence[Override]) -> Plan:
    """Expand some overrides into points, check them, and return their plan."""
    points = sweeper.expand(overrides)
    check_keys(sweeper, points)
    return plan_points(sweeper, points)


def plan_points(sweeper: Sweeper, points: list[Point], skip_unworkable: bool = False) -> Plan:
    """Check every point of a sweep, and return the plan of those that can run.

    Points that differ only in keys that they ignore run once. A point is skipped if its algorithm
    does not fit its environment, or cannot run tasks in parallel as asked (`WavesError`). With
    `skip_unworkable`, so is one whose values do not fit together, and the plan may then be empty.
    """
    options = _shared_options(sweeper, points)
    by_id: dict[str, Configuration] = {}
    components = {}
    skipped = []
    for point in points:
        try:
            configuration = configure(point.tree, point.choices, point.swept, sweeper.components)
        except MismatchError as error:
            skipped.append(f"{error} {_what_would_work(sweeper, error, point)}".strip())
            continue
        except WavesError as error:
            skipped.append(str(error))
            continue
        except UnworkableError as error:
            if not skip_unworkable:
                raise
            skipped.append(str(error))
            continue
        config_id = configuration.record.config_id
        if config_id not in by_id:
            by_id[config_id] = configuration
            components[config_id] = _components_of(configuration, point, sweeper)
    skipped = list(dict.fromkeys(skipped))
    if not by_id and not skip_unworkable:
        raise ConfigError("\n".join(skipped))

    configurations = list(by_id.values())
    if sweeper.components.objects:
        configurations = _with_columns_for_arguments(configurations)
    check_trace(len(options.traced), [configuration.experiment for configuration in configurations])
    check_rows(options.seeds, sum(configuration.record.tasks for configuration in configurations))
    configurations = [_traced(configuration, options.traced) for configuration in configurations]
    plan = Plan(configurations, options, skipped, points, components, sweeper)
    _check_backend(plan)
    return plan


def options_of(tree: Tree) -> RunSettings:
    """Return the checked top-level keys of a point's settings."""
    settings = {key: tree[key] for key in parameters(RunSettings) if key in tree}
    return RunSettings(**checked(RunSettings, settings, ""))


def _shared_options(sweeper: Sweeper, points: list[Point]) -> RunSettings:
    """Return the top-level keys, on which all points must agree."""
    options = options_of(points[0].tree)
    for key in parameters(RunSettings):
        if len({repr(point.tree.get(key)) for point in points}) > 1:
            raise ConfigError(f"{key} must not vary within a sweep, whose results share one folder")
    if sweeper.manifest and options.output_dir:  # a copied project must not write to the original
        folder = sweeper.manifest.relocate("output_dir", str(options.output_dir))
        return replace(options, output_dir=Path(folder))
    return options


def _components_of(
    configuration: Configuration, point: Point, sweeper: Sweeper
) -> dict[str, Component]:
    """Return the environment and the algorithms of a configuration, which are built already."""
    return {
        group: sweeper.components.build(group, option_name(point.choices, group), point.tree[group])
        for group in KINDS
        if group in configuration.record.settings  # a baseline has no base
    }


def _traced(configuration: Configuration, seeds: range) -> Configuration:
    return replace(configuration, experiment=replace(configuration.experiment, traced=seeds))


def _check_backend(plan: Plan) -> None:
    if plan.options.backend != "dask":
        return
    if plan.launcher:
        raise ConfigError("backend=dask and hydra/launcher both place the work: use one")
    if not importlib.util.find_spec("distributed"):
        raise ConfigError("backend=dask needs the dask extra: pip install '.[dask]'")


def _with_columns_for_arguments(configurations: list[Configuration]) -> list[Configuration]:
    """Give a column, as a swept key has, to each argument in which instances of a class differ.

    With alg=[Constant(1), Constant(4)], the rows then have the column alg.arm.
    """
    values_by_key_and_class = defaultdict(set)
    for configuration in configurations:
        record = configuration.record
        for key, value in record.settings.items():
            group, _, argument = key.partition(".")
            if argument and group in record.swept:
                class_name = record.settings[group]
                values_by_key_and_class[key, class_name].add(repr(value))
    keys = [key for (key, _), values in values_by_key_and_class.items() if len(values) > 1]
    return [
        replace(configuration, record=configuration.record.with_columns(keys))
        for configuration in configurations
    ]


def _what_would_work(sweeper: Sweeper, error: MismatchError, point: Point) -> str:
    """Return a sentence on what would work on the environment that a point does not fit."""
    if error.need in (Need.HISTORY, Need.NO_HISTORY) and "env.history" in point.keys:
        return ""  # the error itself names the key to set
    if error.group == "recommend":  # only most_pulled has a need: the same arms in every round
        working = [rule for rule in RULES if rule != "most_pulled"]
    else:
        working = list(_working_options(sweeper, error))
    hint = f"There, {error.group} can be {', '.join(working) or 'none of its options'}"
    if point.choices.get(error.group) in working:
        hint += " at their default settings"
    if error.need is Need.FIXED_ARMS and "env.fresh_arms" in point.keys:
        hint += "; or set env.fresh_arms=false"
    if error.need is Need.NO_FEATURES and "env.features" in point.keys:
        hint += "; or leave out env.features"
    return hint + "."


def _working_options(sweeper: Sweeper, error: MismatchError) -> Iterator[str]:
    """Yield the options of the error's group whose needs its environment meets."""
    for option in sweeper.search_path.options(error.group):
        try:
            settings = sweeper.composer.option(error.group, option).settings
            component = sweeper.components.build(error.group, option, settings)
        except ConfigError:  # a broken option is reported when it is chosen
            continue
        is_alias = component.name != option
        if not is_alias and all(error.problem.meets(need) for need in component.instance.needs()):
            yield option
