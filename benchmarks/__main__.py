import platform
import sys

from joblib import cpu_count

from benchmarks import commands, kernels, reading, released, schedule, waiting_for_advice, waves
from metasrm_runner.core.numerics.threads import one_thread

SECTIONS = {
    section.__name__: section
    for section in (
        *(kernels.normals, kernels.own_prior, kernels.algorithms, kernels.scaling),
        *(commands.start_up, commands.workers, commands.memory, commands.resuming),
        *(waiting_for_advice.advice, waiting_for_advice.long_search),
        *(reading.large_tables, released.fits, released.autometa),
        *(released.untraced, released.figures),
        *(schedule.block_sizes, schedule.many_blocks, waves.waves),
    )
}

chosen = sys.argv[1:] or list(SECTIONS)
if not set(chosen) <= SECTIONS.keys():
    sys.exit(f"usage: python -m benchmarks [{'|'.join(SECTIONS)} ...]")
print(f"{platform.machine()}, {cpu_count()} cores, Python {platform.python_version()}")
with one_thread():
    for name in chosen:
        print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
        SECTIONS[name]()
