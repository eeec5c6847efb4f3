"""The hash of our code changes with what the code does, and with nothing else."""

import ast
import shutil
from pathlib import Path

import pytest

from metasrm_runner.core import syntax
from tests.support import ROOT, command

SOURCE = '''
"""A module."""
LIMIT = 3  # a comment
TOO_FEW = "there are too few arms"

def check(arms, kind="plain"):
    """A function."""
    if arms < LIMIT or kind == "one of three":
        raise ValueError("too few")
    name.startswith("no such file"), {"a long key": "and its long value"}
    key = digest(f"{arms} {kind} {LIMIT}")
    report(f"{arms} arms are {kind}")
    return einsum("ij, jk, kl", f"{arms:>{LIMIT}}"), "na none null".split(), TABLE["the first key"]
'''


def essence(source):
    return syntax.tree_as_text(syntax.essential_tree(source))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("and its long value", "with other long words"),
        ("a comment", "see metasrm_runner.cli.run"),
        ('"""A module."""', ""),
        ("A function.", "Other words.\n\n    More."),
        ("LIMIT = 3", "\n\nLIMIT = (\n    0x3\n)"),
        ('"plain"', "'pl' 'ain'"),
        ("there are too few arms", "Please give more arms."),
        ('"too few"', 'f"{arms}!"'),
        ("{arms} arms are {kind}", "we have {arms:,} arms"),
    ],
)
def test_prose_and_layout_do_not_count(old, new):
    assert old in SOURCE
    assert essence(SOURCE.replace(old, new)) == essence(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 3", "= 3.0"),
        ("= 3", "= '3'"),
        ("arms <", "arms <="),
        ('"plain"', '"fancy"'),
        ('"plain"', "None"),
        ("one of three", "two of three"),
        ("no such file", "no such folder"),
        ("a long key", "a longer key"),
        ("ValueError", "TypeError"),
        ("ij, jk", "ij, kj"),
        ("{kind} {LIMIT}", "{kind} {arms}"),
        (":>", ":<"),
        ("na none null", "na none nil"),
        ("the first key", "the last key"),
        ("    name.starts", "        name.starts"),
    ],
)
def test_whatever_could_change_a_result_counts(old, new):
    assert old in SOURCE
    assert essence(SOURCE.replace(old, new)) != essence(SOURCE)


HASH = """if True:
    import ast, sys
    from metasrm_runner.core import fingerprint
    parsed, parse = [], ast.parse
    ast.parse = lambda source: parsed.append(source) or parse(source)
    print(fingerprint.code_of(frozenset(["metasrm_runner.base.ts"])), len(parsed))
"""


@pytest.fixture
def copied_package(monkeypatch):
    skip = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "metasrm_runner", "metasrm_runner", ignore=skip)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")


def hash_and_parses():
    code, parses = command("python", "-B", "-c", HASH).stdout.split()
    return code, int(parses)


def append(text):
    file = Path("metasrm_runner/core/console.py")
    file.write_bytes(file.read_bytes() + text.encode())


def test_a_module_is_parsed_again_only_after_an_edit(copied_package):
    code, parses = hash_and_parses()
    assert parses > 10
    assert hash_and_parses() == (code, 0)
    append("# from metasrm_runner.cli import run\n")
    assert hash_and_parses() == (code, 1)
    append("EDITED = True\n")
    assert hash_and_parses()[0] != code


def test_a_cache_that_is_damaged_or_cannot_be_in_the_package_only_costs_time(copied_package):
    Path("metasrm_runner/__pycache__").touch()  # no folder can be made there
    first = hash_and_parses()
    assert hash_and_parses() == (first[0], 0)
    (cache,) = Path("cache").iterdir()
    cache.write_bytes(cache.read_bytes()[:100])
    assert hash_and_parses() == first


def test_a_running_process_minds_an_edit_of_code_but_not_of_a_comment(copied_package):
    script = """if True:
        from metasrm_runner.core import console, fingerprint
        for line in ("# a comment", "EDITED = True", "def broken("):
            with open(console.__file__, "a") as file:
                print(line, file=file)
            print(fingerprint.is_edited(frozenset([console.__name__])))
    """
    assert command("python", "-B", "-c", script).stdout.split() == ["False", "True", "True"]


def test_imports_are_found_in_every_form():
    tree = ast.parse(
        "import ours.a, numpy\n"
        "def later():\n"
        "    from ours.b import c, d as e\n"
        "    import_module('ours.f')\n"
    )
    assert syntax.dotted_names(tree, "ours") == ["ours.a", "ours.b.c", "ours.b.d", "ours.f"]
