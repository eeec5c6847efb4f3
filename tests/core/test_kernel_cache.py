"""Whatever happens to the cache of compiled kernels, a run works."""

import os
import shutil
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import llvmlite.binding as llvm
import pytest

from tests.support import ROOT, command, python, source

SCRIPT = """if True:
    import numba.core.event, numpy as np
    from metasrm_runner.core.numerics.linalg import whiten
    with numba.core.event.install_recorder("numba:compile") as compiled:
        solution = whiten(np.array([[1.0, 1], [0, 1]]), np.ones((2, 1)))[1, 0]
    print(solution, "compiled" if compiled.buffer else "loaded")
"""


def solve(before="", **variables):
    settings = {"NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"} | variables
    return python(before + SCRIPT, env=os.environ | settings).strip()


def cached():
    return sorted(Path("cache").rglob("*.nb?"))


def test_a_second_run_compiles_nothing_and_an_edit_to_a_callee_is_picked_up():
    skip = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "metasrm_runner", "metasrm_runner", ignore=skip)
    assert (solve(), solve()) == ("0.0 compiled", "0.0 loaded")
    old = [file for file in cached() if "linalg" in file.name]
    for file in old:
        os.utime(file, (0, time.time() - 30 * 24 * 3600))
    source = Path("metasrm_runner/core/numerics/linalg.py")
    before, text = source.stat(), source.read_text(encoding="utf-8")
    source.write_text(
        text.replace("0.0) + weight * load(", "0.0) - weight * load("), encoding="utf-8"
    )
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))  # unseen by Numba
    assert solve() == "2.0 compiled"
    assert old
    assert not set(old) & set(cached()), "the old version is pruned"


@pytest.fixture(scope="module")
def filled_cache(tmp_path_factory):
    solve(NUMBA_CACHE_DIR=str(folder := tmp_path_factory.mktemp("filled")))
    return folder


@pytest.mark.parametrize("damage", ["empty", "flipped"])
def test_a_damaged_file_is_compiled_again_and_mended(filled_cache, damage):
    shutil.copytree(filled_cache, "cache")
    sound = cached()
    for file in cached():
        content = bytearray(file.read_bytes())
        content[len(content) // 3] ^= 4
        file.write_bytes(content if damage == "flipped" else b"")
    assert (solve(), solve()) == ("0.0 compiled", "0.0 loaded")
    assert cached() == sound, "it was these very files that it needed"


def test_a_full_disk_only_costs_the_compilation():
    full = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (1000, 1000))\n"
    assert solve(full) == "0.0 compiled"
    assert not cached()


def test_processors_share_no_file():
    solve(NUMBA_CPU_NAME=llvm.get_host_cpu_name())  # also where the suite imitates another
    native = {file: file.read_bytes() for file in cached()}
    assert solve(NUMBA_CPU_NAME="generic") == "0.0 compiled"
    assert {file: file.read_bytes() for file in native} == native
    assert len(cached()) == 2 * len(native)


def test_of_two_first_runs_at_once_one_says_so_and_one_compiles():
    settings = os.environ | {"NUMBA_CACHE_DIR": "cache", "PYTHONPATH": str(ROOT)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    runs = [
        subprocess.Popen([sys.executable, "-c", SCRIPT], env=settings, **pipes) for _ in range(2)
    ]
    printed = "".join(run.communicate()[0] for run in runs)
    assert [printed.count(word) for word in ("Compiling.", "0.0 compiled", "0.0 loaded")] == [
        1,
        1,
        1,
    ]


@pytest.mark.parametrize("before", ["pass", "whiten(np.eye(2), np.ones((2, 1)))"])
def test_a_compilation_that_is_stopped_leaves_no_lock_behind(tmp_path, before):
    """A notebook keeps the traceback of a Ctrl-C, and the next attempt must not wait for that."""
    script = f"""if True:
        import fcntl, pathlib, numba.core.compiler, numpy as np
        from metasrm_runner.core.numerics.linalg import whiten
        {before}

        def stop(*args, **kwargs):
            raise KeyboardInterrupt

        numba.core.compiler.compile_extra = stop
        try:
            whiten(np.eye(4)[::2, ::2], np.ones((2, 1)))
        except KeyboardInterrupt as error:
            for lock in pathlib.Path("kernels").rglob("metasrm_runner*.mark"):
                fcntl.flock(lock.open("ab"), fcntl.LOCK_EX | fcntl.LOCK_NB)
                print("free")
    """
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    assert set(python(script, env=variables).split()) == {"free"}


def test_a_kernel_that_is_compiled_again_for_other_arrays_releases_its_lock_too():
    script = """if True:
        import fcntl, pathlib, numpy as np
        from metasrm_runner.core.numerics.linalg import whiten

        for root in (np.eye(2), np.eye(4)[::2, ::2]):  # the second is not contiguous
            whiten(root, np.ones((2, 1)))
        for lock in pathlib.Path("cache").rglob("*_substitute*.mark"):
            fcntl.flock(lock.open("ab"), fcntl.LOCK_EX | fcntl.LOCK_NB)
            print("free")
    """
    assert python(script, env=os.environ | {"NUMBA_CACHE_DIR": "cache"}).split() == ["free"] * 2


def test_ctrl_c_in_the_middle_of_numbas_work_leaves_the_next_call_working():
    before = """
        import os, signal, time
        from numba.core.typing import context
        install = context.BaseContext.install_registry
        def interrupted(self, registry, *rest):
            context.BaseContext.install_registry = install
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.2)
            finished.append(registry)
            return install(self, registry, *rest)
        from metasrm_runner.core.numerics.random import spawn
        finished, context.BaseContext.install_registry = [], interrupted
        try:
            spawn(range(1), 1)[0].uniform(1)
        except KeyboardInterrupt:
            assert 0 < spawn(range(1), 1)[0].uniform(1) < 1
            print(len(finished))
    """
    assert python(textwrap.dedent(before), env=os.environ | {"NUMBA_CACHE_DIR": "cold"}) == "1\n"


@pytest.mark.parametrize("name", ["codegen.JITCodeLibrary", "caching.FunctionCache"])
def test_kernels_run_without_numbas_private_names(name):
    script = f"""if True:
        import numba.core.caching, numba.core.ccallback, numba.core.codegen
        del numba.core.{name}
        from metasrm_runner.core.numerics.random import spawn
        print(spawn(range(1), 1)[0].uniform(1).item())
    """
    printed = python(script, env=os.environ | {"NUMBA_CACHE_DIR": "cold"})
    assert float(printed) == source(1).uniform(1).item()


EVERY_VECTOR_OPERATION = """
import sys
import numpy as np
from metasrm_runner.core.numerics import simd
from metasrm_runner.core.numerics.jit import kernel

@kernel
def compute(values, out):
    for stop in range(1, len(values) + 1):
        lanes = simd.load(values, 0, stop, 0.5)
        mixed = (lanes * lanes + 0.1) / (1.0 - lanes) - 3.0 * lanes
        floors = simd.larger(lanes, simd.repeat(0.0))
        simd.store(out[stop], 0, stop, simd.root_if_above(mixed, floors))
        out[stop, -3] = simd.total_of(mixed)
        out[stop, -2] = simd.largest(mixed)
        out[stop, -1] = simd.reaches(mixed, 0.3)

values = np.random.default_rng(0).normal(size=9)
compiled, interpreted = np.zeros((2, 10, 12))
compute(values, compiled)
compute.__wrapped__(values, interpreted)
print(np.array_equal(compiled, interpreted))
print("metasrm_runner.core.numerics.simd_plain" in sys.modules)
"""


@pytest.mark.parametrize(
    "damage",
    [
        "",
        "import sys; sys.modules['metasrm_runner.core.numerics.simd_llvm'] = None",
        "import llvmlite.ir; del llvmlite.ir.IRBuilder.shuffle_vector",
    ],
    ids=["vectors", "their import fails", "their compilation fails"],
)
def test_vectors_and_their_fallback_compute_exactly_what_numpy_does(damage):
    script = damage + EVERY_VECTOR_OPERATION
    printed = python(script, env=os.environ | {"NUMBA_CACHE_DIR": "cold"})
    assert printed.split() == ["True", str(bool(damage))]


def test_a_disabled_jit_is_refused_by_name_before_anything_runs():
    refusal = command("metasrm-run", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert refusal.returncode == 2
    assert "NUMBA_DISABLE_JIT" in refusal.stderr
    assert not list(Path().rglob("*.*"))
