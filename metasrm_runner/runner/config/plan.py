"""A whole command's configurations, all checked before any is simulated."""

import importlib.util
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.interface.problem import Need
from metasrm_runner.core.schema import checked, parameters
from metasrm_runner.core.scoring import RULES
from metasrm_runner.runner.config import check
from metasrm_runner.runner.config.expand import Point, Sweeper, check_keys, warnings_of_repeats
from metasrm_runner.runner.config.hydra_adapter.compose import Launcher, Tree
from metasrm_runner.runner.config.limits import check_rows, check_trace
from metasrm_runner.runner.config.overrides import Override
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.top_level_keys import Options


@dataclass(frozen=True)
class Plan:
    """The checked configurations of one command, and the options that they share."""

    configurations: list[check.Configuration]
    options: Options
    skipped: list[str]  # why some points of the sweep do not run
    points: list[Point]
    sweeper: Sweeper

    @property
    def launcher(self) -> Launcher | None:
        """The Hydra launcher that any of its points chose, if one did."""
        chosen = (point.composed for point in self.points if point.composed.hydra.has_launcher)
        return next((Launcher(self.sweeper.composer, each.groups) for each in chosen), None)

    @property
    def notes(self) -> list[str]:
        """What the user should know before the results."""
        skipped = (f"Skipped: {each}" for each in self.skipped)
        own = (note for each in self.configurations for note in each.notes)
        return list(dict.fromkeys([*warnings_of_repeats(self.sweeper.overrides), *skipped, *own]))


def plan_run(request: Request) -> Plan:
    """Return the plan for the arguments of metasrm-run."""
    sweeper = Sweeper(request)
    return plan_sweep(sweeper, sweeper.overrides)


def plan_sweep(sweeper: Sweeper, overrides: Sequence[Override]) -> Plan:
    """Expand some overrides into points, check them, and return their plan."""
    check_keys(points := sweeper.expand(overrides))
    return plan_points(sweeper, points)


def plan_points(sweeper: Sweeper, points: list[Point], skip_unworkable: bool = False) -> Plan:
    """Check every point of a sweep, and return the plan of those that can run.

    Points that differ only in keys that they ignore run once.
    """
    options = options_of(points[0].tree)
    for key in parameters(Options):
        if len({repr(point.tree.get(key)) for point in points}) > 1:
            raise ConfigError(f"{key} must not vary within a sweep, whose results share one folder")
    configurations: dict[str, check.Configuration] = {}
    skipped: dict[str, None] = {}
    for point in points:
        try:
            made = check.configure(point.tree, point.choices, point.swept, sweeper.components)
            configurations.setdefault(made.record.config_id, made)
        except check.MismatchError as error:
            skipped[f"{error} {_way_out(sweeper, error, point)}".strip()] = None
        except check.WavesError as error:
            skipped[str(error)] = None
        except check.UnworkableError as error:
            if not skip_unworkable:
                raise
            skipped[str(error)] = None
    if not configurations and not skip_unworkable:
        raise ConfigError("\n".join(skipped))
    planned = list(configurations.values())
    if sweeper.components.given:
        planned = _told_apart(planned)
    check_trace(len(options.traced), [each.experiment for each in planned])
    planned = [replace(c, experiment=replace(c.experiment, traced=options.traced)) for c in planned]
    plan = Plan(planned, options, list(skipped), points, sweeper)
    check_rows(options.seeds, sum(each.record.tasks for each in plan.configurations))
    if options.backend == "dask":
        if plan.launcher:
            raise ConfigError("backend=dask and hydra/launcher both place the work: use one")
        if not importlib.util.find_spec("distributed"):
            raise ConfigError("backend=dask needs the dask extra: pip install '.[dask]'")
    return plan


def _told_apart(configurations: list[check.Configuration]) -> list[check.Configuration]:
    """Give a column, as a swept key has, to each argument in which instances of a class differ."""
    values = defaultdict(set)
    for record in (each.record for each in configurations):
        for key, value in record.settings.items():
            if (group := key.partition(".")[0]) != key and group in record.swept:
                values[key, record.settings[group]].add(repr(value))
    keys = {key: None for (key, _), seen in values.items() if len(seen) > 1}
    return [replace(each, record=each.record.with_columns(keys)) for each in configurations]


def options_of(tree: Tree) -> Options:
    """Return the checked top-level keys of a point's settings."""
    return Options(**checked(Options, {k: tree[k] for k in parameters(Options) if k in tree}, ""))


def _way_out(sweeper: Sweeper, error: check.MismatchError, point: Point) -> str:
    """Return a sentence on what would work where an algorithm or a rule does not."""
    if error.group == "recommend":
        working = [rule for rule in RULES if rule != "most_pulled"]
    else:
        working = list(_working_options(sweeper, error))
    hint = f"There, {error.group} can be {', '.join(working)}"
    if point.choices.get(error.group) in working:
        hint += " at their default settings"
    if error.need is Need.FIXED_ARMS and "env.fresh_arms" in point.keys:
        hint += "; or set env.fresh_arms=false"
    if error.need is Need.NO_FEATURES and "env.features" in point.keys:
        hint += "; or leave out env.features"
    if error.need in (Need.HISTORY, Need.NO_HISTORY) and "env.history" in point.keys:
        return ""  # the need names its key
    return hint + "."


def _working_options(sweeper: Sweeper, error: check.MismatchError) -> Iterator[str]:
    """Yield the group's options whose needs the environment meets."""
    for option in sweeper.search_path.options(error.group):
        with suppress(ConfigError):
            node = sweeper.composer.option(error.group, option)
            part = sweeper.components.build(error.group, option, node)
            if part.name == option and all(map(error.problem.meets, part.instance.needs())):
                yield option
