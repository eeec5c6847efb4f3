"""What it costs to simulate tasks in parallel, on one core."""

import time
from collections.abc import Callable

from benchmarks.measure import simulation

WAVES = (
    "horizon.parallel=10",
    "horizon.parallel=10 horizon.share_every=10",
    "horizon.parallel=10 horizon.share_every=1",
)
REPEATS = 3


def processor_seconds(action: Callable[[], object]) -> float:
    started = time.process_time()
    action()
    return time.process_time() - started


def waves() -> None:
    """B-metaSRM's processor time in waves, over its time with tasks in turn."""
    for env in ("env=gaussian", "env=linear horizon.tasks=20"):
        runs = [simulation(f"{env} {settings}") for settings in ("", *WAVES)]
        timings = [[processor_seconds(run) for run in runs] for _ in range(REPEATS)]
        in_turn, *in_waves = (min(column) for column in zip(*timings, strict=True))
        for settings, seconds in zip(WAVES, in_waves, strict=True):
            print(f"{env} {settings}: {seconds / in_turn:.2f}× ({seconds:.2f} s)")
