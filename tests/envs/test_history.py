"""Replays with env.history=true: the portfolio, and the measures that suit real tables."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.meta import autometa
from tests import textbook
from tests.advice.made import made_table
from tests.advice.test_backtest import compare


def true_means(table):
    return table.pivot_table("reward", "task", "arm").rename(index=str)


def test_a_learner_has_seen_every_row_of_the_other_tasks_and_none_of_its_own():
    table, met = made_table(7, 3, arms=4), []

    class Spy(ms.MetaLearner):
        def start(self, briefing):
            self.seen = []

        def update(self, evidence):
            self.seen += evidence.rewards[0].tolist()

        def explore(self, bandit):
            met.append((bandit.pull(np.zeros(bandit.seeds, int)).rewards[0, 0], sorted(self.seen)))

        def prior(self):
            return ms.Gaussian(np.zeros(4), 1.0)

    rows = compare(table, alg=Spy(), seeds=1).rows
    assert sorted(rows.task_name) == list("0123456")
    assert len(met) == 7
    for reward, seen in met:
        (task,) = table.task[table.reward == reward]
        assert seen == sorted(table.reward[table.task != task])


def test_each_seed_keeps_its_own_order_of_tasks_with_their_own_rows():
    table = made_table(9, 3)
    rows = compare(table, alg="bmeta", **{"horizon.tasks": 5, "env.history": [False, True]}).rows
    without, with_history = (each.task_name.tolist() for _, each in rows.groupby("env.history"))
    assert with_history == without
    assert rows.best_arm_name.tolist() == true_means(table).idxmax(axis=1)[rows.task_name].tolist()


def test_on_exact_values_the_portfolio_measures_the_textbook_list():
    table = made_table(15, 1).round(0)  # with ties
    means, rows = true_means(table), compare(table, alg="portfolio", **{"horizon.rounds": 3}).rows
    for row in rows.itertuples():
        own = means.loc[row.task_name].to_numpy()
        chosen = textbook.portfolio(means.drop(row.task_name).to_numpy().tolist(), 3)
        assert row.recommended_arm in chosen
        assert row.simple_regret == own.max() - own[chosen].max()


def test_with_noise_the_portfolio_halves_a_quarter_as_many_arms_as_pulls():
    table = made_table(15, 1)
    twice = pd.concat([table, table])  # repeats, though without noise
    means, rows = true_means(table), compare(twice, alg="portfolio", **{"horizon.rounds": 9}).rows
    for row in rows.itertuples():
        chosen = textbook.portfolio(means.drop(row.task_name).to_numpy().tolist(), 2)
        assert row.recommended_arm == max(chosen, key=means.loc[row.task_name].to_numpy().item)


@pytest.mark.parametrize(("alg", "history"), [("portfolio", False), ("fmeta", True)])
def test_what_cannot_use_the_history_or_needs_it_is_refused(alg, history):
    with pytest.raises(ms.ConfigError, match=f"env.history={str(not history).lower()}"):
        compare(made_table(3, 2), alg=alg, **{"env.history": history})


@pytest.mark.parametrize("sign", [1, -1])
def test_relative_and_rank_regret_are_what_they_say(sign):
    means = pd.DataFrame([[4, 0, 4, 1], [7, 7, 7, 7], [1, 2, 3, 9]], list("xyz"), list("abcd"))
    results = compare(sign * means, alg="random", seeds=30, **{"env.minimize": sign < 0})
    rows, summary = results.rows, results.summary.iloc[0]
    offered = means.loc[rows.task_name].to_numpy()
    own = offered[rows.index, rows.recommended_arm]
    assert_allclose(
        rows.relative_regret, (offered.max(1) - own) / np.maximum(np.ptp(offered, 1), 1)
    )
    assert_allclose(rows.rank_regret, (offered > own[:, None]).sum(axis=1) / 3)
    expected = rows.relative_regret.mean(), rows.rank_regret.mean(), (own < offered.max(1)).mean()
    assert (summary.relative_regret, summary.rank_regret, summary.error_rate) == pytest.approx(
        expected
    )
    text = repr(results).split("In percent")[1]
    rate, low, high = re.search(r"([\d.]+) \(([\d.]+) to ([\d.]+)\)", text).groups()
    shown = [*re.findall(r"([\d.]+) ± ([\d.]+)", text), (rate, (float(high) - float(low)) / 2)]
    for (mean, half), each in zip(shown, expected, strict=True):
        assert float(mean) == pytest.approx(100 * each, abs=float(half) / 20 + 0.05)


def test_averages_that_differ_only_by_rounding_tie():
    table = pd.DataFrame({"task": "x", "arm": list("abbb"), "reward": 0.1})
    rows = compare(table, alg="random", seeds=20, **{"env.history": False}).rows
    assert rows.simple_regret.max() > 0
    assert rows.relative_regret.max() == rows.rank_regret.max() == 0


def test_a_comparison_that_says_little_gets_a_warning(capsys):
    table = made_table(30, 1)
    compare(table, alg="random", seeds=20, **{"horizon.rounds": 11})
    assert "Warning" not in capsys.readouterr().err
    table.loc[table.task == 3, "reward"] *= 1000
    compare(table, alg="random", seeds=20, **{"horizon.rounds": 12})
    warnings = capsys.readouterr().err
    assert "one task, 3, carries 9" in warnings
    assert "12 pulls cover all 12 arms" in warnings


@pytest.mark.parametrize("history", [False, True])
def test_a_replays_intervals_are_over_its_tasks(history):
    results = compare(
        made_table(15, 1), alg=["random", "sh"], **{"horizon.rounds": 3, "env.history": history}
    )
    by_task = 15 * results.rows.pivot_table("simple_regret", "task_name", "alg")
    best, worst = results.summary.itertuples()
    alone = stats.ttest_1samp(by_task[best.alg], 0).confidence_interval()
    paired = stats.ttest_rel(by_task[worst.alg], by_task[best.alg]).confidence_interval()
    assert (best.ci_low, best.ci_high, best.seeds) == pytest.approx((*alone, 3))
    assert (worst.difference_low, worst.difference_high) == pytest.approx(paired)
    assert "over the table's tasks" in repr(results)
    band = results.plot(scale="linear").axes[0].collections[0].get_paths()[0].vertices
    expected = stats.ttest_1samp(by_task["random"], 0).confidence_interval()
    assert band[band[:, 0] == 15, 1].max() == pytest.approx(expected.high)


def test_playing_a_few_tasks_fits_only_their_histories_and_changes_no_row(monkeypatch):
    table, fits, fit = made_table(30, 2), [], autometa.fit_history
    every = compare(table, alg="autometa", base="ts", **{"horizon.rounds": 4}).rows
    monkeypatch.setattr(autometa, "fit_history", lambda *a: fits.append(1) or fit(*a))
    few = compare(
        table, alg="autometa", base="ts", **{"horizon.rounds": 4, "horizon.tasks": 2}
    ).rows
    assert len(fits) <= 3 * 2 + 1
    assert few.regret_proportional.tolist() == every[every.task <= 2].regret_proportional.tolist()


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("history", [False, True])
def test_counts_are_replayed_as_bernoulli_arms(minimize, history):
    rows = [
        (t, a, wins, 50_000)
        for t in "xyz"
        for a, wins in (("a", 9_000), ("a", 11_000), ("b", 35_000))
    ]
    table, seen = pd.DataFrame(rows, columns=["task", "arm", "wins", "n"]), []

    class Watcher(ms.Baseline):
        def identify(self, bandit, rng):
            seen.append(bandit.pull(np.zeros((bandit.seeds, bandit.rounds_left), int)).rewards)
            return np.zeros((bandit.seeds, 2))

    keys = {"env.successes_column": "wins", "env.trials": "n", "env.minimize": minimize}
    keys |= {"env.history": history, "horizon.rounds": 100, "seeds": 10, "base": "toptwo"}
    rows = compare(table, alg=[Watcher(), "autometa", "bmeta", "ebmeta"], **keys).rows
    rewards = np.concatenate(seen) * (-1 if minimize else 1)
    assert set(rewards.ravel()) == {0, 1}
    assert rewards.mean() == pytest.approx(0.2, abs=0.03)
    assert set(rows[rows.alg != "Watcher"].recommended_arm_name) == {"a" if minimize else "b"}


def test_a_plug_in_can_study_the_single_trials_behind_a_table_of_counts():
    seen = []

    class Counting(ms.Baseline):
        def study(self, history):
            seen.extend(np.bincount(each.pulls[0], each.rewards[0]).tolist() for each in history)

        def identify(self, bandit, rng):
            return bandit.pull(np.zeros((bandit.seeds, bandit.rounds_left), int)).reward_sums

    table = pd.DataFrame({"task": list("xxyy"), "arm": list("abab"), "wins": [3, 5, 0, 7], "n": 9})
    keys = {"env.successes_column": "wins", "env.trials": "n", "env.history": True}
    ms.compare(keys, env=table, alg=Counting(), seeds=1, jobs=1)
    assert set(map(tuple, seen)) == {(3, 5), (0, 7)}
