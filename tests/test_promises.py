"""What was released keeps working, and gives the same rows.

Everything in tests/released/ was written by a71db79, or is a copy of its examples. It stands for
what users have stored and written, so never regenerate or edit it.
"""

import functools
import inspect
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml
from pandas.testing import assert_frame_equal

import metasrm_runner
from metasrm_runner.cli import figures, plot, run

TESTS = Path(__file__).parent
RELEASED = TESTS / "released"
ROWS = pd.read_parquet(RELEASED / "rows.parquet")
PRIORS = pd.read_parquet(RELEASED / "priors.parquet")
SURFACE = yaml.safe_load((RELEASED / "surface.yaml").read_text(encoding="utf-8"))
SIZE = ["seeds=3", "first_seed=11", "horizon.tasks=6", "horizon.rounds=24", "plot=false", "jobs=1"]


@pytest.fixture(autouse=True)
def _beside_the_released_files(tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)


def assert_same(now, then, position):
    """In every column that there was, up to rounding."""
    columns = [name for name in then if name != "sweep" and then[name].notna().any()]
    now, then = (
        frame.sort_values(["config_id", "seed", position], ignore_index=True)[columns]
        for frame in (now, then)
    )
    assert_frame_equal(now, then, check_dtype=False, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("sweep", ROWS.sweep.unique())
def test_a_released_configuration_keeps_its_id_rows_and_priors(sweep):
    rows = metasrm_runner.run([*SIZE, *sweep.split(), "output_dir=out"])
    assert_same(rows, ROWS[ROWS.sweep == sweep], "task")
    assert_same(pd.read_parquet("out/priors.parquet"), PRIORS[PRIORS.sweep == sweep], "index")


@pytest.mark.parametrize("group", ["env", "alg", "base", "horizon"])
def test_a_users_copy_of_a_released_option_is_still_that_option(group):
    Path("mine", group).mkdir(parents=True)
    names = [key.split("/")[1] for key in SURFACE["options"] if key.startswith(f"{group}/")]
    for name in names:
        alias = {} if group == "horizon" else {"alias": name}
        copy = yaml.safe_dump(alias | SURFACE["options"][f"{group}/{name}"])
        Path("mine", group, f"old_{name}.yaml").write_text(copy)

    def ids(prefix):
        table = ["env.path=table.csv"] * (group == "env")
        sweeps = [[name for name in names if name != "table"]] + [["table"]] * bool(table)
        return [
            config_id
            for options, extra in zip(sweeps, [[], table], strict=False)
            for config_id in metasrm_runner.run(
                [
                    *("--config-dir=mine", "seeds=1", "horizon.tasks=1", "plot=false", "jobs=1"),
                    *(f"{group}={','.join(prefix + option for option in options)}", *extra),
                ]
            ).config_id
        ]

    assert ids("old_") == ids("")


@pytest.mark.parametrize("name", SURFACE["python"])
def test_a_released_name_keeps_its_arguments_and_needs_no_more(name):
    assert name.split(".")[0] in metasrm_runner.__all__
    found = functools.reduce(getattr, name.split("."), metasrm_runner)
    if (released := SURFACE["python"][name]) is not None:
        parameters = list(inspect.signature(found).parameters.values())
        assert [each.name for each in parameters[: len(released)]] == released
        assert all(each.default is not each.empty for each in parameters[len(released) :])


def test_the_released_flags_and_keys_are_taken():
    Path("plugins/study.yaml").write_text("defaults: [config, _self_]\nenv: {arms: 3}\n")
    Path("plugins/figure").mkdir()
    Path("plugins/figure/mine.yaml").write_text(
        "{title: Mine, order: 1, sweeps: [alg=fmeta], best_of: alg.explore_share, kind: average,"
        " against: null, rule: most_pulled, band: sd, scale: both}"
    )
    keys = ["block_size=2", "backend=local", "scheduler=null", "worker_timeout=5", *SIZE]
    for flags in (
        "-m -cd plugins -cn study",
        "--multirun --config-dir plugins --config-name study",
    ):
        assert run.main([*flags.split(), *keys, "env.task_sd=1,2", "output_dir=out"]) == 0
        assert set(metasrm_runner.load_results("out").arms) == {3}
    assert run.main(["--cfg", "job"]) == run.main(["--cfg", "seeds=2"]) == 0
    flags = "out --kind final --against env.task_sd --rule most_pulled --band se --scale log"
    assert plot.main([*flags.split(), "-o", "a"]) == plot.main(["out", "--output", "b.png"]) == 0
    assert {file.name for file in Path().glob("?.p*")} == {"a.png", "a.pdf", "b.png", "b.pdf"}
    assert figures.main(["mine", "-cd", "plugins", *SIZE, "output_dir=figures"]) == 0
    assert Path("figures/report.html").exists()


def test_format_version_1_opens_whole():
    rows = metasrm_runner.load_results(TESTS / "format_1")
    expected = pd.read_csv(TESTS / "format_1" / "rows.csv", dtype=rows.dtypes.to_dict())
    assert_frame_equal(rows, expected)
    shutil.copytree(TESTS / "format_1", "old")
    assert plot.main(["old"]) == 0
    assert Path("old/learned_prior.png").exists()
