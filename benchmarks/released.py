"""Where users wait, against the first release. It is taken from git, and run on these libraries."""

import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path

from benchmarks.measure import command, fastest
from benchmarks.reading import pipelines

RELEASE = "a71db79"
ROOT = Path(__file__).parent.parent
TINY = "horizon.tasks=2 horizon.rounds=5 seeds=2 plot=false"
LINEAR = "env=linear env.dim=8,16 env.arms_per_dim=10 alg=oracle,bmeta,fmeta,linsh,lingape"


@contextmanager
def first_release() -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def against_release(old: Path, line: str, aim: float, repeats: int, warm_up: str) -> None:
    environments = os.environ | {"PYTHONPATH": str(old)}, dict(os.environ)
    for environment in environments:  # so that both have compiled their kernels
        command(f"{line} {warm_up}", environment)
    then, now = fastest(*(partial(command, line, each) for each in environments), repeats=repeats)
    print(f"{line[:100]}: {then:.1f} s to {now:.1f} s, {now / then:.2f}× (aim {aim}×)", flush=True)


def waiting() -> None:
    """Whole commands on all cores, against the first release."""
    with first_release() as old:
        table = f"env=table env.path={pipelines(old)} env.minimize=true horizon.rounds=10"
        few = "horizon.tasks=3 seeds=2 plot=false"
        for settings, aim, repeats, warm_up in (
            ("env=linear alg=bmeta", 0.7, 5, ""),
            (f"alg=ebmeta base=toptwo {table} env.noise_sd=0.01 seeds=1 plot=false", 0.1, 1, few),
            ("env=linear base=kg plot=false", 0.5, 1, few),
            (f"{LINEAR} plot=false", 0.7, 1, few),
            (f"env.noise_sd=range(1,2001) {TINY}", 0.4, 1, "env.noise_sd=1"),
        ):
            against_release(old, f"metasrm-run {settings}", aim, repeats, warm_up)
        small, large = (
            command(f"metasrm-run env.noise_sd=range(1,{n + 1}) {TINY}").seconds
            for n in (2000, 10_000)
        )
        print(f"10,000 tiny configurations take {large / small:.1f}× as long as 2,000")


def nine_figures() -> None:
    """The first release's figures, from its own files, against it."""
    with first_release() as old:
        (old / "nine" / "figure").mkdir(parents=True)
        names = []
        for file in (old / "conf" / "figure").glob("*.yaml"):
            names.append(f"first_{file.stem}")
            (old / "nine" / "figure" / f"{names[-1]}.yaml").write_bytes(file.read_bytes())
        line = f"metasrm-figures {' '.join(names)} -cd {old / 'nine'}"
        against_release(old, line, 0.6, 1, "seeds=2 horizon.tasks=3 plot=false")
