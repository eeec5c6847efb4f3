"""A whole command's configurations, all checked before any is simulated."""

from __future__ import annotations

import importlib.util
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from metasrm_runner.config.components import Components
from metasrm_runner.config.compose import Composer, Tree, resolve
from metasrm_runner.config.configuration import (
    Configuration,
    MismatchError,
    UnworkableError,
    configure,
)
from metasrm_runner.config.library import GROUPS, Library
from metasrm_runner.config.limits import MOST_CONFIGURATIONS, check_rows
from metasrm_runner.config.options import HorizonSettings, Options
from metasrm_runner.config.overrides import Override, is_for_hydra, parse_override
from metasrm_runner.config.schema import checked, parameters
from metasrm_runner.errors import ConfigError, suggest
from metasrm_runner.interface.problem import Need
from metasrm_runner.scoring import RULES

_TOP_LEVEL = {*parameters(Options), "recommend"}


@dataclass(frozen=True)
class Plan:
    configurations: list[Configuration]
    options: Options
    skipped: list[str]  # why some points of the sweep do not run
    composer: Composer

    @property
    def notes(self) -> list[str]:
        """What the user should know before the results."""
        notes = [f"Skipped: {reason}" for reason in self.skipped]
        for each in self.configurations:
            notes += each.experiment.env.data_provenance().notes
            base, rule = each.experiment.base, each.experiment.rule
            if base and base.recommend == "posterior_mean" != rule:
                notes.append(
                    f"base={each.record.base} pulls arms to learn about them, not because they are "
                    f"good, so recommend={rule} does it no justice."
                )
        return list(dict.fromkeys(notes))


@dataclass(frozen=True)
class Point:
    """The settings at one point of a sweep, not yet checked."""

    tree: Tree
    choices: dict[str, str]
    swept: list[str]
    keys: set[str]  # all that it could take


class Planner:
    def __init__(
        self, arguments: Sequence[str], library: Library, config_name: str = "config"
    ) -> None:
        self.library = library
        self.composer = Composer(library, config_name, [a for a in arguments if is_for_hydra(a)])
        self.components = Components(library)
        self.overrides = self.parse([a for a in arguments if not is_for_hydra(a)])

    def parse(self, arguments: Sequence[str]) -> list[Override]:
        return [parse_override(argument, self.library) for argument in arguments]

    def expand(self, given: Sequence[Override]) -> list[Point]:
        """Every combination of values. A key is set wherever it exists; the last mention wins."""
        overrides = list({each.key: each for each in given}.values())
        swept = [each.key for each in overrides if len(each.values) > 1]
        if fixed := [key for key in swept if key in parameters(Options)]:
            raise ConfigError(f"{fixed[0]} cannot be swept: give one value")
        if (count := math.prod(len(each.values) for each in overrides)) > MOST_CONFIGURATIONS:
            raise ConfigError(
                f"the sweep over {', '.join(swept)} has {count:,} configurations; the limit is "
                f"{MOST_CONFIGURATIONS:,}. Split it into several commands."
            )
        combinations = itertools.product(*(each.values for each in overrides))
        return [self._point(list(zip(overrides, c, strict=True)), swept) for c in combinations]

    def plan(self, points: list[Point], skip_unworkable: bool = False) -> Plan:
        """Points that differ only in keys that they ignore run once."""
        options = {options_of(point.tree) for point in points}
        if len(options) > 1:
            raise ConfigError(f"{', '.join(parameters(Options))} must not vary within a sweep")
        configurations: dict[str, Configuration] = {}
        skipped: dict[str, None] = {}
        for point in points:
            try:
                made = configure(point.tree, point.choices, point.swept, self.components)
                configurations.setdefault(made.record.config_id, made)
            except MismatchError as error:
                skipped[f"{error} {self._way_out(error, point)}"] = None
            except UnworkableError as error:
                if not skip_unworkable:
                    raise
                skipped[str(error)] = None
        if not configurations and not skip_unworkable:
            raise ConfigError("\n".join(skipped))
        plan = Plan(list(configurations.values()), options.pop(), list(skipped), self.composer)
        check_rows(plan.options.seeds, sum(each.record.tasks for each in plan.configurations))
        if plan.options.backend == "dask":
            if self.composer.launcher_groups is not None:
                raise ConfigError("backend=dask and hydra/launcher both place the work: use one")
            if not importlib.util.find_spec("distributed"):
                raise ConfigError("backend=dask needs the dask extra: pip install '.[dask]'")
        return plan

    def _point(self, values: list[tuple[Override, Any]], swept: list[str]) -> Point:
        groups = [
            f"{'' if each.key in GROUPS else each.prefix}{each.key}='{value}'"
            for each, value in values
            if each.is_group
        ]
        tree, choices = self.composer.tree(sorted(groups, key=lambda g: g.split("=")[0] in GROUPS))
        for key in tree.keys() - _TOP_LEVEL - {*GROUPS}:
            hint = suggest(key, _TOP_LEVEL | {*GROUPS})
            if key in choices:
                hint = f"Start {key}/{choices[key]}.yaml with the line '# @package _global_'."
            raise ConfigError(f"{key}, in a YAML file, is not a key. {hint}")
        keys = _TOP_LEVEL | {f"horizon.{key}" for key in parameters(HorizonSettings)}
        for group in ("env", "alg", "base"):
            taken = self.components.keys(group, choices.get(group, group), tree.get(group))
            keys |= {f"{group}.{key}" for key in taken}
        for each, value in values:
            if each.key in keys:
                group, _, name = each.key.rpartition(".")
                if isinstance(node := tree.get(group) if group else tree, dict):
                    node[name] = value
        return Point(resolve(tree), choices, swept, keys)

    def _way_out(self, error: MismatchError, point: Point) -> str:
        if error.group == "recommend":
            working = [rule for rule in RULES if rule != "most_pulled"]
        else:
            working = list(self._working_options(error))
        hint = f"There, {error.group} can be {', '.join(working)}"
        if point.choices.get(error.group) in working:
            hint += " at their default settings"
        if error.need is Need.FIXED_ARMS and "env.fresh_arms" in point.keys:
            hint += "; or set env.fresh_arms=false"
        return hint + "."

    def _working_options(self, error: MismatchError) -> Iterator[str]:
        for option in self.library.options(error.group):
            with suppress(ConfigError):
                node = self.composer.tree([f"{error.group}='{option}'"])[0][error.group]
                part = self.components.build(error.group, option, node)
                if part.name == option and all(map(error.problem.meets, part.instance.needs())):
                    yield option


def check_keys(overrides: Sequence[Override], points: Sequence[Point]) -> None:
    """A key that no point takes is a mistake, with or without a + before it."""
    known = {key for point in points for key in point.keys}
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


def options_of(tree: Tree) -> Options:
    return Options(**checked(Options, {k: tree[k] for k in parameters(Options) if k in tree}, ""))


def plan_run(arguments: Sequence[str], library: Library, config_name: str = "config") -> Plan:
    planner = Planner(arguments, library, config_name)
    points = planner.expand(planner.overrides)
    check_keys(planner.overrides, points)
    return planner.plan(points)
