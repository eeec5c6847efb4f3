import ast
import os
import sys
import zipfile

import pytest

import metasrm_runner
from metasrm_runner.numerics import jit
from tests.support import ROOT, experiment, python, simulated

PACKAGE = ROOT / "metasrm_runner"
# A part may import only from the rows above its own.
LAYERS = [
    {"errors", "keys", "version", "fingerprint", "console"},
    {"numerics"},
    {"beliefs", "results"},
    {"interface", "claims", "tables"},
    {"envs", "rounds", "scoring"},
    {"meta", "baselines", "backtest", "data", "plotting"},
    {"base"},
    {"simulate", "advice"},
    {"config"},
    {"sweep"},
    {"api"},
    {"cli"},
    {"__init__"},
]
MATHEMATICS = {"numerics", "beliefs", "interface", "envs", "rounds", "scoring", "simulate"}
MATHEMATICS |= {"meta", "base", "baselines", "backtest"}
NUMERICAL = {"numpy", "scipy", "numba", "pandas", "pyarrow", "matplotlib", "joblib"}


def imports():
    for file in PACKAGE.rglob("*.py"):
        part = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield part, node.module.split(".")
            elif isinstance(node, ast.Import):
                yield from ((part, alias.name.split(".")) for alias in node.names)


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
    assert not {name[0] for part, name in imports() if part in MATHEMATICS - {"numerics"}} & {
        "pathlib",
        "os",
        "io",
    }


def test_the_public_names_are_all_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in metasrm_runner.__all__ if name not in manual] == []


@pytest.mark.parametrize(
    "arguments",
    ["--help", "env.arms=0", "alg=bmet", "env=correlated_linear alg=fmeta horizon.rounds=2"],
)
def test_help_imports_no_numerical_library_and_an_error_only_numpy(arguments):
    script = f"""if True:
        import atexit, sys
        atexit.register(lambda: print(*sys.modules))
        from metasrm_runner.cli.run import main
        assert main({arguments.split()}) == 2
    """
    assert NUMERICAL & set(python(script).split()) <= (
        set() if arguments == "--help" else {"numpy"}
    )


def test_no_compiled_method_hides_a_field():
    for base in ("ts", "ucb", "kg", "toptwo"):
        experiment(f"base={base}")
    simulated("alg=lingape horizon=tiny", 1)
    fields = {field for owners in jit._methods.values() for cls in owners for field in cls._fields}
    assert not fields & jit._methods.keys()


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
