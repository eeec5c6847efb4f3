"""Simulating a plan's seeds in blocks, on this machine, on a Dask cluster or under a launcher.

Start with `runner.py`. `schedule.py` cuts the seeds into blocks, and `work.py` simulates one.
"""
