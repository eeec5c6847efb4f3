"""Advisor.backtest: how the advice and its rivals would have done on each earlier task."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import metasrm_runner as ms
from metasrm_runner.advice.backtest import verdict
from tests.advice.made import made_table


def compare(table, **keys):
    return ms.compare({"seeds": 3, "jobs": 1, "env.history": True} | keys, env=table)


def test_the_advisors_backtest_is_the_advice_itself_on_each_tasks_own_arms():
    table = made_table(12, 1).sample(frac=0.6, random_state=0)
    result, by_hand = ms.Advisor(table).backtest(3), []
    for task, rows in table.groupby("task"):
        own = rows.set_index("arm").reward
        advisor = ms.Advisor(table[table.task != task], candidates=list(own.index))
        for _ in range(3):
            advisor.tell(arm := advisor.ask(), own[arm])
        by_hand.append(
            (own.max() - own[[advisor.recommend(), *own.index]]).to_numpy() / np.ptp(own)
        )
    ours, at_random = np.array([(each[0], each[1:].mean()) for each in by_hand]).T
    last = result[result.measurements == 3].set_index("method")
    assert list(last.index) == ["advice", "portfolio", "even", "random"]
    assert last.relative_regret["advice"] == pytest.approx(ours.mean())
    assert last.high["advice"] == pytest.approx(
        stats.ttest_1samp(ours, 0).confidence_interval().high
    )
    paired = stats.ttest_rel(at_random, ours).confidence_interval()
    assert tuple(last.loc["random", ["difference_low", "difference_high"]]) == pytest.approx(paired)


def test_the_backtests_portfolio_is_the_replays_on_a_complete_table():
    table = made_table(20, 1)
    replayed = compare(table, alg="portfolio", **{"horizon.rounds": 2}).summary.relative_regret[0]
    result = ms.Advisor(table).backtest(2).set_index(["method", "measurements"])
    assert result.relative_regret["portfolio", 2] == pytest.approx(replayed)


def test_where_methods_are_equal_the_backtest_rarely_names_a_winner():
    """The arms' means are independent in every task, so no order of trying them beats another."""
    generator, winners = np.random.default_rng(0), 0
    for _ in range(30):
        table = pd.DataFrame(generator.normal(size=(12, 5)), columns=list("abcde")).rename_axis(
            "task"
        )
        winners += ", use " in ms.Advisor(table).backtest(2, batch=2).attrs["verdict"]
    assert winners <= 3


def test_the_verdict_names_a_winner_only_if_it_beats_all_others():
    noise = np.random.default_rng(0).normal(size=(40, 4)) / 20
    assert "use the portfolio" in verdict(noise + np.array([0.3, 0.1, 0.3, 0.5]), 5)
    close = verdict(noise - noise.mean(axis=0) + np.array([0.1, 0.101, 0.3, 0.5]), 5)
    assert "cannot tell the advice and the portfolio apart, but the advice beats an even" in close
    assert "only 3 tasks" in verdict(noise[:3] + np.array([0.1, 9, 9, 9]), 5)


def test_a_backtest_adds_the_stated_noise_to_a_table_of_means():
    """With one pull of each of two arms, the pick is wrong with the chance Φ(−gap/√2σ)."""
    table = pd.DataFrame([[0.0, 1.0], [1.0, 0.0]] * 10, columns=["a", "b"]).rename_axis("task")
    last = ms.Advisor(table, noise_sd=2.0).backtest(2, batch=2).set_index("method").relative_regret
    assert last[["advice", "even"]].tolist() == pytest.approx(
        [stats.norm.cdf(-(8**-0.5))] * 2, abs=0.13
    )
