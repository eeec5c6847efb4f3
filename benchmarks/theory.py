"""The paper's explicit bounds beside what is measured: python -m benchmarks.theory"""

import numpy as np
from scipy.stats import norm

import metasrm_runner as ms

SEEDS = 1000
ARMS, TASKS, ROUNDS, NOISE_SD, TASK_SD, META_SD = 8, 200, 100, 10.0, 0.1, 1.0  # the defaults


def ucb_bound(delta: float) -> float:
    """The last line of the proof for BayesUCB, with its undefined η infinite, its best case."""
    noise, task, meta = NOISE_SD**2, TASK_SD**2, META_SD**2
    c1, c2 = (variance / np.log1p(variance / noise) for variance in (meta + task, task))
    width = 4 * np.sqrt(np.log(4 * ARMS / delta) * ARMS / 2 / ROUNDS)
    of_prior = c1 * TASKS * np.log1p(TASKS * ROUNDS * meta / (ROUNDS * task + noise))
    of_task = c2 * np.log1p(ROUNDS * task / noise)
    rest = delta / 2 * np.sqrt(TASKS / ROUNDS * ARMS * (meta + task))
    return width * (np.sqrt(of_prior) + (TASKS + np.sqrt(TASKS)) * np.sqrt(of_task)) + rest


def total_variation(tasks: int) -> np.ndarray:
    """Between f-metaSRM's prior after so many tasks and the true one, for each seed."""
    settings = {"horizon.tasks": tasks, "horizon.rounds": ARMS, "alg.explore_share": 1}
    priors = ms.compare(settings, alg=["fmeta", "oracle"], seeds=SEEDS).priors
    estimate, truth = (
        each.pivot(index="seed", columns="index", values="mean")
        for _, each in priors.groupby("label")
    )
    return 2 * norm.cdf(np.linalg.norm(estimate - truth, axis=1) / (2 * TASK_SD)) - 1


def main() -> None:
    print(f"BayesUCB's bound at its best δ: {min(map(ucb_bound, np.linspace(0.01, 1, 100))):,.0f}")
    print(ms.compare(alg=["bmeta", "random"], base="ucb", seeds=SEEDS))
    delta, epsilon = 0.05, 0.1  # the arms are the basis, so λ_d = 1; and σ_i² = σ² + σ₀²
    variances = ARMS * (NOISE_SD**2 + TASK_SD**2)
    enough = int(
        np.ceil((ARMS * np.log(2 / delta) * variances / (2 * TASK_SD * epsilon**4)) ** (1 / 3))
    )
    distances = total_variation(enough)
    print(f"m₀ = {enough:,} is to give TV ≤ {epsilon} with probability {1 - delta}.")
    print(
        f"{np.sum(distances <= epsilon)} of {SEEDS:,} seeds have it; the least TV is "
        f"{distances.min():.2f}."
    )
    distances = total_variation(TASKS)
    print(f"After {TASKS} tasks the least 2n·TV is {2 * ROUNDS * distances.min():.0f}.")


if __name__ == "__main__":
    main()
