"""Expanding a sweep into points, one for each combination of its values.

The values are those on the command line, and those that a YAML file lists in hydra.sweeper.params.
A key is set in every point that takes it. From the weakest to the strongest, a key's value comes
from the composed YAML files, a preset, a file's sweep, and the command line. Unless a horizon is
chosen, a point takes the one that its environment names as `default_horizon`.
"""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.core.schema import parameters
from metasrm_runner.runner.config.components import KINDS, Components, KeyType
from metasrm_runner.runner.config.hydra_adapter.compose import Composed, Composer, Tree
from metasrm_runner.runner.config.hydra_adapter.hydra_node import RUN_DIR, SWEEP_DIR
from metasrm_runner.runner.config.hydra_adapter.interpolation import Interpolator
from metasrm_runner.runner.config.hydra_adapter.yaml_source import FileRead
from metasrm_runner.runner.config.limits import MOST_CONFIGURATIONS
from metasrm_runner.runner.config.overrides import (
    Override,
    is_for_hydra,
    last_of_each_key,
    parse_group,
    parse_key,
    split_argument,
    swept_keys,
)
from metasrm_runner.runner.config.plugins.instances import Instance
from metasrm_runner.runner.config.presets import BY_ENV, preset_for
from metasrm_runner.runner.config.request import Request, key_of
from metasrm_runner.runner.config.search_path import GROUPS
from metasrm_runner.runner.config.top_level_keys import HorizonSettings, RunSettings

TOP_LEVEL_KEYS = ("recommend", *parameters(RunSettings))
# The keys that every point takes, whatever its options are.
_COMMON_KEYS = {
    "recommend": KeyType(str),
    **{name: KeyType(key.annotation) for name, key in parameters(RunSettings).items()},
    **{
        f"horizon.{name}": KeyType(key.annotation)
        for name, key in parameters(HorizonSettings).items()
    },
}
Combination = list[tuple[Override, Any]]  # some overrides, each with one of its values


@dataclass(frozen=True)
class Point:
    """The settings at one point of a sweep, not yet checked."""

    tree: Tree
    unresolved: Tree  # the same, with its ${...} not filled in
    choices: dict[str, str]  # the option in each group
    overrides: list[Override]  # of the whole sweep
    keys: dict[str, KeyType]  # all that this point takes, by dotted name
    composed: Composed  # the settings before any key was set
    files: dict[str, FileRead]  # the YAML files behind it, by name
    notes: list[str]

    @property
    def swept(self) -> list[str]:
        return swept_keys(self.overrides)


class Sweeper:
    """Parses the arguments of one command, and expands overrides into points.

    It takes the place of Hydra's sweeper. It also holds what all the plans of the command share:
    the search path, the composer, and the environments and algorithms that have been built.
    """

    def __init__(self, request: Request) -> None:
        our_arguments, hydra_arguments = [], []
        self._typed_folders = {}  # hydra.run.dir and hydra.sweep.dir, which stand for output_dir
        for argument in request.arguments:
            if key_of(argument) in (RUN_DIR, SWEEP_DIR):
                folder = parse_key(split_argument(argument), Path)
                self._typed_folders[folder.key] = folder.values[0]
            elif is_for_hydra(argument):
                hydra_arguments.append(argument)
            else:
                our_arguments.append(argument)

        self.composer = Composer(request, hydra_arguments)
        self.locations = self.composer.locations
        self.search_path = self.locations.search_path
        self.manifest = self.locations.manifest  # of the snapshot that is repeated, if one is
        self.components = Components(self.search_path, self.manifest)
        self._mode = request.mode
        self._interpolator = Interpolator(our_arguments, self.composer.top_level.stem)
        self._sweeps_in_files: dict[tuple[str, ...], list[Override]] = {}
        self.overrides = self.parse(our_arguments)

    def parse(self, arguments: Sequence[str]) -> list[Override]:
        """Parse key=value arguments.

        The groups are parsed first. Their options decide which annotation each other key has, and
        so whether its value is text.
        """
        assignments = [split_argument(argument) for argument in arguments]
        groups = {}
        for assignment in assignments:
            if self.search_path.is_group(assignment.key):
                groups[assignment] = parse_group(assignment, self.search_path)
        overrides = []
        for assignment in assignments:
            if assignment in groups:
                overrides.append(groups[assignment])
            else:
                annotation = self._annotation(assignment.key, last_of_each_key(groups.values()))
                overrides.append(parse_key(assignment, annotation))
        return overrides

    def expand(self, overrides: Sequence[Override]) -> list[Point]:
        """Return a point for each combination of the overrides' values."""
        overrides = last_of_each_key(overrides)
        if self.manifest:
            # A snapshot's sweep was its run's command line, so it applies from the start. Composing
            # without it could fail, as the snapshot lacks the default options that it replaced.
            overrides += self._further_sweep(self.composer.sweep_in_top_level(), overrides)
        return list(self._points(fixed=[], to_vary=overrides))

    def options_with_key(self, key: str) -> Iterator[tuple[str, KeyType]]:
        """Yield each option on the search path that takes a key such as env.dim, and the type."""
        group, _, name = key.partition(".")
        if group not in KINDS:
            return
        for option in self.search_path.options(group):
            try:
                settings = self.composer.option(group, option).settings
                keys = self.components.keys(group, option, settings)
            except ConfigError:  # a broken option is reported when it is chosen
                continue
            if name in keys:
                yield option, keys[name]

    def _annotation(self, key: str, group_overrides: list[Override]) -> Any:
        """Return a key's annotation under the options that `group_overrides` choose."""
        if key in _COMMON_KEYS:
            return _COMMON_KEYS[key].annotation
        group, _, name = key.partition(".")
        if group not in KINDS:
            return Any
        annotations = []
        _check_sweep(group_overrides)
        for combination in _combinations(group_overrides):
            with suppress(ConfigError):  # a sweep in a file may yet choose other options
                composed = self._compose(combination)
                option = option_name(composed.choices, group)
                keys = self.components.keys(group, option, composed.tree.get(group))
                if name in keys:
                    annotations.append(keys[name].annotation)
        if not annotations:  # as in `metasrm-figures env.path=...`, where a figure chooses env
            first_with_key = next(self.options_with_key(key), None)
            return first_with_key[1].annotation if first_with_key else Any
        do_all_agree = all(annotation == annotations[0] for annotation in annotations)
        return annotations[0] if do_all_agree else Any

    def _points(self, fixed: Combination, to_vary: list[Override]) -> Iterator[Point]:
        """Yield a point for each combination of `to_vary`, with the values in `fixed` besides.

        The files that a combination chooses may bring in a further sweep, which is varied in turn.
        """
        overrides = [override for override, _ in fixed] + to_vary
        _check_sweep(overrides)
        for varied in _combinations(to_vary):
            combination = fixed + varied
            composed = self._compose(combination)
            further = self._further_sweep(composed.hydra.sweep, overrides)
            if further:
                yield from self._points(fixed=combination, to_vary=further)
            else:
                yield self._point(combination, composed)

    def _further_sweep(self, arguments: tuple[str, ...], given: list[Override]) -> list[Override]:
        """Return the overrides of a sweep in a file, but for the keys that are already given."""
        if arguments not in self._sweeps_in_files:
            self._sweeps_in_files[arguments] = self.parse(arguments)
        keys_given = {override.key for override in given}
        in_file = self._sweeps_in_files[arguments]
        return [override for override in in_file if override.key not in keys_given]

    def _compose(self, combination: Combination) -> Composed:
        """Return the settings of the options in a combination, before any of its keys is set."""
        chosen = {}
        for override, value in combination:
            if not override.is_group:
                continue
            if isinstance(value, Instance):
                if value.is_frame and override.key == "env":  # it takes the keys of env=table
                    chosen["env"] = value.name
            elif override.key in GROUPS:  # Hydra would refuse +env, as env has a default
                chosen[override.key] = value
            else:
                chosen[override.prefix + override.key] = value
        return self.composer.compose(chosen)

    def _point(self, combination: Combination, composed: Composed) -> Point:
        """Return the composed settings with a combination's objects and values put in."""
        _check_top_level_keys(composed)
        tree = {key: copy.copy(node) for key, node in composed.tree.items()}
        choices = dict(composed.choices)
        files = dict(composed.files)
        overrides = [override for override, _ in combination]

        for override, value in combination:
            if isinstance(value, Instance):
                node = self.components.node_for(override.key, value)
                tree[override.key] = (tree["env"] | node) if value.is_frame else node
                choices[override.key] = value.name

        if "horizon" not in choices and isinstance(tree.get("env"), dict):
            choices["horizon"] = str(tree["env"].get("default_horizon", "paper"))
            horizon = self.composer.option("horizon", choices["horizon"])
            tree["horizon"] = _laid_over(horizon.settings, tree.get("horizon"))
            files |= horizon.files

        keys = self._keys(tree, choices)
        values, notes = self._preset(
            tree.pop(BY_ENV, None), tree["env"], option_name(choices, "env")
        )
        values |= {override.key: value for override, value in combination}
        for key, value in values.items():
            if key in keys:  # unknown_keys.py refuses a key that no point at all takes
                _set_key(tree, key, value)

        is_multirun = self._check_mode(composed, swept_keys(overrides))
        tree["output_dir"] = self._output_dir(tree.get("output_dir"), composed, is_multirun)
        return Point(
            tree=self._interpolator.resolve(tree, composed.hydra, choices),
            unresolved=tree,
            choices=choices,
            overrides=overrides,
            keys=keys,
            composed=composed,
            files=files,
            notes=notes,
        )

    def _keys(self, tree: Tree, choices: dict[str, str]) -> dict[str, KeyType]:
        """Return all the keys that a point with these settings takes."""
        keys = dict(_COMMON_KEYS)
        for group in KINDS:
            of_group = self.components.keys(group, option_name(choices, group), tree.get(group))
            keys |= {f"{group}.{name}": key_type for name, key_type in of_group.items()}
        return keys

    def _preset(self, table: Any, env: Tree, env_name: str) -> tuple[dict[str, Any], list[str]]:
        """Return the values that a `_by_env_` table gives an environment, and a note if none."""
        if table is None:
            return {}, []
        preset = preset_for(table, env_name, self.components.class_of("env", env_name, env))
        if preset is None:
            return {}, [f"The experiment has no settings for env={env.get('alias', env_name)}."]
        return dict(preset), []

    def _check_mode(self, composed: Composed, swept: list[str]) -> bool:
        """Refuse a sweep under --run, and return whether Hydra would call this a multirun."""
        mode = self._mode or composed.hydra.mode
        if mode == "RUN" and swept:
            raise ConfigError(f"--run or hydra.mode=RUN forbids the sweep over {', '.join(swept)}")
        return bool(swept) or mode == "MULTIRUN"

    def _output_dir(self, output_dir: Any, composed: Composed, is_multirun: bool) -> Any:
        """Return output_dir, or else hydra.run.dir or hydra.sweep.dir, which stand for it.

        The command line goes before files. Of Hydra's two keys, the one that it would use is first.
        """
        keys = (SWEEP_DIR, RUN_DIR) if is_multirun else (RUN_DIR, SWEEP_DIR)
        typed = [self._typed_folders.get(key) for key in keys]
        in_files = [composed.hydra.changed.get(key) for key in keys]
        if any(override.key == "output_dir" for override in self.overrides):
            candidates = [output_dir, *typed, *in_files]
        else:
            candidates = [*typed, output_dir, *in_files]
        return next((folder for folder in candidates if folder is not None), None)


def option_name(choices: dict[str, str], group: str) -> str:
    """Return the name of a group's option. A spelled-out group has none, and goes by its own."""
    return choices.get(group, group)


def _combinations(overrides: list[Override]) -> Iterator[Combination]:
    for values in itertools.product(*(override.values for override in overrides)):
        yield list(zip(overrides, values, strict=True))


def _check_sweep(whole_sweep: list[Override]) -> None:
    """Refuse a sweep that is too large, or that varies a key such as `seeds`."""
    swept = swept_keys(whole_sweep)
    for key in swept:
        if key in parameters(RunSettings):
            raise ConfigError(f"{key} cannot be swept: give one value")
    count = math.prod(len(override.values) for override in whole_sweep)
    if count > MOST_CONFIGURATIONS:
        raise ConfigError(
            f"the sweep over {', '.join(swept)} has {count:,} configurations; the limit is "
            f"{MOST_CONFIGURATIONS:,}. Split it into several commands."
        )


def _laid_over(defaults: Tree, node: Any) -> Any:
    """Return an option's settings with the keys that other files set for its group on top."""
    if not node:
        return dict(defaults)
    return defaults | node if isinstance(node, dict) else node  # check.py refuses all but a dict


def _set_key(tree: Tree, key: str, value: Any) -> None:
    group, _, name = key.rpartition(".")
    node = tree.get(group) if group else tree
    if isinstance(node, dict):  # check.py refuses anything else
        node[name] = value


def _check_top_level_keys(composed: Composed) -> None:
    """Refuse a top-level key in a YAML file that is none of ours."""
    known = (*TOP_LEVEL_KEYS, *GROUPS)
    for key in composed.tree:
        if key in known or key == BY_ENV:
            continue
        hint = suggest(str(key), known)
        if key in composed.choices:  # Hydra has put an experiment file under its group's name
            hint = f"Start {key}/{composed.choices[key]}.yaml with the line '# @package _global_'."
        raise ConfigError(f"{key}, in a YAML file, is not a key. {hint}")
