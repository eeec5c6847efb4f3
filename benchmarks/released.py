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

from benchmarks.measure import Usage, command, fastest

RELEASE = "f77a2f2"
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
    runs = []
    with released() as old:
        for path in (old, ROOT) * 5:  # in turn, so that a slow spell of the machine meets both
            variables = os.environ | {"PYTHONPATH": str(path)}
            runs.append(json.loads(subprocess.check_output(script, env=variables)))
    for name in runs[0]:
        then, now = (min(run[name] for run in runs[side::2]) for side in (0, 1))
        print(f"{name}: {now:.2f} s, {now / then:.2f}× {RELEASE}")


def autometa() -> None:
    """Auto-metaSRM on the default problem, against the release."""
    _in_turn("metasrm-run alg=autometa base=toptwo plot=false")


def untraced() -> None:
    """A long run without a trace, against the release."""
    _in_turn("metasrm-run env=linear seeds=3000 plot=false")


def _in_turn(line: str) -> None:
    """Print a command's best time of three, of which the first may compile."""
    with released() as old:
        before = os.environ | {"PYTHONPATH": str(old)}
        then, now = fastest(lambda: command(line, before), lambda: command(line))
    print(f"{now:.1f} s, {now / then:.2f}× {RELEASE}")


def figures() -> None:
    """The paper's eight figures with an empty kernel cache, against the release."""
    with released() as old:
        then = _papers_figures(os.environ | {"PYTHONPATH": str(old)})
    now = _papers_figures(dict(os.environ))
    busy = now.processor_seconds / now.seconds / cpu_count()
    print(f"{now.seconds:.0f} s and {now.megabytes:,.0f} MB, with the cores {busy:.0%} busy")
    print(f"  {now.seconds / then.seconds:.2f}× the time of {RELEASE} ({then.seconds:.0f} s)")
    print(f"  {now.processor_seconds / then.processor_seconds:.2f}× its processor time")
    print(f"  {now.megabytes / then.megabytes:.2f}× its memory ({then.megabytes:,.0f} MB)")
    print(f"  It leaves {now.megabytes_left:,.0f} MB, and {RELEASE} {then.megabytes_left:,.0f} MB")


def _papers_figures(environment: dict[str, str]) -> Usage:
    with tempfile.TemporaryDirectory() as cache:
        return command("metasrm-figures paper", environment | {"NUMBA_CACHE_DIR": cache})
