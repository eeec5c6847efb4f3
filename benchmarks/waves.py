"""What it costs to simulate tasks in parallel, on one core."""

import time

from benchmarks.measure import fastest, simulation

WAVES = (
    "horizon.parallel=10",
    "horizon.parallel=10 horizon.share_every=10",
    "horizon.parallel=10 horizon.share_every=1",
)


def waves() -> None:
    """B-metaSRM's processor time in waves, over its time with tasks in turn."""
    for env in ("env=gaussian", "env=linear horizon.tasks=20"):
        runs = [simulation(f"{env} {settings}") for settings in ("", *WAVES)]
        in_turn, *in_waves = fastest(*runs, clock=time.process_time)
        for settings, seconds in zip(WAVES, in_waves, strict=True):
            print(f"{env} {settings}: {seconds / in_turn:.2f}× ({seconds:.2f} s)")
