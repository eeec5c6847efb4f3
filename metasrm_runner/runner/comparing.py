"""Running algorithms against each other, from Python's values or from a command's arguments."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metasrm_runner.core.coercion import plain
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.schema import depth_of
from metasrm_runner.core.system import split_command
from metasrm_runner.results.results import Results
from metasrm_runner.results.store.paths import OUTPUTS, new_folder
from metasrm_runner.runner.config.components import KINDS
from metasrm_runner.runner.config.expand import Sweeper
from metasrm_runner.runner.config.overrides import Override, as_text, is_for_hydra
from metasrm_runner.runner.config.plan import Plan, plan_run, plan_sweep
from metasrm_runner.runner.config.plugins.instances import Instance
from metasrm_runner.runner.config.request import Request, run_parser
from metasrm_runner.runner.execution import Executed, execute, raise_failures

if TYPE_CHECKING:
    from pandas import DataFrame


def compare(settings: Mapping[str, Any] | None = None, /, **keys: Any) -> Results:
    """Run every combination of the settings, with the same tasks and noise for each seed.

    A list sweeps, unless the key's own value is a list. Nothing is written unless `output_dir` is
    given, and then the run is stored, and resumed, as metasrm-run would.

    Args:
        settings: keys of metasrm-run, such as "env.dim", that are not Python names.
        keys: those below, whose order is that of the sweep.

    Keyword Args:
        env: the environment, as an option's name, an instance, or a DataFrame to replay.
        alg: the meta-learner or baseline, as an option's name or an instance.
        base: the base algorithm, likewise.
        horizon: an option's name. `settings` may hold "horizon.tasks" and "horizon.rounds".
        recommend: "auto", "proportional", "most_pulled" or "posterior_mean".
        seeds: how many, 100 by default, from `first_seed` on.
        trace: the number of seeds whose every pull is recorded.
        output_dir: the folder to store the run in. `plot=False` leaves out its pictures.
        config_dir: folders of your own options.
        jobs: the number of workers. 1 runs in this process, where breakpoint() works.
        backend: "local" or "dask", with `scheduler`, `worker_timeout` and `block_size`.

    Returns:
        The `Results`.

    Raises:
        ConfigError: before anything runs.
        RunError: if a configuration failed. Its `__cause__` is the plug-in's exception, and its
            `results` are those of all that finished.

    Example:
        >>> results = compare({"env.arms": [3, 5]}, alg=["bmeta", "sh"], horizon="tiny", seeds=10)
        >>> results.summary.shape[0], results.rows.shape[0]
        (4, 800)
    """
    plan, request, typable = plan_keywords(settings, keys)
    return _finished(execute(plan, request, plan.options.output_dir, typable))


def run(overrides: Sequence[str] = ()) -> DataFrame:
    """Do what metasrm-run does, files and all, and return the rows of results.parquet.

    Args:
        overrides: the command's arguments, as in ["env=linear", "alg=bmeta,fmeta"].

    Returns:
        A DataFrame, with the run's folder in its `attrs["output_dir"]`.

    Raises:
        ConfigError: before anything runs.
        RunError: after all that can finish has been stored.
    """
    words = split_command(overrides) if isinstance(overrides, str) else [*map(str, overrides)]
    flags = (parser := run_parser()).read(words)
    parser.answer_help(flags, str)
    plan = plan_run(request := Request.from_flags(flags))
    return _finished(execute(plan, request, folder_for(plan))).rows


def folder_for(plan: Plan) -> Path:
    """Return the plan's output_dir, or else a new folder under outputs/."""
    return plan.options.output_dir or new_folder(OUTPUTS, "%Y-%m-%d/%H-%M-%S")


def plan_keywords(
    settings: Mapping[str, Any] | None, keys: Mapping[str, Any]
) -> tuple[Plan, Request, bool]:
    """Return the plan, the command that would make it, and whether any command could."""
    if not isinstance(settings, Mapping | None):
        raise ConfigError("compare takes a mapping of keys to values. run takes command-line text.")
    if twice := sorted((settings or {}).keys() & keys.keys()):
        raise ConfigError(f"{twice[0]} is given twice")
    values = {str(key): value for key, value in {**(settings or {}), **keys}.items()}
    folders = plain(values.pop("config_dir", []))
    hydras = {key: plain(values.pop(key)) for key in list(values) if is_for_hydra(f"{key}=")}
    request = Request(
        [f"{key}={as_text(value)}" for key, value in hydras.items()],
        [os.fspath(each) for each in (folders if isinstance(folders, list) else [folders])],
    )
    overrides = overrides_of(values, sweeper := Sweeper(request))
    sweeper.overrides = overrides
    plan = plan_sweep(sweeper, overrides)
    if not all(is_typable(each.values) for each in overrides):
        return plan, request, False
    typed = [f"{each.prefix}{each.key}={each.text}" for each in overrides]
    return plan, replace(request, arguments=[*request.arguments, *typed]), True


def _finished(executed: Executed) -> Results:
    raise_failures(executed.failures, executed.results)
    assert executed.results is not None
    return Results(executed.results)


def overrides_of(settings: Mapping[str, Any], sweeper: Sweeper) -> list[Override]:
    """Return Python's keyword values as overrides.

    A list sweeps, unless the key's own value is a list, which depends on the chosen options.
    """
    values = {key: plain(value) for key, value in settings.items()}
    groups = {
        key: _group(key, value, sweeper)
        for key, value in values.items()
        if sweeper.search_path.is_group(key.lstrip("+"))
    }
    depths: dict[str, int] = {}
    if any(isinstance(value, list) for key, value in values.items() if key not in groups):
        for point in sweeper.expand(list(groups.values())):
            depths |= point.keys
    return [
        groups.get(key) or _key(key.lstrip("+"), value, depths) for key, value in values.items()
    ]


def is_typable(value: Any) -> bool:
    """Return whether the value could be written on a command line."""
    if isinstance(value, list | tuple | dict):
        return all(map(is_typable, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, str | int | float)


def _group(key: str, value: Any, sweeper: Sweeper) -> Override:
    """Return a group's value as an override: options' names, objects, or a list of either."""
    group = key.lstrip("+")
    options: list[Any] = []
    for each in _sweep(group, value) if isinstance(value, list) else [value]:
        if isinstance(each, str):
            options += sweeper.parse([f"{group}={each}"])[0].values
        elif group in KINDS:
            options.append(Instance(each))
        else:
            raise ConfigError(f"{group} takes an option's name, got {each!r}")
    return Override(group, tuple(options), True, key.removesuffix(group))


def _key(key: str, value: Any, depths: dict[str, int]) -> Override:
    """Return a key's value as an override. A list that is deeper than the key's own is a sweep."""
    is_sweep = isinstance(value, list) and depth_of(value) > depths.get(key, 0)
    return Override(key, tuple(_sweep(key, value)) if is_sweep else (value,))


def _sweep(key: str, values: list[Any]) -> list[Any]:
    if not values:
        raise ConfigError(f"{key} is an empty list: give it at least one value")
    return values
