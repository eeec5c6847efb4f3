"""Timing a simulation in this process, and a command in its own."""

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


def fastest(*actions: Callable[[], object], repeats: int = 3) -> list[float]:
    """Each action's best time. They take turns, so that a busy moment slows all alike."""
    times = [float("inf")] * len(actions)
    for _ in range(repeats):
        for index, action in enumerate(actions):
            started = time.perf_counter()
            action()
            times[index] = min(times[index], time.perf_counter() - started)
    return times


def simulation(arguments: str) -> Callable[[], object]:
    """What one worker does for these settings, compiled beforehand."""
    plan = plan_run(Request(shlex.split(arguments)))
    experiment = plan.configurations[0].experiment
    seeds = plan.options.seed_range
    simulate(experiment, [0])
    return lambda: [simulate(experiment, seeds[i : i + 100]) for i in range(0, len(seeds), 100)]


def command(line: str, environment: dict[str, str] | None = None, status: int = 0) -> Usage:
    program, *arguments = shlex.split(line)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        started, peak = time.perf_counter(), 0
        words = [Path(sys.executable).with_name(program), *arguments]
        process = psutil.Popen(words, cwd=folder, env=environment, stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error, subprocess.TimeoutExpired):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                process.wait(0.02 if time.perf_counter() - started < 5 else 0.2)
        log.seek(0)
        if process.returncode != status:
            raise RuntimeError(f"{line} failed:\n{log.read().decode()}")
        seconds, files = time.perf_counter() - started, Path(folder).rglob("*")
        return Usage(seconds, peak / 1e6, sum(each.stat().st_size for each in files) / 1e6)
