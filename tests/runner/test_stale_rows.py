"""Stored rows are never passed off as those of other code, and two plug-ins are never merged."""

import functools
import importlib
import os
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metasrm_runner as ms
from metasrm_runner.core.fingerprint import reach
from metasrm_runner.runner.sweep import work
from tests.runner.objects import Constant, compare
from tests.support import ROOT, assert_same_rows, command, imported_by, write

PLUGIN = """
    import numpy as np
    from metasrm_runner import Baseline

    class Mine(Baseline):
        def identify(self, bandit, rng):
            {}
            bandit.pull(np.zeros((bandit.seeds, bandit.rounds_left), int))
            return np.tile(np.arange(bandit.problem.arms) == arm(), (bandit.seeds, 1))
"""
HELPER = "def arm():\n    return {}\n"
HIDDEN = {
    "inside a method": ("from late import arm", "mine/late.py", HELPER),
    "no __init__.py": ("from bare.late import arm", "mine/bare/late.py", HELPER),
    "PYTHONPATH": ("from far import arm", "path/far.py", HELPER),
    "installed": ("from far import arm", "site-packages/far.py", HELPER),
    "a data file": (
        "from pathlib import Path; arm = lambda: int(Path('d').read_text())",
        "d",
        "{}",
    ),
}


def write_plugin(where, arm):
    line, file, content = HIDDEN[where]
    write("mine/plug.py", PLUGIN.format(line))
    write("mine/alg/mine.yaml", "_target_: plug.Mine")
    write(file, content.format(arm))
    return "--config-dir=mine", "alg=mine,sh", "output_dir=out"


def named(folder="out"):
    return set(pd.read_parquet(f"{folder}/results.parquet").query("alg == 'mine'").recommended_arm)


@pytest.mark.parametrize("where", ["inside a method", "no __init__.py", "a data file"])
def test_an_edit_that_no_hash_sees_is_run_and_the_old_rows_are_kept(run, capsys, where):
    run(*write_plugin(where, 2))
    run(*write_plugin(where, 2))
    assert "8 of 8 seeds are already stored" in capsys.readouterr().err
    run(*write_plugin(where, 5))
    assert "4 of 8 seeds are already stored" in capsys.readouterr().err
    (earlier,) = Path("out/earlier").iterdir()
    assert (named(), named(earlier)) == ({5}, {2})


@pytest.mark.parametrize("where", ["PYTHONPATH", "installed"])
def test_an_edit_outside_the_plug_ins_folders_is_run_too(where):
    folders = os.pathsep.join(["path", "site-packages", str(ROOT)])
    variables = {"PYTHONPATH": folders, "PYTHONDONTWRITEBYTECODE": "1"}
    for arm in (2, 5):
        words = *write_plugin(where, arm), "horizon=tiny", "seeds=2", "plot=false", "jobs=1"
        assert command("metasrm-run", *words, env=os.environ | variables).returncode == 0
        assert named() == {arm}


def imported_with(*modules):
    """The files that these modules import, however indirectly, by Python's own parser."""
    waiting, files = set(modules), set()
    while waiting:
        if (file := Path(importlib.import_module(waiting.pop()).__file__)) not in files:
            files.add(file)
            waiting |= {name for name in imported_by(file) if name.startswith("metasrm_runner.")}
    return files


def test_a_hash_covers_all_that_any_option_imports():
    options = "".join(file.read_text(encoding="utf-8") for file in ROOT.glob("conf/*/*.yaml"))
    for target in {"metasrm_runner.simulate", *re.findall(r"_target_: (\S+)\.\w+", options)}:
        module = importlib.import_module(target).__name__
        covered = {Path(importlib.import_module(m).__file__) for m in reach(frozenset([module]))}
        assert imported_with(module) <= covered


@pytest.fixture
def copied_package():
    for folder in ("metasrm_runner", "conf"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__"))


def edit(*names):
    for file in (Path("metasrm_runner", name) for name in names):
        file.write_bytes(file.read_bytes() + b"EDITED = True\n")


def test_an_edit_outdates_just_the_configurations_that_can_reach_it(copied_package):
    write(
        "codes.py",
        """
        import metasrm_runner as ms
        from metasrm_runner.meta.bmeta import BMeta
        from metasrm_runner.runner.config.keywords import plan_keywords

        class Heir(BMeta):
            pass

        class Asking(ms.Baseline):
            def identify(self, bandit, rng):
                return ms.Advisor()

        plan = plan_keywords({"alg": ["bmeta", "autometa", "sh", Heir(), Asking()]}, {})[0]
        for each in plan.configurations:
            print(each.record.alg, each.record.code)
        """,
    )

    def codes():
        return set(command("python", "codes.py").stdout.splitlines())

    before = codes()
    for names, outdated in [
        (["advice/wording.py", "base/kg.py", "tables/numbers.py", "cli/run.py"], {"Asking"}),
        (["meta/bmeta.py"], {"bmeta", "Heir"}),
        (["advice/model/fit.py"], {"autometa", "Asking"}),
        (["core/numerics/simd_llvm.py"], {"bmeta", "autometa", "sh", "Heir", "Asking"}),
    ]:
        edit(*names)
        after = codes()
        assert {line.split()[0] for line in after - before} == outdated
        before = after


def test_only_such_an_edit_recompiles_kernels_and_recomputes_rows(copied_package):
    def after_editing(*names):
        edit(*names)
        words = ["alg=random", "horizon=tiny", "seeds=2", "plot=false", "jobs=1", "output_dir=out"]
        variables = {"PYTHONPATH": ".", "NUMBA_CACHE_DIR": "cache"}
        done = command("metasrm-run", *words, env=os.environ | variables)
        assert done.returncode == 0
        return "already stored" in done.stderr, {f.name for f in Path("cache").rglob("*.nbc")}

    _, kernels = after_editing()
    assert after_editing("advice/wording.py", "results/plotting/canvas.py") == (True, kernels)
    is_resumed, now = after_editing("core/scoring.py")
    assert not is_resumed
    recompiled = {name.split("-")[0].rpartition(".")[0] for name in now - kernels}
    assert recompiled == {"metasrm_runner.core.scoring"}


def test_blocks_from_before_an_edit_never_join_those_of_other_seeds(run):
    run(*write_plugin("a data file", 2), "first_seed=4")
    run(*write_plugin("a data file", 5))
    run(*write_plugin("a data file", 5), "seeds=8")
    assert named() == {5}


def test_folders_that_disagree_on_a_seed_are_not_pooled_in_silence(run):
    for arm in (2, 5):
        run(*write_plugin("a data file", arm), f"output_dir=out{arm}")
    with pytest.warns(UserWarning, match="seed 0 of mine has other rows"):
        ms.Results.load("out2", "out5")
    with warnings.catch_warnings(action="error"):
        ms.Results.load("out2", "out2/results.parquet")


class Asking(Constant):
    def __init__(self, choose):
        self.choose = choose

    @property
    def arm(self):
        return self.choose()


class Holder:
    def __init__(self, arm):
        self.arm = arm

    @functools.cache  # noqa: B019
    def choose(self):
        return self.arm


def wrapped_partial(arm):
    return functools.update_wrapper(functools.partial(abs, arm), abs)


def with_attribute(arm):
    def choose():
        return choose.arm

    choose.arm = arm
    return choose


@pytest.mark.parametrize("make", [lambda arm: Holder(arm).choose, wrapped_partial, with_attribute])
def test_instances_that_differ_only_inside_a_function_each_have_their_rows(make):
    results = compare(alg=[Asking(make(1)), Asking(make(3))])
    assert results.rows.groupby("config_id").recommended_arm.first().sort_values().tolist() == [
        1,
        3,
    ]
    assert len(results.summary) == 2


def test_even_instances_that_look_the_same_are_not_merged():
    assert set(compare(alg=[Constant(1), Constant(1)]).summary.label) == {"Constant", "Constant #2"}


class Mirrored(Constant):
    def __init__(self, arm):
        self.arm = 7 - arm


def test_a_key_is_not_set_on_an_instance_that_cannot_be_built_again():
    changed = Constant(1)
    changed.note = "set later"
    for instance in (Mirrored(1), changed):
        with pytest.raises(ms.ConfigError, match=r"alg\.arm cannot be set"):
            compare({"alg.arm": 1}, alg=instance)
    assert set(compare({"alg.label": "M"}, alg=Mirrored(1)).rows.recommended_arm) == {6}


class Noisy(ms.Environment):
    def __init__(self, noise):
        self.sd = noise

    def problem(self):
        return ms.Problem(3, self.sd)

    def meta_prior(self):
        return ms.GaussianMetaPrior(*[ms.Gaussian(np.zeros(3), 1.0)] * 2)

    def tasks(self, prior, rounds, rng):
        while True:
            yield ms.Task(prior.sample(rng), self.sd)


def test_environments_that_hide_their_argument_are_different_problems():
    compare(env=Noisy(10), alg=["oracle", "sh"], output_dir="a", plot=False)
    compare(env=Noisy(0.1), alg=["agnostic", "sh"], output_dir="b", plot=False)
    both = ms.Results.load("a", "b")
    assert both.rows.config_id.nunique() == 4
    titles = [line for line in repr(both).splitlines() if "Noisy:" in line]
    assert [line.split()[-1] for line in titles if "The same pulls" not in line] == ["10", "0.1"]


def test_a_run_loaded_beside_a_sweep_has_the_swept_column_and_its_own_seeds():
    compare({"env.noise_sd": [1, 2]}, seeds=20, output_dir="a", plot=False)
    compare({"env.noise_sd": 4}, seeds=3, output_dir="b", plot=False)
    both = ms.Results.load("a", "b")
    assert set(both.rows["env.noise_sd"]) == set(both.summary["env.noise_sd"]) == {1, 2, 4}
    seeds = [line.split()[-1] for line in repr(both).splitlines() if line.startswith("B-meta")]
    assert seeds == ["20", "20", "3"]
    assert "over 20 seeds" not in repr(both)


@pytest.mark.parametrize("how", ["save", "run"])
def test_a_runs_command_and_settings_move_aside_with_its_rows(run, how):
    first = run("env.arms=3", "output_dir=out")
    compare().save("out") if how == "save" else run("env.arms=4", "output_dir=out")
    (earlier,) = Path("out/earlier").iterdir()
    assert_same_rows(ms.load_results(earlier), first)
    assert "env.arms=3" in (earlier / "command.txt").read_text()
    assert_same_rows(ms.run([f"--config-path={earlier}/.hydra", "output_dir=again"]), first)
    assert (
        Path("out/command.txt").exists()
        == Path("out/.hydra/config.yaml").exists()
        == (how == "run")
    )


def test_the_snapshot_of_a_sweep_over_filters_runs_again():
    write("t.csv", "task,étape,a,b\nx,1.1,1,2\nx,1.10,4,3\nx,it's,0,9\n")
    filters = [{"étape": "1.1"}, {"étape": ["1.10", "it's"]}]
    keys = {"env.path": "t.csv", "env.where": filters, "horizon.tasks": 1, "plot": False}
    rows = compare(keys, env="table", alg="sh", output_dir="out").rows
    assert rows.config_id.nunique() == 2
    assert_same_rows(ms.run(["--config-path=out/.hydra", "output_dir=again"]), rows)


@pytest.fixture
def simulated_seeds(monkeypatch):
    seen, simulate = [], work.simulate
    monkeypatch.setattr(work, "simulate", lambda *given: seen.extend(given[1]) or simulate(*given))
    return seen


def test_a_plug_ins_seeds_in_earlier_are_checked_and_used(run, simulated_seeds):
    plugin = *write_plugin("a data file", 2), "alg=mine"
    run(*plugin, "seeds=200")
    run(*plugin, "seeds=10")
    simulated_seeds.clear()
    assert len(run(*plugin, "seeds=200")) == 600
    assert len(simulated_seeds) <= 8


def test_blocks_from_after_an_edit_do_not_vouch_for_rows_from_before_it(run, monkeypatch):
    run(*write_plugin("a data file", 2), "alg=mine", "first_seed=10", "seeds=10")
    plugin, simulate = (*write_plugin("a data file", 5), "alg=mine"), work.simulate
    with monkeypatch.context() as patch, pytest.raises(GeneratorExit):
        killed = (_ for _ in ()).throw
        patch.setattr(
            work, "simulate", lambda e, s: killed(GeneratorExit) if s[0] else simulate(e, s)
        )
        run(*plugin, "seeds=10", "block_size=5")
    assert set(run(*plugin, "seeds=20").recommended_arm) == {5}


@pytest.mark.parametrize("how", ["trace", "save"])
def test_rows_from_before_an_edit_are_not_overwritten_unseen(run, how):
    run(*write_plugin("a data file", 2))
    if how == "trace":
        run(*write_plugin("a data file", 5), "trace=4")
    else:
        run(*write_plugin("a data file", 5), "output_dir=new")
        ms.Results.load("new").save("out")
    (earlier,) = Path("out/earlier").iterdir()
    assert (named(), named(earlier)) == ({5}, {2})
