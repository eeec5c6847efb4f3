"""trace=N records every pull and every task's prior, and changes nothing else."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import metasrm_runner as ms
from metasrm_runner.cli import plot
from tests.support import PLUGINS, TABLE, assert_same_rows

SMALL = {"horizon.tasks": 4, "horizon.rounds": 12, "seeds": 5, "jobs": 1, "plot": False}
PLACE = ["config_id", "seed", "task"]
WORLDS = {
    "gaussian": {"alg": ["bmeta", "fmeta", "sh"]},
    "linear": {"env": "linear", "alg": ["oracle", "lingape"]},
    "bernoulli": {"env": "bernoulli"},
    "fresh arms": {"env": "mnist"},
    "losses": {"env": "table", "env.path": TABLE, "env.minimize": True, "alg": "autometa"},
    "history": {"env": "table", "env.path": TABLE, "env.history": True, "alg": ["ebmeta", "sr"]},
    "plug-ins": {"config_dir": PLUGINS, "env": "clustered", "alg": ["mixture", "oracle"]},
}


def compare(**keys):
    return ms.compare(SMALL | keys)


def assert_same_trace(left, right):
    for name in ("pulls", "learning"):
        assert_frame_equal(getattr(left, name), getattr(right, name), check_exact=True)


@pytest.mark.parametrize("world", WORLDS)
def test_a_traced_run_has_the_same_rows_whose_regrets_follow_from_its_pulls(world):
    traced = compare(**WORLDS[world], trace=3, first_seed=2)
    assert_same_rows(traced.rows, compare(**WORLDS[world], first_seed=2).rows)
    pulls, rows = traced.pulls, traced.rows.set_index(PLACE)
    assert len(pulls) == rows.index.get_level_values(0).nunique() * 3 * 4 * 12
    assert (set(pulls.seed), set(pulls["round"])) == ({2, 3, 4}, set(range(1, 13)))
    gaps = (pulls.best_mean - pulls.true_mean) * (-1 if world == "losses" else 1)
    assert ((gaps > 1e-12) == (pulls.true_rank > 1)).all()
    expected = pulls.assign(gap=gaps).dropna(subset="base").groupby(PLACE).gap.mean()
    assert rows.regret_proportional[expected.index].to_numpy() == pytest.approx(expected)
    if world != "fresh arms":
        named = pulls.assign(gap=gaps).merge(traced.rows).query("arm == recommended_arm")
        assert named.gap.to_numpy() == pytest.approx(named.simple_regret)
        assert ((named.true_rank - 1) / (named.arms - 1)).to_numpy() == pytest.approx(
            named.rank_regret
        )


def test_each_tasks_prior_is_bayes_rule_on_the_pulls_before_it():
    sizes = {"env.noise_sd": 2.0, "env.task_sd": 0.5, "env.meta_sd": 3.0}
    results = compare(**sizes, alg=["bmeta", "oracle"], trace=1)
    learning = results.learning.set_index(["alg", "task", "index"])
    cells = results.pulls.query("alg == 'bmeta'").groupby(["task", "arm"]).reward
    weights = (1 / (0.5**2 + 2.0**2 / cells.size())).unstack().reindex(columns=range(8)).fillna(0)
    sums = (weights * cells.mean().unstack()).fillna(0)
    precisions, sums = (each.cumsum().shift(fill_value=0) for each in (weights, sums))
    variances = 1 / (precisions + 1 / 3.0**2)
    ours = learning.loc["bmeta"]
    assert ours["mean"].unstack().to_numpy() == pytest.approx((sums * variances).to_numpy())
    assert ours.sd.unstack().to_numpy() == pytest.approx(np.sqrt(variances + 0.5**2).to_numpy())
    assert ours.true_mean.tolist() == learning.loc["oracle", "mean"].tolist()


def test_a_replays_pulls_are_rows_of_its_table_in_its_own_sign():
    results = compare(**WORLDS["losses"], trace=1)
    assert results.pulls.reward.isin(pd.read_csv(TABLE).iloc[:, 1:].stack()).all()
    assert (results.learning.true_mean > 0.5).all()


@pytest.mark.parametrize("world", ["gaussian", "losses"])
def test_a_trace_survives_resuming_more_seeds_saving_and_pooling(world, capsys):
    keys = WORLDS[world]
    whole = compare(**keys, trace=4, seeds=6)
    compare(**keys, seeds=3, output_dir="out")
    compare(**keys, trace=2, output_dir="out", block_size=2)
    assert_same_trace(compare(**keys, trace=4, seeds=6, output_dir="out"), whole)
    count = len(whole.summary)
    assert f"Resuming: {3 * count} of {6 * count} seeds" in capsys.readouterr().err
    assert len(compare(**keys, seeds=7, output_dir="out").pulls) == len(whole.pulls)
    assert not {"earlier", "blocks"} & {each.name for each in Path("out").iterdir()}

    compare(**keys, trace=2, seeds=2).save("first")
    compare(**keys, trace=2, first_seed=2, seeds=4, output_dir="second")
    assert_same_trace(ms.Results.load("second", "first"), whole)


def test_a_longer_trace_is_moved_aside_and_never_shown_beside_other_rows():
    longer = compare(trace=3, output_dir="out")
    compare(trace=1, output_dir="out")
    assert_same_trace(ms.Results.load(*Path("out/earlier").iterdir()), longer)
    with pytest.raises(ms.ConfigError, match="trace=N"):
        compare(alg="sh", output_dir="out").pulls  # noqa: B018


def test_a_damaged_trace_is_recorded_again():
    first = compare(trace=2, output_dir="out")
    shutil.copy("out/priors.parquet", "out/pulls.parquet")
    assert_same_trace(compare(trace=2, output_dir="out"), first)


@pytest.mark.parametrize("place", [{"backend": "dask"}, {"hydra/launcher": "joblib"}])
def test_every_backend_gives_the_same_trace(place):
    assert_same_trace(compare(**place, trace=2, output_dir="out"), compare(trace=2))


def test_a_trace_that_is_too_large_is_refused_at_once(refusal):
    assert "Lower trace to 925" in refusal("seeds=1000", "trace=1000")


@dataclass
class Knowing(ms.BaseAlgorithm):
    """Pulls the arm that its prior thinks best, throughout."""

    def play(self, bandit, prior, rng):
        means = bandit.expected_rewards(prior)
        bandit.pull(np.tile(means.argmax(axis=1)[:, None], bandit.rounds_left))
        return means


def test_the_picture_of_pulls_shows_their_shares_by_the_arms_true_rank():
    results = compare(
        **{"env.task_sd": 1e-6, "horizon.tasks": 40},
        alg=["oracle", "bmeta"],
        base=Knowing(),
        trace=5,
    )
    oracle, learner = (
        [bar.get_height() for bar in a.patches] for a in results.plot(kind="pulls").axes
    )
    assert oracle == 2 * [1, *[0] * 7]
    last = results.pulls.query("alg == 'bmeta' and task > 38").true_rank
    assert learner[8:] == pytest.approx([(last == rank).mean() for rank in range(1, 9)])


def test_the_picture_of_learning_shows_the_prior_and_its_distance_from_the_truth():
    results = compare(alg=["oracle", "bmeta", "sh"], trace=3, output_dir="out")
    own, distances = results.plot(kind="learning").axes
    rows = results.learning.query("alg == 'bmeta'")
    best = rows.query("seed == 0").loc[lambda each: each.true_mean == each.true_mean.max()]
    assert [line.get_ydata().tolist() for line in own.lines[:2]] == [
        best["mean"].tolist(),
        best.true_mean.tolist(),
    ]
    (line,) = distances.lines
    squares = ((rows["mean"] - rows.true_mean) ** 2).groupby(rows.task).mean()
    assert line.get_ydata() == pytest.approx(squares**0.5)
    assert plot.main(["out", "--kind", "learning", "--bare"]) == 0
    assert Path("out/regret-learning-bare.pdf").exists()
    with pytest.raises(ms.ConfigError, match="trace=N"):
        compare().plot(kind="pulls")


@pytest.mark.parametrize(("world", "word"), [("losses", "loss"), ("history", "reward")])
def test_the_picture_of_learning_calls_a_loss_a_loss(world, word):
    figure = compare(**WORLDS[world], trace=1).plot(kind="learning")
    assert figure.axes[0].get_ylabel() == f"Mean {word} of an arm"
