"""Run metasrm-run's work in this process, and print where the time went."""

import sys
import tempfile
import time

started = time.perf_counter()
marks = {}


def marking(owner, name, before, after):
    original = getattr(owner, name)

    def wrapper(*args, **kwargs):
        marks.setdefault(before, time.perf_counter())
        result = original(*args, **kwargs)
        marks[after] = time.perf_counter()
        return result

    setattr(owner, name, wrapper)


def main() -> None:
    from metasrm_runner.sweep.runner import Runner
    from metasrm_runner.workflows import produce
    from metasrm_runner.workflows.request import Request
    from metasrm_runner.workflows.run import run_sweep

    simulation = "simulation (with loading or compiling the kernels)"
    marking(Runner, "simulate", "start-up", simulation)
    marking(produce, "_store", simulation, "writing")
    with tempfile.TemporaryDirectory() as folder:
        run_sweep(Request([*sys.argv[1:], f"output_dir={folder}"], []))
    marks["plotting"] = time.perf_counter()
    total = marks["plotting"] - started
    spans = zip(marks.items(), [started, *marks.values()], strict=False)
    shares = [f"{name} {(end - start) / total:.0%}" for (name, end), start in spans]
    print(f"{total:.1f} s: {', '.join(shares)}")


if __name__ == "__main__":
    main()
