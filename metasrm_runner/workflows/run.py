"""metasrm-run: one configuration or a sweep, into one folder."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from metasrm_runner.config.library import Library
from metasrm_runner.config.plan import Plan, plan_run
from metasrm_runner.workflows.request import Request

if TYPE_CHECKING:
    from metasrm_runner.workflows.produce import Produced


def _plan(request: Request) -> Plan:
    library = Library.with_folders(request.config_dirs)
    return plan_run(request.arguments, library, request.config_name)


def describe(request: Request) -> str:
    """The keys and values of the run, and then those of each configuration."""
    plan = _plan(request)
    sections = [asdict(plan.options), *(each.record.settings for each in plan.configurations)]
    return "\n\n".join(
        "\n".join(f"{key}: {json.dumps(section[key], default=str)}" for key in sorted(section))
        for section in sections
    )


def run_sweep(request: Request, show: Callable[[Produced], None] | None = None) -> Path:
    """Returns the folder. `show` is given the results, also when some configurations failed."""
    plan = _plan(request)

    # Only now that the settings are known to be good, pay for the numerical libraries.
    from metasrm_runner.results.folder import OUTPUTS, REGRET_PLOT, new_folder
    from metasrm_runner.results.view import View
    from metasrm_runner.sweep.runner import Runner
    from metasrm_runner.workflows.produce import failure, produce, resumable

    folder = plan.options.output_dir or new_folder(OUTPUTS, "%Y-%m-%d/%H-%M-%S")
    command = request.command("metasrm-run", folder)
    with resumable(command), Runner() as runner:
        produced = produce(runner, plan, folder, View(), folder / REGRET_PLOT, command)
        if show:
            show(produced)
        if produced.failed:
            raise failure(produced.failed)
    return folder
