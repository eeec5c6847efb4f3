"""Families of related objectives for Optuna. Each takes a task's number, and returns a loss.

The made-up ones have a least loss of 0. The others tune scikit-learn's models.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

Objective = Callable[[Any], float]


def _optimum(task: int, size: int, spread: float = 0.08) -> np.ndarray:
    """Return a point in the unit cube, near that of the other tasks."""
    centre = np.random.default_rng(size).uniform(0.2, 0.8, size)
    return np.clip(centre + spread * np.random.default_rng([size, task]).normal(size=size), 0, 1)


def bowl(task: int) -> Objective:
    """Six numbers of unlike kinds and importance, two of which interact."""

    def objective(trial: Any) -> float:
        point = [
            np.log10(trial.suggest_float("lr", 1e-5, 1, log=True)) / 5 + 1,
            trial.suggest_float("momentum", 0, 1),
            np.log10(trial.suggest_float("decay", 1e-4, 1, log=True)) / 4 + 1,
            trial.suggest_int("depth", 0, 20) / 20,
            trial.suggest_float("dropout", 0, 1, step=0.05),
            np.log2(trial.suggest_int("width", 8, 1024, log=True) / 8) / 7,
        ]
        best = _optimum(task, 6)
        best[3:5] = np.round(20 * best[3:5]) / 20
        gaps = point - best
        return float([10, 3, 2, 2, 1, 0] @ gaps**2 + 5 * (gaps[0] + gaps[1]) ** 2)

    return objective


def branches(task: int) -> Objective:
    """Three models, each with parameters of its own. Mostly the same model wins."""

    def objective(trial: Any) -> float:
        best, model = (
            _optimum(task, 7),
            trial.suggest_categorical("model", ["svm", "forest", "net"]),
        )
        handicaps = np.array([0.3, 0.15, 0]) + 0.12 * np.random.default_rng(task).normal(size=3)
        loss = (handicaps - handicaps.min())[["svm", "forest", "net"].index(model)]
        own = {"svm": [0, 1], "forest": [2], "net": [3, 4, 5]}[model]
        for place in (*own, 6):
            loss += 4 * (trial.suggest_float(f"x{place}", 0, 1) - best[place]) ** 2
        if model == "net":
            loss += 0.1 * (trial.suggest_categorical("optimiser", ["sgd", "adam"]) == "sgd")
        return float(loss)

    return objective


def ripples(task: int) -> Objective:
    """Four numbers, with many local optima around the best."""

    def objective(trial: Any) -> float:
        gaps = [trial.suggest_float(f"x{i}", 0, 1) for i in range(4)] - _optimum(task, 4, 0.05)
        return float((4 * gaps**2 + 0.1 * (1 - np.cos(8 * np.pi * gaps))).sum())

    return objective


def unrelated(task: int) -> Objective:
    """A bowl whose optimum lies anywhere. The earlier studies share only its curvature."""

    def objective(trial: Any) -> float:
        point = [trial.suggest_float(f"x{i}", 0, 1) for i in range(5)]
        return float(4 * ((point - np.random.default_rng(task).random(5)) ** 2).sum())

    return objective


@cache
def _digits(task: int) -> Any:
    """Return a training and a test set for telling five of the digits apart, under some noise."""
    from sklearn.datasets import load_digits

    images, labels = load_digits(return_X_y=True)
    generator = np.random.default_rng(task)
    rows = generator.permutation(np.flatnonzero(np.isin(labels, generator.permutation(10)[:5])))
    images = images / 16 + generator.uniform(0.2, 0.5) * generator.normal(size=images.shape)
    images *= 2 ** generator.uniform(-1, 1)
    return [(images[part], labels[part]) for part in (rows[:200], rows[200:])]


def svm(task: int) -> Objective:
    """The test error of a support vector machine, with three kernels."""
    from sklearn.svm import SVC

    def objective(trial: Any) -> float:
        kernel = trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"])
        model = SVC(
            kernel=kernel,
            C=trial.suggest_float("C", 1e-3, 1e3, log=True),
            gamma=trial.suggest_float("gamma", 1e-5, 10, log=True),
            degree=trial.suggest_int("degree", 2, 5) if kernel == "poly" else 3,
        )
        training, test = _digits(task)
        return 1 - model.fit(*training).score(*test)

    return objective


def logistic(task: int) -> Objective:
    """The test log loss of a logistic regression by stochastic gradients, after a PCA."""
    from sklearn.decomposition import PCA
    from sklearn.linear_model import SGDClassifier
    from sklearn.metrics import log_loss
    from sklearn.pipeline import make_pipeline

    def objective(trial: Any) -> float:
        descent = SGDClassifier(
            "log_loss",
            penalty="elasticnet",
            alpha=trial.suggest_float("alpha", 1e-6, 1, log=True),
            l1_ratio=trial.suggest_float("l1_ratio", 0, 1),
            learning_rate=trial.suggest_categorical("schedule", ["constant", "invscaling"]),
            eta0=trial.suggest_float("eta0", 1e-4, 3, log=True),
            max_iter=trial.suggest_int("epochs", 2, 30, log=True),
            tol=None,
            random_state=0,
        )
        model = make_pipeline(PCA(trial.suggest_int("components", 2, 64), random_state=0), descent)
        training, (images, labels) = _digits(task)
        return log_loss(labels, model.fit(*training).predict_proba(images))

    return objective


MADE_UP, REAL = (bowl, branches, ripples, unrelated), (svm, logistic)
