"""Expanding a sweep into points, one for each combination of its values.

The values are those that were typed, and those that a YAML file lists in hydra.sweeper.params.
"""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from metasrm_runner.core.errors import ConfigError, suggest, warning
from metasrm_runner.core.schema import parameters
from metasrm_runner.runner.config.components import Components
from metasrm_runner.runner.config.hydra_adapter.compose import Composed, Composer, Tree
from metasrm_runner.runner.config.hydra_adapter.hydra_node import FOLDER_KEYS
from metasrm_runner.runner.config.hydra_adapter.interpolation import Interpolator
from metasrm_runner.runner.config.limits import MOST_CONFIGURATIONS
from metasrm_runner.runner.config.overrides import Override, is_for_hydra, parse_override
from metasrm_runner.runner.config.plugins.instances import Instance
from metasrm_runner.runner.config.request import Request, key_of
from metasrm_runner.runner.config.search_path import GROUPS
from metasrm_runner.runner.config.top_level_keys import HorizonSettings, Options

BY_ENV = "_by_env_"  # in an experiment file: for each environment, keys to set where they exist
_TOP_LEVEL = {*parameters(Options), "recommend"}
_ALWAYS = [*_TOP_LEVEL, *(f"horizon.{key}" for key in parameters(HorizonSettings))]
Choice = list[tuple[Override, Any]]  # one value of each


@dataclass(frozen=True)
class Point:
    """The settings at one point of a sweep, not yet checked."""

    tree: Tree
    written: Tree  # the same, with its ${...} not filled in
    choices: dict[str, str]
    overrides: list[Override]  # the sweep's
    keys: dict[str, int]  # all that it could take, and how many lists deep each one's value is
    composed: Composed

    @property
    def swept(self) -> list[str]:
        return _swept(self.overrides)


class Sweeper:
    """Expands the overrides of one request into points, and composes the YAML files for each."""

    def __init__(self, request: Request) -> None:
        folders = [each for each in request.arguments if key_of(each) in FOLDER_KEYS]
        hydras = [each for each in request.arguments if is_for_hydra(each) and each not in folders]
        own = [each for each in request.arguments if not is_for_hydra(each)]
        self.composer = Composer(request, hydras)
        self.search_path = self.composer.search_path
        self.components = Components(self.search_path)
        self.overrides = self.parse(own)
        self._mode = request.mode
        self._folders = {each.key: each.values[0] for each in self.parse(folders)}
        self._interpolator = Interpolator(own, self.composer.top_level.stem)
        self._in_files: dict[tuple[str, ...], list[Override]] = {}

    def parse(self, arguments: Sequence[str]) -> list[Override]:
        return [parse_override(argument, self.search_path) for argument in arguments]

    def expand(self, given: Sequence[Override]) -> list[Point]:
        """Return a point for each combination of the values.

        A key is set wherever it exists. Its last mention wins, and the command wins over a file.
        """
        overrides = list({each.key: each for each in given}.values())
        return list(self._points([], overrides, overrides))

    def _points(
        self, fixed: Choice, varied: list[Override], overrides: list[Override]
    ) -> Iterator[Point]:
        """Yield the points, with any further sweep that the files of a chosen option bring in."""
        keys = {each.key for each in overrides}
        for choice in _combinations(varied, overrides):
            composed = self._compose(fixed + choice)
            if (params := tuple(composed.hydra.sweep)) not in self._in_files:
                self._in_files[params] = self.parse(params)
            if more := [each for each in self._in_files[params] if each.key not in keys]:
                yield from self._points(fixed + choice, more, overrides + more)
            else:
                yield self._point(fixed + choice, overrides, composed)

    def _compose(self, choice: Choice) -> Composed:
        """Return the settings of the options in a choice, before any of its keys is set."""
        chosen: dict[str, str] = {}
        for each, value in choice:
            if isinstance(value, Instance):
                chosen |= {each.key: value.name} if value.is_frame and each.key == "env" else {}
            elif each.is_group:
                chosen[each.key if each.key in GROUPS else each.prefix + each.key] = value
        return self.composer.compose(chosen)

    def _point(self, choice: Choice, overrides: list[Override], composed: Composed) -> Point:
        """Return the composed settings with the choice's objects and values put in."""
        _refuse_strays(composed)
        tree: Tree = {key: copy.copy(node) for key, node in composed.tree.items()}
        choices = dict(composed.choices)
        for each, value in choice:
            if isinstance(value, Instance):
                own = self.components.node(each.key, value)
                tree[each.key] = tree["env"] | own if value.is_frame else own
                choices[each.key] = value.name
        self._bring_horizon(tree, choices)
        keys = dict.fromkeys(_ALWAYS, 0)
        for group in ("env", "alg", "base"):
            taken = self.components.keys(group, choices.get(group, group), tree.get(group))
            keys |= {f"{group}.{key}": depth for key, depth in taken.items()}
        preset = tree.pop(BY_ENV, {}).get(choices.get("env"), {})
        for key, value in (preset | {each.key: value for each, value in choice}).items():
            if key in keys:
                group, _, name = key.rpartition(".")
                if isinstance(node := tree.get(group) if group else tree, dict):
                    node[name] = value
        folder = self._folder(composed, _swept(overrides))
        if tree.get("output_dir") is None and folder:
            tree["output_dir"] = folder
        resolved = self._interpolator.resolve(tree, composed.hydra, choices)
        return Point(resolved, tree, choices, overrides, keys, composed)

    def _bring_horizon(self, tree: Tree, choices: dict[str, str]) -> None:
        """Set the horizon to the environment's own, unless one was chosen."""
        if "horizon" not in choices and isinstance(tree.get("env"), dict):
            choices["horizon"] = str(tree["env"].get("default_horizon", "paper"))
            default = self.composer.option("horizon", choices["horizon"])
            given = tree.get("horizon") or {}
            tree["horizon"] = default | given if isinstance(given, dict) else given

    def _folder(self, composed: Composed, swept: list[str]) -> Any:
        """Return hydra.run.dir or hydra.sweep.dir: of the two, the one that Hydra would take."""
        mode = self._mode or composed.hydra.mode
        if mode == "RUN" and swept:
            raise ConfigError(f"--run or hydra.mode=RUN forbids the sweep over {', '.join(swept)}")
        keys = FOLDER_KEYS[::-1] if swept or mode == "MULTIRUN" else FOLDER_KEYS
        set_by = self._folders, composed.hydra.changed
        return next((each[key] for each in set_by for key in keys if key in each), None)


def check_keys(points: Sequence[Point], overrides: Sequence[Override] | None = None) -> None:
    """Refuse a key that no point of the sweep takes, with or without a + before it."""
    known = {key for point in points for key in point.keys}
    if overrides is None:
        overrides = list({each.key: each for point in points for each in point.overrides}.values())
    for override in overrides:
        if not override.is_group and override.key not in known:
            group, _, name = override.key.rpartition(".")
            owners = {f"{group}={p.choices[group]}" for p in points if group in p.choices}
            same_name = sorted(key for key in known if key.rpartition(".")[2] == name)
            near = [key for key in known if key.startswith(f"{group}.")] if owners else []
            hint = suggest(override.key, near or known | {*GROUPS})
            if same_name:
                hint = f"Did you mean {same_name[0]}?"
            where = f" of {' or '.join(sorted(owners))}" if owners else ""
            raise ConfigError(f"{override.key} is not a key{where}. {hint}")


def warnings_of_repeats(overrides: Sequence[Override]) -> list[str]:
    """Return a warning for each key that is given twice, as happens with a shell's {a,b}."""
    last = {each.key: each for each in overrides}
    return [
        warning(f"{key} is given more than once, and the last wins. To sweep, type {key}=a,b.")
        for key in dict.fromkeys(o.key for o in overrides if o.values != last[o.key].values)
    ]


def _swept(overrides: Sequence[Override]) -> list[str]:
    """Return the keys that have more than one value."""
    return [each.key for each in overrides if len(each.values) > 1]


def _combinations(varied: list[Override], everything: list[Override]) -> Iterator[Choice]:
    """Yield each choice of one value from every varied override, unless there are too many."""
    swept = _swept(everything)
    if fixed := [key for key in swept if key in parameters(Options)]:
        raise ConfigError(f"{fixed[0]} cannot be swept: give one value")
    if (count := math.prod(len(each.values) for each in everything)) > MOST_CONFIGURATIONS:
        raise ConfigError(
            f"the sweep over {', '.join(swept)} has {count:,} configurations; the limit is "
            f"{MOST_CONFIGURATIONS:,}. Split it into several commands."
        )
    for values in itertools.product(*(each.values for each in varied)):
        yield list(zip(varied, values, strict=True))


def _refuse_strays(composed: Composed) -> None:
    """Refuse a top-level key in a YAML file that is none of ours."""
    for key in composed.tree.keys() - _TOP_LEVEL - {*GROUPS, BY_ENV}:
        hint = suggest(str(key), _TOP_LEVEL | {*GROUPS})
        if key in composed.choices:
            hint = f"Start {key}/{composed.choices[key]}.yaml with the line '# @package _global_'."
        raise ConfigError(f"{key}, in a YAML file, is not a key. {hint}")
