"""Simulating the seeds of a plan's configurations, in groups of seeds that are called blocks.

| Module | Job |
|---|---|
| `runner.py` | Start here: it gives the missing seeds to workers, and their rows to the store |
| `schedule.py` | Cuts the seeds into blocks |
| `work.py` | Simulates one block, and packs work for other processes |
| `workers.py` | The loop that keeps workers busy |
| `local.py`, `cluster.py` | Workers on this machine, and on a Dask cluster |
| `launcher.py`, `launcher_jobs.py` | The jobs of a Hydra launcher, such as that for Slurm |
"""
