"""Ordinary kinds of table on which an estimator can give absurd advice, each through `Advisor`."""

import copy
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import metasrm_runner as ms
from metasrm_runner.cli import suggest
from tests.advice.made import by_arm, long_table


def leaderboard(arms, tasks=8, noise_sd=0.15, seed=0):
    """Return the arms' qualities, and rewards (tasks, arms) in which the first arm always wins."""
    generator = np.random.default_rng(seed)
    quality = -np.sort(-generator.normal(size=arms))
    quality[0] = quality[1] + 4 * noise_sd
    return quality, quality + noise_sd * generator.normal(size=(tasks, arms))


def test_a_shape_that_all_tasks_share_is_learned_where_arms_far_outnumber_tasks():
    quality, rewards = leaderboard(300)
    arms = by_arm(ms.Advisor(long_table(rewards)))
    assert arms.estimate.std() == pytest.approx(quality.std(), rel=0.15)
    assert arms.chance_best["a000"] > 0.7


def test_two_holes_do_not_make_the_eleventh_arm_the_pick():
    _, rewards = leaderboard(100)
    rewards[:2, 10] = np.nan
    assert ms.Advisor(long_table(rewards)).recommend() == "a000"


def test_a_log_normal_throughput_is_estimated_near_its_past_values():
    throughputs = np.exp(7 + leaderboard(700)[1])
    advisor = ms.Advisor(long_table(throughputs))
    arms, past = by_arm(advisor), throughputs[:, 0]
    assert past.min() / 1.5 < arms.estimate["a000"] < past.max()
    assert arms.low.min() > 0
    assert "Values are modelled by their logarithm, and taken to be positive." in advisor.notes


@pytest.mark.parametrize(
    ("metric", "minimize", "words", "most"),
    [
        (lambda z: np.exp(-z), True, "logarithm, and taken to be positive", np.inf),
        (lambda z: expit(2 + z), False, "log-odds, and taken to lie from 0 to 1", 1),
        (lambda z: expit(-2 - z), True, "log-odds, and taken to lie from 0 to 1", 1),
        (lambda z: 100 * expit(2 + z), False, "log-odds, and taken to lie from 0 to 100", 100),
    ],
    ids=["time", "accuracy", "error", "percent"],
)
def test_a_metric_stays_within_its_bounds_on_a_scale_that_is_named(metric, minimize, words, most):
    shapes = leaderboard(40, noise_sd=0.5)[1] + np.linspace(-2, 2, 8)[:, None]
    advisor = ms.Advisor(long_table(metric(shapes)), minimize)
    assert 0 < advisor.arms.low.min() < advisor.arms.high.max() < most
    assert words in " ".join(advisor.notes)


@pytest.mark.parametrize("minimize", [False, True])
def test_a_lost_game_is_worse_than_a_draw(minimize):
    advisor, sign = ms.Advisor(arms=["bold", "steady"], minimize=minimize), -1 if minimize else 1
    for arm, results in {"bold": [1] * 3 + [-1] * 7, "steady": [1] * 2 + [0] * 8}.items():
        for result in results * 5:
            advisor.tell(arm, sign * result)
    assert advisor.recommend() == "steady"
    assert_allclose(sign * by_arm(advisor).estimate, [-0.4, 0.2], atol=0.15)


def test_candidates_far_beyond_the_historys_range_are_still_told_apart():
    def loss(depth):
        return (depth - 140.0) ** 2 / 1000

    history = pd.DataFrame(
        [(task, depth, task + loss(depth)) for task in range(4) for depth in range(1, 21)],
        columns=["task", "depth", "reward"],
    )
    candidates = pd.DataFrame({"depth": range(1, 201)})
    advisor = ms.Advisor(history, True, features=["depth"], candidates=candidates)
    for _ in range(15):
        settings = advisor.settings(advisor.ask())
        advisor.tell(settings, loss(**settings))
    assert advisor.settings(advisor.recommend())["depth"] == pytest.approx(140, abs=5)


def test_categories_that_the_history_lacks_are_not_one_category():
    def loss(kind, size):
        return {"old": 1, "older": 2, "poor": 5, "good": 0}[kind] + (size - 3) ** 2 / 10

    def grid(*kinds):
        return pd.DataFrame(
            [(k, size) for k in kinds for size in range(8)], columns=["kind", "size"]
        )

    history = pd.concat(grid("old", "older").assign(task=task) for task in range(4))
    history["reward"] = [loss(*row) for row in history[["kind", "size"]].to_numpy()]
    offered = grid("old", "poor", "good")
    advisor = ms.Advisor(history, True, features=["kind", "size"], candidates=offered)
    for kind, size in [("old", 3), ("old", 0), ("poor", 2), ("poor", 3), ("poor", 4)]:
        advisor.tell({"kind": kind, "size": size}, loss(kind, size))
    arms = advisor.arms
    estimates = arms.groupby([advisor.settings(arm)["kind"] for arm in arms.arm]).estimate.mean()
    assert estimates["good"] < estimates["poor"] - 1


def search(seed, outcome):
    """Return the results of 20 trials among 200 points, and the pick's rank. Low is good."""
    generator = np.random.default_rng(seed)
    points = pd.DataFrame(generator.random((200, 2)), columns=["x", "y"])
    advisor, results = ms.Advisor(None, True, features=["x", "y"], candidates=points), []

    def loss(x, y):
        return 0.1 + (x - 0.7) ** 2 + (y - 0.4) ** 2

    for _ in range(20):
        settings = advisor.settings(advisor.ask())
        results.append(outcome(settings, loss(**settings), generator))
        advisor.tell(settings, results[-1])
    best = loss(**advisor.settings(advisor.recommend()))
    return results, 1 + (loss(points.x, points.y) < best - 1e-12).sum()


def test_a_region_that_crashes_is_left_alone_though_the_loss_improves_towards_it():
    def outcome(settings, loss, generator):
        return "failed" if settings["x"] > 0.6 else loss

    crashes = [search(seed, outcome)[0].count("failed") for seed in range(6)]
    assert np.mean(crashes) < 0.4 * 20  # which is what random trials would have


def test_runs_that_diverge_at_random_leave_the_search_better_than_a_random_one():
    def outcome(settings, loss, generator):
        return 1e6 if generator.random() < 0.2 else loss

    ranks = [search(seed, outcome)[1] for seed in range(6)]
    assert np.mean(ranks) < 201 / 17  # the best of the 16 random trials that would run


@pytest.mark.parametrize("repeats", [1, 3])
def test_the_advice_has_no_cliff_as_one_measurement_sinks(repeats):
    generator = np.random.default_rng(0)
    accuracies = 0.9 + 0.01 * leaderboard(6, 12, 0.7)[1].repeat(repeats, axis=0)
    accuracies += (repeats > 1) * 0.005 * generator.normal(size=accuracies.shape)
    table = long_table(accuracies).assign(task=lambda rows: rows.task // repeats)
    start, regrets = ms.Advisor(table), []
    for arm, value in {"a000": 0.92, "a001": 0.91, "a003": 0.9}.items():
        start.tell(arm, value)
    for value in np.r_[0.9:0.75:-0.002, 0.75:0.5:-0.01]:
        (advisor := copy.deepcopy(start)).tell("a002", value)
        regrets.append(advisor.expected_regret)
    assert np.abs(np.diff(regrets)).max() < max(regrets) / 5


def test_an_arm_that_measured_nearly_one_and_then_zero_is_uncertain():
    generator = np.random.default_rng(0)
    accuracies = 0.95 + 0.01 * generator.normal(size=(30, 4))
    advisor = ms.Advisor(long_table(accuracies).assign(task=lambda rows: rows.task // 3))
    for arm, value in [("a000", 0.96), ("a000", 0.95), ("a001", 0.99), ("a001", 0.0)]:
        advisor.tell(arm, value)
    row, steady = by_arm(advisor).loc["a001"], by_arm(advisor).loc["a000"]
    assert row.high - row.low > (steady.high - steady.low) / 2
    assert row.low < row.observed == 0.495 < row.high


def test_a_batch_is_shared_evenly_among_a_thousand_equal_arms():
    pulls = Counter(ms.Advisor(arms=range(1000), noise_sd=1).ask(10_000))
    assert len(pulls) == 1000
    assert 7 <= min(pulls.values()) <= max(pulls.values()) <= 13


def noisy_search(sd, **keys):
    generator = np.random.default_rng(0)
    runs = pd.DataFrame(generator.random((100, 2)), columns=["x", "y"]).assign(task="now")
    runs["reward"] = np.sin(3 * runs.x) - runs.y + sd * generator.normal(size=100)
    return ms.Advisor(runs, task="now", features=["x", "y"], **keys)


def test_noise_that_the_features_show_is_named_with_its_size():
    advisor = noisy_search(0.4)
    with pytest.warns(UserWarning, match="luckiest arm") as caught:
        advisor.recommend()
    stated = str(caught[0].message).split(" noise_sd=")[1].split(". ")[0]
    assert float(stated) == pytest.approx(0.4, rel=0.25)
    with warnings.catch_warnings(action="error"):
        for quiet in (advisor, noisy_search(0.0), noisy_search(0.4, noise_sd=0)):
            quiet.recommend()


def test_without_a_history_exact_results_are_shown_as_told_and_not_asked_for_again(capsys):
    results = {"forest": 0.95, "ridge": 0.91, "svm": 0.93}
    advisor = ms.Advisor(arms=list(results))
    for _ in results:
        advisor.tell(arm := advisor.ask(), results[arm])
        assert by_arm(advisor).estimate[arm] == results[arm]
    assert by_arm(advisor).measurements.tolist() == [1, 1, 1]
    with pytest.warns(UserWarning, match="nothing is left to measure"):
        assert advisor.ask() == "forest"
    pd.DataFrame([{"task": "now"} | results]).to_csv("table.csv", index=False)
    assert suggest.main(["table.csv", "--task", "now"]) == 0
    printed = capsys.readouterr().out
    assert "Nothing is left to measure" in printed
    assert "Measure next" not in printed


@pytest.mark.parametrize("visitors", [300, 1000])
def test_a_revenue_that_few_buyers_carry_gets_a_warning_and_a_normal_one_does_not(visitors):
    generator = np.random.default_rng(0)
    baskets = generator.lognormal(3, 1, (visitors, 3))
    revenues = baskets * (generator.random(baskets.shape) < 0.02)
    advisor = ms.Advisor(long_table(revenues).assign(task="now"), task="now")
    with pytest.warns(UserWarning, match="a few rows carry"):
        arms = by_arm(advisor)
    assert ((arms.low < revenues.mean(axis=0)) & (revenues.mean(axis=0) < arms.high)).all()
    normal = long_table(generator.normal(size=baskets.shape)).assign(task="now")
    with warnings.catch_warnings(action="error"):
        ms.Advisor(normal, task="now").recommend()


def test_a_task_that_defies_its_history_is_recognised():
    quality, rewards = leaderboard(60, tasks=12)
    advisor, own = ms.Advisor(long_table(rewards)), -quality
    for _ in range(8):
        advisor.tell(arm := advisor.ask(), own[int(arm[1:])])
    assert int(advisor.recommend()[1:]) >= 55


def test_the_first_chance_is_as_sure_as_the_tasks_agree():
    stated, right = [], []
    for noise_sd in (0.1, 3.0):
        generator = np.random.default_rng(1)
        rewards = generator.normal(size=10) + noise_sd * generator.normal(size=(4040, 10))
        best = ms.Advisor(long_table(rewards[:40])).arms.iloc[0]
        stated.append(best.chance_best)
        right.append(np.mean(rewards[40:].argmax(axis=1) == int(best.arm[1:])))
    assert_allclose(stated, right, atol=0.1)
    assert stated[0] > 2 * stated[1]
