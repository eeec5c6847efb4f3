"""Timing a simulation in this process, and a command in its own."""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from metasrm_runner.runner.config.plan import plan_run
from metasrm_runner.runner.config.request import Request
from metasrm_runner.simulate import simulate


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the resident memory of all its processes together
    megabytes_left: float  # on the disk
    processor_seconds: float  # of all its processes together


def fastest(
    *actions: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Each action's best time. They take turns, so that a busy moment slows all alike."""
    times = [float("inf")] * len(actions)
    for _ in range(repeats):
        for index, action in enumerate(actions):
            started = clock()
            action()
            times[index] = min(times[index], clock() - started)
    return times


def simulation(arguments: str) -> Callable[[], object]:
    """What one worker does for these settings, compiled beforehand."""
    plan = plan_run(Request(shlex.split(arguments)))
    experiment = plan.configurations[0].experiment
    seeds = plan.options.seed_range
    simulate(experiment, [0])
    return lambda: [simulate(experiment, seeds[i : i + 100]) for i in range(0, len(seeds), 100)]


def command(line: str, environment: dict[str, str] | None = None, status: int = 0) -> Usage:
    """Run a command in an empty folder, and return what it used. It must exit with `status`."""
    program, *arguments = shlex.split(line)
    words = [Path(sys.executable).with_name(program), *arguments]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        started, processor_before = time.perf_counter(), _childrens_processor_seconds()
        process = psutil.Popen(words, cwd=folder, env=environment, stdout=log, stderr=log)
        peak_bytes = _peak_memory_until_it_ends(process)
        seconds = time.perf_counter() - started
        if process.returncode != status:
            log.seek(0)
            raise RuntimeError(f"{line} failed:\n{log.read().decode()}")
        bytes_left = sum(file.stat().st_size for file in Path(folder).rglob("*"))
    processor_seconds = _childrens_processor_seconds() - processor_before
    return Usage(seconds, peak_bytes / 1e6, bytes_left / 1e6, processor_seconds)


def _peak_memory_until_it_ends(process: psutil.Popen) -> int:
    started, peak = time.perf_counter(), 0
    while process.poll() is None:
        with suppress(psutil.Error, subprocess.TimeoutExpired):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
            # A long command is looked at less often, since looking takes time from it.
            process.wait(0.02 if time.perf_counter() - started < 5 else 0.2)
    return peak


def _childrens_processor_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system
