"""Regret summed over tasks, against runs of the authors' code (Azizimj/Meta-SRM at e2fa599)."""

import numpy as np
import pytest

import metasrm_runner as ms
from tests.support import simulated

SEEDS = 2000
# For each algorithm: mean and standard error under `proportional`, then under `most_pulled`.
# Their Gaussian bandit opens each task by pulling every arm once.
MEASURED = {
    ("env=gaussian base.warmup=true env.arms=8 env.noise_sd=1", 20, 20): {
        "oracle": (11.6244, 0.1004, 0.1486, 0.0084),
        "agnostic": (17.4723, 0.1103, 4.7409, 0.0582),
        "bmeta": (12.5059, 0.0936, 0.8256, 0.0262),
        "misbmeta": (15.8715, 0.1506, 5.2143, 0.1892),
        "metats": (13.5568, 0.1096, 3.3265, 0.045),
    },
    ("env=gaussian base.warmup=true env.arms=4 env.noise_sd=10", 20, 100): {
        "oracle": (1.019, 0.0158, 0.1036, 0.0108),
        "agnostic": (18.3241, 0.3448, 12.6989, 0.2386),
        "bmeta": (7.875, 0.0526, 3.8795, 0.0627),
        "misbmeta": (16.1221, 0.5487, 11.1911, 0.562),
        "metats": (9.0887, 0.1807, 8.5743, 0.1886),
    },
    ("env=linear env.dim=4 env.arms=20 env.noise_sd=1", 20, 20): {
        "oracle": (0.2993, 0.0101, 0.166, 0.008),
        "agnostic": (13.6987, 0.1017, 5.3624, 0.0775),
        "bmeta": (2.4531, 0.0356, 1.1846, 0.0387),
        "misbmeta": (9.1587, 0.2833, 7.8546, 0.2841),
        "metats": (4.7587, 0.088, 4.6013, 0.0952),
    },
    ("env=linear env.dim=2 env.arms=20 env.noise_sd=10", 10, 100): {
        "oracle": (0.1301, 0.0089, 0.0663, 0.0053),
        "agnostic": (10.0359, 0.2705, 7.2679, 0.213),
        "bmeta": (4.9871, 0.1532, 3.2675, 0.1807),
        "misbmeta": (11.3134, 0.6187, 11.2072, 0.631),
        "metats": (5.8068, 0.2004, 5.8084, 0.2064),
    },
}


@pytest.mark.parametrize(("problem", "alg"), [(p, alg) for p in MEASURED for alg in MEASURED[p]])
def test_regret_is_within_four_standard_errors_of_the_authors(problem, alg):
    env, tasks, rounds = problem
    results = simulated(f"{env} alg={alg} horizon.tasks={tasks} horizon.rounds={rounds}", SEEDS)
    theirs = np.reshape(MEASURED[problem][alg], (2, 2))
    for rule, (mean, se) in zip(("proportional", "most_pulled"), theirs, strict=True):
        totals = results[f"regret_{rule}"].sum(axis=1)
        assert abs(totals.mean() - mean) < 4 * np.hypot(se, totals.std(ddof=1) / np.sqrt(SEEDS))


# With σ = 1, n = 20 and opening pulls. Mean and standard error of the regret of the most pulled arm
# after 5, 10, 15 and 20 rounds, of that summed over all rounds, and of the cumulative regret.
BY_ROUND = {
    (2, "oracle"): [
        (0.0042, 0.0003),
        (0.0032, 0.0003),
        (0.0027, 0.0002),
        (0.0029, 0.0002),
        (1.199, 0.0186),
        (1.2317, 0.0228),
    ],
    (2, "agnostic"): [
        (0.1757, 0.0046),
        (0.0903, 0.0029),
        (0.0564, 0.0021),
        (0.0439, 0.0018),
        (2.9858, 0.0443),
        (3.4592, 0.0377),
    ],
    (8, "oracle"): [
        (1.4079, 0.0119),
        (0.0142, 0.0006),
        (0.0087, 0.0004),
        (0.0076, 0.0004),
        (11.3776, 0.0948),
        (11.4396, 0.0619),
    ],
    (8, "agnostic"): [
        (1.4188, 0.0118),
        (0.6867, 0.0087),
        (0.3405, 0.0057),
        (0.2325, 0.0045),
        (16.2713, 0.1123),
        (17.5553, 0.0813),
    ],
}


@pytest.mark.parametrize(("arms", "alg"), BY_ROUND)
def test_regret_within_a_task_matches_the_authors_code(arms, alg):
    keys = ["+experiment=authors_code", f"env.arms={arms}", f"alg={alg}", "horizon.tasks=1"]
    sizes = ["horizon.rounds=20", "seeds=8000", "trace=8000", "plot=false", "jobs=1"]
    ms.run([*keys, *sizes, "output_dir=out"])
    pulls = ms.Results.load("out").pulls
    most, proportional = (
        pulls.pivot(index="seed", columns="round", values=f"regret_{rule}")
        for rule in ("most_pulled", "proportional")
    )
    ours = [*(most[each] for each in (5, 10, 15, 20)), most.sum(axis=1), 20 * proportional[20]]
    for values, (mean, se) in zip(ours, BY_ROUND[arms, alg], strict=True):
        assert abs(values.mean() - mean) < 4 * np.hypot(values.sem(), se)
