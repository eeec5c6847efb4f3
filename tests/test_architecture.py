import ast
import doctest
import inspect
import os
import re
import sys
import zipfile

import pytest

import metasrm_runner
from metasrm_runner.core.numerics import jit
from tests.support import ROOT, experiment, python, simulated

PACKAGE = ROOT / "metasrm_runner"
# A part may import only from the rows above its own.
LAYERS = [
    {"errors", "keys", "version", "fingerprint", "console"},
    {"progress"},
    {"numerics"},
    {"beliefs", "store", "reading"},
    {"interface", "advice_model", "analysis"},
    {"envs", "rounds", "scoring", "plotting", "paper"},
    {"meta", "baselines", "with_history", "data"},
    {"base"},
    {"simulate", "advice"},
    {"config"},
    {"sweep"},
    {"api"},
    {"cli"},
    {"__init__"},
]
MATHEMATICS = {"numerics", "beliefs", "interface", "envs", "rounds", "scoring", "simulate"}
MATHEMATICS |= {"meta", "base", "baselines", "with_history", "advice_model"}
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
    about_results = {b for a, b in ours if a in ("plotting", "paper", "analysis", "store")}
    assert about_results & MATHEMATICS == {"numerics"}
    assert not {b for a, b in ours if a in MATHEMATICS} & {"store", "analysis", "data", "reading"}


def test_no_module_uses_anothers_underscore_name():
    """But for a few of other libraries', where those offer no other way."""
    libraries = {
        "_value",
        "_convert_value",
        "_cache",
        "_impl",
        "_worksheet_path",
        "_getframe",
        "_exit",
    }
    libraries |= {"_replace", "_option_string_actions", "_get_header_dict"}
    strays = []
    for file in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        stored = [node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store)]
        own |= {node.id for node in stored if isinstance(node, ast.Name)}
        own |= {
            node.attr for node in stored if ast.unparse(node) == f"self.{getattr(node, 'attr', '')}"
        }
        used = {node.attr for node in nodes if isinstance(node, ast.Attribute)} - own - libraries
        used |= {
            alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
        }
        strays += [(file.name, name) for name in used if re.fullmatch("_[^_].*", name)]
    assert strays == []


def test_every_public_name_has_a_docstring_that_names_its_arguments():
    lacking = []
    for name in set(metasrm_runner.__all__) - {"__version__"}:
        top = getattr(metasrm_runner, name)
        members = {key: each for key, each in vars(top).items() if not key.startswith("_")}
        for key, each in {"": top, **members}.items():
            each = (
                getattr(each, "__func__", None)
                or getattr(each, "fget", None)
                or getattr(each, "func", each)
            )
            if not (inspect.isfunction(each) or each is top):
                continue
            text = inspect.getdoc(each) or ""
            is_told = text.startswith("Internal") or (
                not key
                and name.endswith(("Error", "Need", "Prior"))
                and name != "GaussianMetaPrior"
            )
            arguments = (
                [] if is_told else inspect.signature(each).parameters.keys() - {"self", "cls"}
            )
            lacking += [(name, key, word) for word in [" ", *arguments] if word not in text]
    assert lacking == []


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in metasrm_runner.__all__
        if ">>>" in (getattr(metasrm_runner, name).__doc__ or "")
    ],
)
def test_a_public_docstrings_example_is_true(name):
    public = getattr(metasrm_runner, name)
    for test in doctest.DocTestFinder().find(public, globs=vars(sys.modules[public.__module__])):
        assert doctest.DocTestRunner().run(test).failed == 0


def test_the_mathematics_knows_nothing_of_hydra_files_or_tables():
    used = {name[0] for part, name in imports() if part in MATHEMATICS}
    assert used - sys.stdlib_module_names == {
        "metasrm_runner",
        "numpy",
        "scipy",
        "numba",
        "llvmlite",
    }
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
        from metasrm_runner.runner.config.search_path import BUILT_IN
        rows = metasrm_runner.run("horizon=tiny alg=sh seeds=2 plot=false")
        print(len(rows), BUILT_IN)
    """
    printed = python(script, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    assert printed.strip() == f"40 {tmp_path / 'site/metasrm_runner/conf'}"
