"""Running algorithms against each other, from Python's values or from a command's arguments."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metasrm_runner.core.coercion import plain
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.system import split_command
from metasrm_runner.results.results import Results
from metasrm_runner.results.store.paths import OUTPUTS, new_folder
from metasrm_runner.runner.config.expand import Sweeper
from metasrm_runner.runner.config.flags import run_parser
from metasrm_runner.runner.config.overrides import as_text, is_for_hydra
from metasrm_runner.runner.config.plan import Plan, plan_run, plan_sweep
from metasrm_runner.runner.config.python_values import is_typable, overrides_of
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.execution import Executed, execute, raise_failures

if TYPE_CHECKING:
    from pandas import DataFrame


def compare(settings: Mapping[str, Any] | None = None, /, **keys: Any) -> Results:
    """Run every combination of the settings, with the same tasks and noise for each seed.

    A list sweeps, unless the key's own value is a list. Nothing is written unless `output_dir` is
    given, and then the run is stored, and resumed, as metasrm-run would.

    Args:
        settings: keys of metasrm-run, such as "env.dim", that are not Python names.
        keys: any others. `env`, `alg` and `base` take an option's name or an instance, and `env`
            also a DataFrame. `config_dir` names folders of your own options. `jobs=1` runs in this
            process, where breakpoint() works.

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

    Raises ConfigError before anything runs, or RunError after all that can finish has been stored.
    The folder is in the frame's `attrs["output_dir"]`.

    Args:
        overrides: the command's arguments, as in ["env=linear", "alg=bmeta,fmeta"].
    """
    arguments = (
        split_command(overrides) if isinstance(overrides, str) else list(map(str, overrides))
    )
    flags = (parser := run_parser()).read(arguments)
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
    return executed.results
