import ast
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import metasrm_runner
from metasrm_runner.numerics import jit
from tests.support import ROOT, experiment, simulated

PACKAGE = ROOT / "metasrm_runner"
# A part may import only from the rows above its own.
LAYERS = [
    {"errors", "keys", "version", "fingerprint"},
    {"numerics"},
    {"beliefs", "results"},
    {"envs", "claims"},
    {"meta", "base", "scoring", "data", "plotting"},
    {"simulate"},
    {"config"},
    {"sweep"},
    {"workflows"},
    {"cli"},
    {"api"},
    {"__init__"},
]
MATHEMATICS = {"numerics", "beliefs", "envs", "meta", "base", "scoring", "simulate"}
NUMERICAL = {"numpy", "scipy", "numba", "pandas", "pyarrow", "matplotlib", "joblib"}


def imports():
    for file in PACKAGE.rglob("*.py"):
        part = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield part, node.module.split(".")
            elif isinstance(node, ast.Import):
                yield from ((part, alias.name.split(".")) for alias in node.names)


def python(script, **options):
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, **options
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_imports_point_one_way():
    level = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    ours = {(part, name[1]) for part, name in imports() if name[0] == "metasrm_runner"}
    assert [(a, b) for a, b in ours if a != b and level[b] >= level[a]] == []
    about_results = {b for a, b in ours if a in ("plotting", "claims", "results")}
    assert about_results & MATHEMATICS == {"numerics"}
    assert not {b for a, b in ours if a in MATHEMATICS} & {"results", "data"}


def test_the_mathematics_knows_nothing_of_hydra_files_or_tables():
    used = {name[0] for part, name in imports() if part in MATHEMATICS}
    assert used - sys.stdlib_module_names == {"metasrm_runner", "numpy", "scipy", "numba"}
    assert not used & {"pathlib", "os", "io"}


def test_the_public_names_are_all_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in metasrm_runner.__all__ if name not in manual] == []


@pytest.mark.parametrize(
    "arguments",
    ["--help", "env.arms=0", "alg=bmet", "env=correlated_linear alg=fmeta horizon.rounds=2"],
)
def test_help_and_errors_import_no_numerical_library(arguments):
    script = f"""if True:
        import atexit, sys
        atexit.register(lambda: print(*sys.modules))
        from metasrm_runner.cli.run import main
        assert main({arguments.split()}) == 2
    """
    assert not NUMERICAL & set(python(script).split())


def test_no_compiled_method_hides_a_field():
    for base in ("ts", "ucb", "kg", "toptwo"):
        experiment(f"base={base}")
    simulated("alg=lingape horizon=tiny", 1)
    fields = {field for owners in jit._methods.values() for cls in owners for field in cls._fields}
    assert not fields & jit._methods.keys()


def test_a_second_run_compiles_nothing_and_an_edit_to_a_callee_is_picked_up():
    shutil.copytree(PACKAGE, "metasrm_runner", ignore=shutil.ignore_patterns("__pycache__"))
    script = """if True:
        import numpy as np
        from metasrm_runner import Gaussian
        from metasrm_runner.numerics.linalg import whiten
        print("solution", whiten(np.array([[1.0, 1], [0, 1]]), np.ones((2, 1)))[1, 0])
    """
    verbose = os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    assert "data saved" in python(script, env=verbose)
    again = python(script, env=verbose)
    assert "data saved" not in again
    assert "solution 0.0" in again
    source = Path("metasrm_runner/numerics/linalg.py")
    kernel_file = source.stat()
    text = source.read_text(encoding="utf-8")
    source.write_text(text.replace("out[i] += weight *", "out[i] -= weight *"), encoding="utf-8")
    os.utime(source, ns=(kernel_file.st_atime_ns, kernel_file.st_mtime_ns))  # unseen by Numba
    assert "solution 2.0" in python(script, env=verbose)


def test_the_wheel_runs_from_another_folder(tmp_path):
    python(f"import hatchling.build as b; b.build_wheel({str(tmp_path)!r})", cwd=ROOT)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall("site")
    script = """if True:
        import metasrm_runner
        from metasrm_runner.config.library import BUILT_IN
        rows = metasrm_runner.run("horizon=tiny alg=sh seeds=2 plot=false")
        print(len(rows), BUILT_IN)
    """
    printed = python(script, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    assert printed.strip() == f"40 {tmp_path / 'site/metasrm_runner/conf'}"
