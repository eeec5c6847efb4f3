"""Shortcuts that several test modules share."""

import ast
import subprocess
import sys
import textwrap
from functools import cache
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, settings
from pandas.testing import assert_frame_equal

from metasrm_runner import Bandit, Problem, Task
from metasrm_runner.core.numerics.random import spawn
from metasrm_runner.runner.config.expand import Sweeper
from metasrm_runner.runner.config.hydra_adapter.compose import Composer
from metasrm_runner.runner.config.plan import plan_sweep
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.search_path import GROUPS
from metasrm_runner.simulate import simulate

ROOT = Path(__file__).parent.parent
PLUGINS = ROOT / "examples" / "plugins"
TABLE = ROOT / "examples" / "digit_pairs.csv"
BIN = Path(sys.executable).parent
SEEDED = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)


class QuickComposer(Composer):
    """Puts built-in options in as their files have them, since none of them touches another.

    Hydra takes a tenth of a second for each choice of options, and the tests make hundreds.
    """

    def compose(self, chosen):
        groups = [group for group in chosen if group in GROUPS]
        if groups and len(groups) == len(chosen):
            return self._compose_replacing(groups, chosen)
        return super().compose(chosen)


@cache
def _sweeper():
    sweeper = Sweeper(Request())
    sweeper.composer = QuickComposer(Request())
    return sweeper


def plan(arguments):
    """The plan that the command makes of some built-in options and keys.

    All calls count as one command, which reads a table's path only once. So rename a new table.
    """
    overrides = _sweeper().parse(arguments.split() if isinstance(arguments, str) else arguments)
    return plan_sweep(_sweeper(), overrides)


def experiment(arguments):
    (configuration,) = plan(arguments).configurations
    return configuration.experiment


def simulated(arguments, seeds):
    return simulate(experiment(arguments), range(seeds))


def source(seeds, first=0):
    return spawn(range(first, first + seeds), 1)[0]


def twin(rng, seed=0):
    """NumPy's own generator, in the state that this seed's stream is in."""
    bits = np.random.SFC64()
    bits.state = bits.state | {"state": {"state": rng.streams.state[seed].copy()}}
    return np.random.Generator(bits)


def bandit(means, rounds, noise_sd=1.0, features=None, binary=False):
    dim = None if features is None else features.shape[-1]
    problem = Problem(means.shape[1], None if binary else noise_sd, dim)
    task = Task(means, 0.0 if binary else noise_sd, features, binary)
    return Bandit(task, problem, rounds, source(len(means), first=1000))


def random_covariance(generator, dim, rank=None):
    factor = generator.normal(size=(dim, rank or dim))
    return factor @ factor.T / dim


def assert_mean_is(values, expected):
    assert abs(np.mean(values) - expected) < 4 * np.std(values) / np.sqrt(len(values))


def assert_same_rows(left, right):
    def tidy(frame):
        ordered = frame.sort_values(["config_id", "seed", "task"], ignore_index=True)
        return ordered.sort_index(axis="columns")

    assert len(left) > 0
    assert_frame_equal(tidy(left), tidy(right), check_exact=True)


def command(program, *arguments, **options):
    return subprocess.run(
        [BIN / program, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=240,
        **options,
    )


def python(script, **options):
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, **options
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@cache
def _imports(source):
    nodes = ast.walk(ast.parse(source))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imported_by(file):
    """The modules that a source file imports, inside its functions too."""
    for node in _imports(Path(file).read_text(encoding="utf-8")):
        if isinstance(node, ast.ImportFrom):
            yield node.module
            if (ROOT / node.module.replace(".", "/")).is_dir():  # the names may be its modules
                files = {f"{node.module}.{alias.name}" for alias in node.names}
                yield from (
                    name for name in files if (ROOT / f"{name.replace('.', '/')}.py").exists()
                )
        else:
            yield from (alias.name for alias in node.names)


def write(path, text):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def write_saboteur(folder="plugins"):
    """alg=saboteur is B-metaSRM, but raises or dies as told, unless the file `cured` exists."""
    cured = Path("cured").absolute()
    write(
        f"{folder}/saboteur.py",
        f"""
        import multiprocessing, os, time
        from metasrm_runner.meta.bmeta import BMeta

        class Saboteur(BMeta):
            def __init__(self, how: str):
                self.how = how

            def start(self, briefing):
                if not os.path.exists({str(cured)!r}):
                    if self.how == "raise":
                        raise ZeroDivisionError("on purpose")
                    if self.how == "kill the job":  # and never whoever has adopted an orphan
                        os.kill(multiprocessing.parent_process().pid, 9)
                    if self.how in ("die", "kill the job"):
                        os._exit(9)
                    time.sleep(0.15)
                super().start(briefing)
        """,
    )
    write(f"{folder}/alg/saboteur.yaml", "_target_: saboteur.Saboteur\nhow: dawdle\n")
    return ["--config-dir", folder]
