"""Running algorithms against each other, from Python's values or from a command's arguments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metasrm_runner.core.system import split_command
from metasrm_runner.results.results import Results
from metasrm_runner.results.store.paths import OUTPUTS, new_folder
from metasrm_runner.runner.config.flags import read_run_flags, request_from, run_parser
from metasrm_runner.runner.config.keywords import plan_keywords
from metasrm_runner.runner.config.plan import Plan, plan_run
from metasrm_runner.runner.execution import Executed, execute, raise_failures

if TYPE_CHECKING:
    from pandas import DataFrame


def compare(settings: Mapping[str, Any] | None = None, /, **keys: Any) -> Results:
    """Run every combination of the settings, with the same tasks and noise for each seed.

    A list sweeps, unless the key takes a list: [1, 2] is two values of "env.arms", but one value of
    "env.mean". Nothing is written unless `output_dir` is given, and then the run is stored, and
    resumed, as metasrm-run would.

    Args:
        settings: keys of metasrm-run, such as "env.dim", that are not Python names.
        keys: those below. Of two swept keys, the one passed later varies faster.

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
    plan, request, is_typable = plan_keywords(settings, keys)
    executed = execute(plan, request, plan.options.output_dir, is_typable)
    return _results_or_raise(executed)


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
    if isinstance(overrides, str):
        overrides = split_command(overrides)
    parser = run_parser()
    flags = read_run_flags(parser, [str(word) for word in overrides])
    parser.answer_help(flags, make_epilog=lambda: "")
    request = request_from(flags)
    plan = plan_run(request)
    executed = execute(plan, request, folder_for(plan))
    return _results_or_raise(executed).rows


def folder_for(plan: Plan) -> Path:
    """Return the plan's output_dir, or else a new folder under outputs/."""
    return plan.options.output_dir or new_folder(OUTPUTS, "%Y-%m-%d/%H-%M-%S")


def _results_or_raise(executed: Executed) -> Results:
    raise_failures(executed.failures, executed.results)
    assert executed.results is not None, "without a failure, every configuration has rows"
    return Results(executed.results)
