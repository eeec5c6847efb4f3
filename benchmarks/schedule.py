"""What does cutting the seeds into blocks cost?

Every time is processor time in this process, with one worker, and the best of three.
"""

import io
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

import metasrm_runner as ms
from benchmarks.measure import fastest
from metasrm_runner.runner.config.plan import plan_run
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.sweep.schedule import Schedule
from metasrm_runner.runner.sweep.work import Outcome

PLUGINS = Path(__file__).parent.parent / "examples" / "plugins"


def run(settings: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        common = ["--config-dir", str(PLUGINS), f"output_dir={folder}", "plot=false", "jobs=1"]
        with redirect_stderr(io.StringIO()):  # the lines of progress
            ms.run([*common, *settings.split()])


def default_blocks_against_one(settings: str, seeds: int) -> None:
    settings = f"{settings} seeds={seeds}"
    default, single = fastest(
        partial(run, settings),
        partial(run, f"{settings} block_size={seeds}"),
        clock=time.process_time,
    )
    print(f"{settings}: {default:.2f} s, {default / single:.2f}× the time of one block")


def schedule_alone(blocks: int) -> None:
    """Hand out single seeds with gaps between them, as after a run that lost every other block."""
    configurations = plan_run(Request(["horizon=tiny"])).configurations
    missing = [range(seed, seed + 1) for seed in range(0, 2 * blocks, 2)]
    schedule = Schedule(configurations, [missing], None)
    while block := schedule.take(workers=2):
        schedule.learn(Outcome(block, seconds=0.01))


def whole_run(blocks: int) -> None:
    run(f"horizon=tiny block_size=1 seeds={blocks}")


def growth(action: Callable[[int], None], blocks: int) -> None:
    few, many = fastest(
        partial(action, blocks), partial(action, 8 * blocks), clock=time.process_time
    )
    print(f"{action.__name__}: {8 * blocks:,} blocks take {many / few:.1f}× as long as {blocks:,}")


def block_sizes() -> None:
    """The default blocks against a single one."""
    default_blocks_against_one("base=epsilon_greedy", 100)
    default_blocks_against_one("base=epsilon_greedy horizon.tasks=20", 1000)
    default_blocks_against_one("alg=forgetful", 100)
    default_blocks_against_one("env=linear", 100)


def many_blocks() -> None:
    """How the time grows with the number of blocks."""
    growth(schedule_alone, 20_000)
    growth(whole_run, 200)
