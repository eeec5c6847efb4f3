"""Simulation alone, on one core: 100 seeds × 200 tasks × 100 rounds unless said otherwise."""

from dataclasses import replace
from functools import partial

import numpy as np

import metasrm_runner as ms
from benchmarks.measure import fastest, simulation
from metasrm_runner.meta.bmeta import BMeta
from metasrm_runner.runner.config.plan import plan_run
from metasrm_runner.runner.config.request import Request
from metasrm_runner.simulate import simulate
from tests import textbook

SEEDS, TASKS, ROUNDS = 100, 200, 100
PROBLEMS = {
    "env.arms=8": (8, None),
    "env=linear env.dim=8": (8, 40),
    "env=linear env.dim=16": (16, 80),
}


def draw_normals(per_task: int) -> None:
    generator, buffer = np.random.default_rng(0), np.empty((SEEDS, per_task))
    for _ in range(TASKS):
        generator.standard_normal(out=buffer)


def normals() -> None:
    """B-metaSRM against only drawing its normals with NumPy, and against the textbook version."""
    for settings, (dim, arms) in PROBLEMS.items():
        in_rounds = ROUNDS * (dim + 1)  # a posterior sample and a reward
        per_task = in_rounds + dim + (arms or 0) * dim  # and the task, and its arms
        one_seed = partial(textbook.bmeta, np.random.default_rng(0), dim, arms, TASKS, ROUNDS)
        ours, floor, plain = fastest(
            simulation(settings), partial(draw_normals, per_task), one_seed, repeats=5
        )
        print(
            f"{settings}: {ours:.2f} s, {ours / floor:.2f}× the normals; "
            f"the textbook version takes {SEEDS * plain / ours:.0f}× as long (one seed × {SEEDS})"
        )


class Hidden:
    """A Gaussian behind a user's class, which the kernel cannot update."""

    def __init__(self, inner: ms.Gaussian) -> None:
        self.inner, self.mean = inner, inner.mean

    sd = property(lambda self: self.inner.sd)

    def given(self, evidence: ms.Evidence) -> "Hidden":
        return Hidden(self.inner.given(evidence))

    def sample(self, rng: ms.Random) -> np.ndarray:
        return self.inner.sample(rng)


class Hiding(BMeta):
    def prior(self) -> ms.Prior:
        return Hidden(super().prior())


class ByHand(ms.BaseAlgorithm):
    """Thompson sampling as a user would write it."""

    def play(self, bandit: ms.Bandit, prior: ms.Prior, rng: ms.Random) -> np.ndarray:
        while bandit.rounds_left:
            prior = prior.given(bandit.pull(prior.sample(rng).argmax(axis=1)))
        return bandit.expected_rewards(prior)


def own_prior() -> None:
    """A prior of a user's class under base=ts, against the kernel and against ts in Python."""
    plain = plan_run(Request()).configurations[0].experiment
    hidden = replace(plain, alg=Hiding(), has_plugins=True)
    runs = (
        partial(simulate, each, range(SEEDS))
        for each in (plain, hidden, replace(hidden, base=ByHand()))
    )
    kernel, ours, by_hand = fastest(*runs, repeats=7)
    print(f"{ours / kernel:.1f}× the kernel, and {ours / by_hand:.2f}× ts written by hand")


def algorithms() -> None:
    """Each algorithm's time over that of B-metaSRM with ts."""
    bases = [f"base={base}" for base in ("ucb", "kg", "toptwo", "ttts", "uniform", "bayeselim")]
    algs = [f"alg={alg}" for alg in ("sh", "sr", "linsh", "lingape", "odlinbai", "fmeta", "ebmeta")]
    for env in ("env=gaussian", "env=linear"):
        others = bases + algs + ["alg=autometa"] * (env == "env=gaussian")
        ts, *times = fastest(*(simulation(f"{env} {each}") for each in ["", *others]))
        print(
            f"{env}:", ", ".join(f"{o} {t / ts:.1f}×" for o, t in zip(others, times, strict=True))
        )


def scaling() -> None:
    """The cost of ten times the seeds, tasks or rounds."""
    cases = [
        (env, key, size)
        for env in ("env=gaussian", "env=linear")
        for key, size in (("seeds", 100), ("horizon.tasks", 200), ("horizon.rounds", 100))
    ]
    for settings, key, size in [*cases, ("alg=ebmeta seeds=50", "horizon.tasks", 200)]:
        small, large = fastest(*(simulation(f"{settings} {key}={n}") for n in (size, 10 * size)))
        print(f"{settings} {key}={size} to {10 * size}: {large / small:.1f}×")
