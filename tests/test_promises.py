"""What was released keeps working, and gives the same rows.

Everything in samples/released/ was written by a71db79, or is a copy of its examples. Likewise
samples/released_0_2/ is ef18981's, samples/released_0_3/ is 018bdb8's, samples/released_0_4/ is
62a1a53's, and samples/released_0_5/ is f77a2f2's. They stand for what users have stored and
written, so never regenerate or edit them.

samples/corrected/ holds the rows of those configurations in which rounding had chosen some pulls,
as the rule for ties gives them.
"""

import functools
import importlib
import inspect
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml
from pandas.testing import assert_frame_equal

import metasrm_runner
from metasrm_runner.cli import figures, plot, run, suggest
from tests.samples.released_0_2 import objects as second_objects
from tests.samples.released_0_3 import objects as third_objects
from tests.samples.released_0_4 import objects as fourth_objects
from tests.samples.released_0_5 import objects as fifth_objects

SAMPLES = Path(__file__).parent / "samples"
RELEASED = SAMPLES / "released"
RELEASES = {
    "a71db79": RELEASED,
    "ef18981": SAMPLES / "released_0_2",
    "018bdb8": SAMPLES / "released_0_3",
    "62a1a53": SAMPLES / "released_0_4",
    "f77a2f2": SAMPLES / "released_0_5",
}


def promised(name):
    released = pd.concat([pd.read_parquet(folder / name) for folder in RELEASES.values()])
    corrected = pd.read_parquet(SAMPLES / "corrected" / name)
    assert set(corrected.config_id) <= set(released.config_id)
    return pd.concat([released[~released.config_id.isin(corrected.config_id)], corrected])


ROWS, PRIORS = promised("rows.parquet"), promised("priors.parquet")
SURFACES = {
    release: yaml.safe_load((folder / "surface.yaml").read_text(encoding="utf-8"))
    for release, folder in RELEASES.items()
}
_, SECOND, THIRD, FOURTH, FIFTH = SURFACES.values()
CALLS = second_objects.CALLS | third_objects.CALLS | fourth_objects.CALLS | fifth_objects.CALLS
AUTOMETA_IDS, OBJECT_IDS = (
    SECOND[key] | THIRD[key] | FOURTH[key] | FIFTH[key] for key in ("autometa_ids", "object_ids")
)
if metasrm_runner.Need.GAUSSIAN.__reduce_ex__(4)[0] is getattr:  # as in Python 3.11.2
    OBJECT_IDS |= FOURTH["object_ids_where_enums_are_pickled_by_name"]
SIZE = ["seeds=3", "first_seed=11", "horizon.tasks=6", "horizon.rounds=24", "plot=false", "jobs=1"]


@pytest.fixture(autouse=True)
def _beside_the_released_files(tmp_path, request):
    if request.function is test_a_released_name_keeps_its_arguments_and_needs_no_more:
        return  # its many cases open no file
    for folder in RELEASES.values():
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    shutil.copytree(SAMPLES / "tables", tmp_path / "tables")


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


def test_lingape_keeps_its_released_picks_where_two_scores_are_close_but_not_tied():
    """These are ef18981's picks. In the plane, arms are often all but parallel."""
    sweep = "env=linear env.dim=2 env.arms=20 alg=lingape horizon.tasks=12 plot=false"
    rows = metasrm_runner.run(f"{sweep} seeds=1 first_seed=47")
    assert rows.recommended_arm.tolist() == [14, 8, 5, 1, 14, 12, 13, 12, 11, 3, 10, 19]


@pytest.mark.parametrize("sweep", AUTOMETA_IDS)
def test_autometa_keeps_its_ids_though_not_its_rows(sweep):
    ids = metasrm_runner.run([*SIZE, *sweep.split()]).config_id
    assert sorted(set(ids)) == AUTOMETA_IDS[sweep]


@pytest.mark.parametrize("call", CALLS)
def test_a_configuration_with_a_users_object_keeps_its_id(call):
    size = {"seeds": 1, "horizon.tasks": 2, "horizon.rounds": 4, "jobs": 1}
    ids = metasrm_runner.compare(size | CALLS[call]()).rows.config_id
    assert sorted(set(ids)) == OBJECT_IDS[call]


@pytest.mark.parametrize(
    ("release", "group"),
    [
        (release, group)
        for release, surface in SURFACES.items()
        for group in dict.fromkeys(key.split("/")[0] for key in surface["options"])
    ],
)
def test_a_users_copy_of_a_released_option_is_still_that_option(release, group):
    options = SURFACES[release]["options"]
    Path("mine", group).mkdir(parents=True)
    names = [key.split("/")[1] for key in options if key.startswith(f"{group}/")]
    for name in names:
        alias = {} if group == "horizon" else {"alias": name}
        copy = yaml.safe_dump(alias | options[f"{group}/{name}"])
        Path("mine", group, f"old_{name}.yaml").write_text(copy)

    def ids(prefix):
        on_a_table = {"table": ["env=table"], "portfolio": ["env=table", "env.history=true"]}
        sweeps = [([name for name in names if name not in on_a_table], [])] + [
            ([name], [*keys, "env.path=table.csv"])
            for name, keys in on_a_table.items()
            if name in names
        ]
        return [
            config_id
            for chosen, extra in sweeps
            if chosen
            for config_id in metasrm_runner.run(
                [
                    *("--config-dir=mine", "seeds=1", "horizon.tasks=1", "plot=false", "jobs=1"),
                    *(*extra, f"{group}={','.join(prefix + option for option in chosen)}"),
                ]
            ).config_id
        ]

    assert ids("old_") == ids("")


@pytest.mark.parametrize(
    ("release", "name"),
    [(r, name) for r, surface in SURFACES.items() for name in surface["python"]],
)
def test_a_released_name_keeps_its_arguments_and_needs_no_more(release, name):
    """A name that ends in = could only be passed by keyword, so it need not keep its place."""
    assert name.split(".")[0] in metasrm_runner.__all__
    found = functools.reduce(getattr, name.split("."), metasrm_runner)
    if (released := SURFACES[release]["python"][name]) is not None:
        now = inspect.signature(found).parameters
        in_order = [each.lstrip("*") for each in released if each[-1] != "=" and each[:2] != "**"]
        assert list(now)[: len(in_order)] == in_order
        names = {each.strip("*=") for each in released}
        assert names <= now.keys()
        assert all(now[new].default is not inspect.Parameter.empty for new in now.keys() - names)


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


def test_the_second_releases_flags_and_columns_are_there(capsys):
    Path("plugins/figure").mkdir()
    Path("plugins/figure/mine.yaml").write_text(
        "{caption: Mine, sweeps: [alg=bmeta], metric: rank, width: 4, also: {a: {kind: per_task}}}"
    )
    assert figures.main(["mine", "-cd", "plugins", "--debug", *SIZE, "output_dir=figures"]) == 0
    assert run.main(["--debug", *SIZE, "base=ts,kg", "hydra.sweep.dir=out"]) == 0
    assert run.main(["--run", "-cp", "out/.hydra", "base=ts", "output_dir=again"]) == 0
    assert run.main(["-r", "--config-path", "plugins", "-c", "job", "-p", "env", "--resolve"]) == 0
    assert set(SECOND["summary_columns"]) <= set(pd.read_csv("out/summary.csv"))
    for flags in ("--metric error --width 3.3 -o a.svg", "--kind growth", "--table markdown"):
        assert plot.main(["out", *flags.split()]) == 0
    assert plot.main(["out", "--table", "latex", "--rule", "most_pulled"]) == 0
    capsys.readouterr()
    assert (
        suggest.main(["table.csv", "--task=new", "--count=2", "--json", "env.minimize=true"]) == 0
    )
    answer = json.loads(capsys.readouterr().out)
    assert (answer["task"], len(answer["next"])) == ("new", 2)
    (pick,) = [arm for arm in answer["arms"] if arm["arm"] == answer["pick"]]
    assert {"arm", "measurements", "estimate", "low", "high", "chance_best"} <= pick.keys()


def test_the_third_releases_flags_and_answers_are_there(capsys):
    def answer(line):
        assert suggest.main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    Path("offer.csv").write_text("arm,lr,kind\na0,0.001,deep\na1,0.001,wide\nb,0.03,deep\n")
    flags = "--task new --candidates offer.csv --top 2 --pending a0 --output arms.png"
    advice = answer(f"settings.csv env.features=[lr,kind] env.se_column=se {flags}")
    assert {"minimize", "next", "pick", "expected_regret", "top", "settings"} <= advice.keys()
    assert {each["arm"] for each in advice["arms"]} == {"a0", "a1", "b"}
    keys = "env.successes_column=buyers env.trials=visitors"
    backtest = answer(f"counts.csv {keys} --backtest 40 --count 20 -o backtest.svg")
    assert {"verdict", "tasks", "minimize", "rows"} <= backtest.keys()
    assert {row["method"] for row in backtest["rows"]} == {"advice", "portfolio", "even", "random"}
    columns = {"measurements", "relative_regret", "low", "high", "rank_regret", "difference"}
    assert columns | {"difference_low", "difference_high"} <= backtest["rows"][0].keys()
    assert {"arms.png", "backtest.svg"} <= {file.name for file in Path().iterdir()}


def test_the_fourth_releases_flags_keys_and_answers_are_there(capsys):
    sweep = "alg=fmeta,bmeta", "alg.explore_share=0.2,1", "horizon.rounds=24,48", "trace=1"
    assert run.main([*SIZE, *sweep, "output_dir=out"]) == 0
    for flags in ("--kind pulls --bare", "--kind learning", "--table latex --against rounds"):
        assert plot.main(["out", "--tuned", "alg.explore_share", *flags.split()]) == 0
    Path("plugins/figure").mkdir()
    Path("plugins/figure/mine.yaml").write_text(
        "{sweeps: ['alg=fmeta alg.explore_share=0.2,1'], tuned: alg.explore_share, bare: true,"
        " table: markdown}"
    )
    assert figures.main(["plugins/", *SIZE, "output_dir=figures"]) == 0
    assert Path("figures/mine.md").exists()
    capsys.readouterr()
    keys = "env.block_column=fold env.step_column=epoch env.status_column=state"
    flags = "--task t0 --control a --count 2 --output plan.xlsx --json"
    assert suggest.main(f"runs.csv {keys} {flags}".split()) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["control"] == "a"
    assert {"arm", "difference", "low", "high", "chance_better"} <= answer["against"][0].keys()
    assert Path("plan.xlsx").exists()


def test_the_fifth_releases_flags_keys_and_columns_are_there(capsys):
    sweep = "env=fixed", "env.binary=true", "alg=agnostic,sh", "horizon.rounds=4,48", "trace=2"
    assert run.main([*SIZE, *sweep, "output_dir=out"]) == 0
    columns = set(FIFTH["summary_columns"]) - {"env.arms"}
    assert columns <= set(pd.read_csv("out/summary.csv"))
    for flags in ("--kind anytime", "--metric cumulative", "--against rounds --per-task"):
        assert plot.main(["out", *flags.split()]) == 0
    capsys.readouterr()
    Path("one.csv").write_text("arm,reward\nold,50\nold,54\nold,51\nnew,60\nnew,66\nnew,61\n")
    assert suggest.main(["one.csv", "--control", "old", "env.bounds=[0,100]", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["pick"] == "new"


def test_a_released_snapshot_runs_again_and_gives_its_rows():
    rows = metasrm_runner.run("--config-path stored/.hydra output_dir=again")
    assert_same(rows, pd.read_parquet(RELEASES["f77a2f2"] / "stored" / "results.parquet"), "task")


@pytest.mark.parametrize("release", list(RELEASES)[1:])
def test_a_released_folder_opens_whole_and_can_be_pooled_saved_and_run_in(release):
    shutil.copytree(stored := RELEASES[release] / "stored", "old")
    shutil.copytree(stored, "twin")
    metasrm_runner.Results.load("old", "twin").save("saved")
    assert run.main([*SIZE, "output_dir=twin"]) == 0
    for folder in ("old", "saved", *Path("twin/earlier").glob("*/results.parquet")):
        results = metasrm_runner.Results.load(folder)
        for file in stored.glob("*.parquet"):
            frame = getattr(results, file.stem.replace("results", "rows"))
            then = pd.read_parquet(file)
            assert_frame_equal(frame[then.columns], then)
        totals = pd.read_csv(stored / "summary.csv")[["mean", "ci_low", "ci_high"]]
        assert_frame_equal(results.summary[totals.columns], totals)
    assert Path(folder).parts[1] == "earlier"


def test_a_released_trace_is_recorded_again_as_it_was():
    sizes = "env.arms=3 seeds=3 first_seed=5 horizon.tasks=2 horizon.rounds=6 plot=false jobs=1"
    metasrm_runner.run(f"{sizes} alg=bmeta,sh trace=2 output_dir=out")
    for name in ("pulls.parquet", "learning.parquet"):
        then = pd.read_parquet(RELEASES["62a1a53"] / "stored" / name)
        assert_frame_equal(pd.read_parquet(Path("out", name))[then.columns], then)


@pytest.mark.parametrize("release", SURFACES)
def test_a_released_target_can_be_imported_by_its_name(release):
    for option in SURFACES[release]["options"].values():
        if "_target_" in option:
            module, _, name = option["_target_"].rpartition(".")
            assert getattr(importlib.import_module(module), name).__name__ == name


def test_format_version_1_opens_whole():
    rows = metasrm_runner.load_results(SAMPLES / "format_1")
    expected = pd.read_csv(SAMPLES / "format_1" / "rows.csv", dtype=rows.dtypes.to_dict())
    assert_frame_equal(rows, expected)
    shutil.copytree(SAMPLES / "format_1", "old")
    assert plot.main(["old"]) == 0
    assert Path("old/learned_prior.png").exists()
