"""Arms that are settings: their types, what is learned across them, and linear replays."""

import json
from unittest import mock

import numpy as np
import optuna
import pandas as pd
import pytest
from sklearn.datasets import make_classification
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

import metasrm_runner as ms
from metasrm_runner.advice import learned
from metasrm_runner.cli import suggest

FEATURES = ["lr", "depth", "kind"]


def drawn(generator, count):
    kinds = generator.choice(["tree", "net"], count)
    depths = np.where(kinds == "tree", generator.integers(1, 9, count), np.nan)
    return pd.DataFrame(
        {"lr": 10 ** generator.uniform(-6, 0, count), "depth": depths, "kind": kinds}
    )


def quality(arms, task=0):
    best_rate = -2 + np.sin(task) / 3
    return (1 + task) * (
        -((np.log10(arms.lr) - best_rate) ** 2) - (arms.depth.fillna(2) - 6).abs() / 2
    )


def search(tasks, rows):
    """A random search, in which no two tasks share an arm."""
    generator = np.random.default_rng(0)
    parts = (drawn(generator, rows).assign(task=task) for task in range(1, tasks + 1))
    return pd.concat([part.assign(reward=quality(part, part.task[0])) for part in parts])


CANDIDATES = drawn(np.random.default_rng(1), 200)


def ranks(advisor, rounds):
    found, truth = [], quality(CANDIDATES)
    for _ in range(rounds):
        settings = advisor.settings(advisor.ask())
        value = quality(pd.DataFrame([settings]).astype({"depth": float}))[0]
        advisor.tell(settings, value)
        found.append((truth > value + 1e-9).mean())
    return found


@pytest.mark.parametrize(("rows", "is_pooled"), [(30, False), (160, True)])
def test_arms_that_no_task_has_measured_get_estimates_of_their_own(rows, is_pooled):
    advisor = ms.Advisor(search(6, rows), features=FEATURES, candidates=CANDIDATES)
    with mock.patch.object(learned, "pooled", wraps=learned.pooled) as pooling:
        arms = advisor.arms
    assert pooling.called == is_pooled
    truth = quality(pd.DataFrame(map(advisor.settings, arms.arm)).astype({"depth": float}))
    assert (len(arms), arms.estimate.corr(truth, "spearman") > 0.9) == (200, True)
    assert ranks(advisor, 1)[0] < 0.05


def test_features_help_without_a_history():
    """The best of 20 random arms has a rank of 4.8% on average."""
    assert min(ranks(ms.Advisor(features=FEATURES, candidates=CANDIDATES), 20)) <= 0.01


def test_useless_features_cost_little():
    generator, names = np.random.default_rng(2), [f"noise{i}" for i in range(5)]
    history, offered = (
        each.assign(**{name: generator.random(len(each)) for name in names})
        for each in (search(6, 30), CANDIDATES)
    )
    assert (
        ranks(ms.Advisor(history, features=[*FEATURES, "noise*"], candidates=offered), 1)[0] < 0.05
    )


@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
def test_settings_come_and_go_in_the_tables_own_types(form):
    arms = [
        {"C": 1.0, "depth": 8, "layers": (10, 10), "bias": True, "share": "sqrt", "code": "007"},
        {"C": 10.0, "depth": None, "layers": (5,), "bias": False, "share": 0.5, "code": None},
    ]
    table = pd.DataFrame(arms).assign(task="x", reward=[0.25, 0.5])
    if form == "csv":
        table.to_csv("t.csv", index=False)
        table = "t.csv"
    elif form == "parquet":
        arms = [{k: v for k, v in arm.items() if k not in ("layers", "share")} for arm in arms]
        table.drop(columns=["layers", "share"]).to_parquet("t.parquet")
        table = "t.parquet"
    advisor = ms.Advisor(table, features=list(arms[0]))
    assert repr([advisor.settings(arm) for arm in advisor.recommend(2)]) == repr(arms[::-1])
    advisor.tell(arms[0] | {"depth": np.float64(8)}, 0.3)
    advisor.tell(arms[1] | {"C": 3.5}, 0.9)
    assert sorted(advisor.arms.measurements) == [0, 1, 1]
    assert advisor.settings(advisor.recommend()) == arms[1] | {"C": 3.5}


def test_an_optuna_export_works_as_it_is(capsys):
    def objective(trial, best):
        rate = trial.suggest_float("lr", 1e-6, 1, log=True)
        if trial.suggest_categorical("kind", ["tree", "net"]) == "tree":
            trial.suggest_int("depth", 1, 8)
        return np.nan if trial.number == 3 else (np.log10(rate) - best) ** 2

    optuna.logging.disable_default_handler()
    frames = []
    for seed in range(3):
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        study.optimize(lambda trial, seed=seed: objective(trial, -2 + seed / 10), n_trials=25)
        frames.append(study.trials_dataframe().assign(dataset=f"d{seed}"))
    pd.concat(frames).to_csv("t.csv")
    keys = "env.task_column=dataset env.reward_column=value env.minimize=true env.features=params_*"
    assert suggest.main(["t.csv", "--task", "new", "--count", "40", "--json", *keys.split()]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert 0.003 < answer["settings"][answer["next"][0]]["params_lr"] < 0.05
    kinds = {
        (each["params_kind"], type(each["params_depth"])) for each in answer["settings"].values()
    }
    assert kinds == {("tree", int), ("net", type(None))}


def test_a_scikit_learn_export_works_as_it_is_and_its_advice_can_be_fitted():
    grid = [
        {"kernel": ["poly"], "C": [1e-4, 1.0], "degree": [2, 3]},
        {"kernel": ["rbf"], "C": [1e-4, 1.0]},
    ]
    data = [
        make_classification(61, 6, class_sep=2, weights=[0.6], random_state=i) for i in range(3)
    ]
    searches = (GridSearchCV(SVC(), grid, cv=2).fit(*each) for each in data)
    table = pd.concat(
        pd.DataFrame(each.cv_results_).assign(task=i) for i, each in enumerate(searches)
    )
    advisor = ms.Advisor(table, reward_column="mean_test_score", features="param_*")
    settings = advisor.settings(advisor.ask())
    model = SVC(**{k.removeprefix("param_"): v for k, v in settings.items() if v is not None})
    assert (len(advisor.arms), model.fit(*data[0]).C) == (6, 1.0)


@pytest.mark.parametrize(
    ("mistake", "expected"),
    [
        (lambda advisor: advisor.tell({"lr": 0.1, "dept": 3}, 1), "Did you mean depth"),
        (lambda advisor: advisor.tell("other", 1), "Give a new one as a dict"),
        (lambda _: ms.Advisor(search(2, 3), features=["lr", "size"]), "no column 'size'"),
        (
            lambda _: ms.Advisor(search(2, 3).assign(arm="a"), features=FEATURES),
            "in an earlier row",
        ),
        (
            lambda _: ms.Advisor(search(2, 3), features=FEATURES, candidates=CANDIDATES[["lr"]]),
            "no column 'depth'",
        ),
        (
            lambda _: ms.compare({"env.features": FEATURES}, env=search(3, 4)),
            "no two of the 3 tasks",
        ),
    ],
)
def test_a_mistake_is_explained(mistake, expected):
    with pytest.raises(ms.ConfigError, match=expected):
        mistake(ms.Advisor(search(2, 5), features=FEATURES))


def test_a_feature_that_was_constant_so_far_takes_its_scale_from_the_new_arms():
    history = pd.DataFrame(
        [(task, x, 8, task - x) for task in range(4) for x in range(5)],
        columns=["task", "x", "width", "reward"],
    )
    offered = pd.DataFrame({"x": 2.5, "width": [1, 2, 8, 64, 128]})
    advisor = ms.Advisor(history, features=["x", "width"], candidates=offered)
    for width, reward in ((1, -9), (8, -1), (128, 7)):
        advisor.tell({"x": 2.5, "width": width}, reward)
    estimates = {
        advisor.settings(row.arm)["width"]: row.estimate for row in advisor.arms.itertuples()
    }
    assert estimates[2] < estimates[8] < estimates[64]
