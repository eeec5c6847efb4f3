"""Where users wait, against the last release. It is taken from git, and run on these libraries."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

from joblib import cpu_count

from benchmarks.measure import command

RELEASE = "018bdb8"
ROOT = Path(__file__).parent.parent


@contextmanager
def released() -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def fits() -> None:
    """The time to the first advice on several shapes of table, against the release."""
    script = [sys.executable, str(ROOT / "benchmarks" / "fits.py")]
    with released() as old:
        then, now = (
            json.loads(subprocess.check_output(script, env=os.environ | {"PYTHONPATH": str(path)}))
            for path in (old, ROOT)
        )
    for name, seconds in now.items():
        print(f"{name}: {seconds:.2f} s, {seconds / then[name]:.2f}× {RELEASE}")


def autometa() -> None:
    """Auto-metaSRM on the default problem, against the release."""
    line = "metasrm-run alg=autometa base=toptwo plot=false"
    with released() as old:
        environments = os.environ | {"PYTHONPATH": str(old)}, dict(os.environ)
        for environment in environments:  # so that both have compiled their kernels
            command(f"{line} horizon=tiny seeds=2", environment)
        then, now = (command(line, each).seconds for each in environments)
    print(f"{now:.1f} s, {now / then:.2f}× {RELEASE}")


def untraced() -> None:
    """A long run without a trace, against the release."""
    line = "metasrm-run env=linear seeds=3000 plot=false"
    with released() as old:
        environments = os.environ | {"PYTHONPATH": str(old)}, dict(os.environ)
        then, now = (min(command(line, each).seconds for _ in range(3)) for each in environments)
    print(f"{now:.1f} s, {now / then:.2f}× {RELEASE}")


def figures() -> None:
    """All figures at full size with an empty kernel cache, against the release."""
    usages = []
    with released() as old:
        for variables in ({"PYTHONPATH": str(old)}, {}):
            with tempfile.TemporaryDirectory() as cache:
                before = os.times()
                usages.append(
                    command("metasrm-figures", os.environ | variables | {"NUMBA_CACHE_DIR": cache})
                )
    then, now = usages
    busy = (sum(os.times()[2:4]) - sum(before[2:4])) / now.seconds / cpu_count()
    print(f"{now.seconds:.0f} s and {now.megabytes:,.0f} MB, with the cores {busy:.0%} busy")
    print(f"  {now.seconds / then.seconds:.2f}× {RELEASE}, which takes {then.seconds:.0f} s")
    print(f"  It leaves {now.megabytes_left:,.0f} MB, and {RELEASE} {then.megabytes_left:,.0f} MB")
