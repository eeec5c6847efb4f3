"""The loop over tasks: Algorithms 1 and 2 of the paper, for a block of seeds at once."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from metasrm_runner.base.algorithm import BaseAlgorithm, Baseline
from metasrm_runner.beliefs import Evidence, Gaussian, Prior
from metasrm_runner.envs.bandit import Bandit
from metasrm_runner.envs.environment import Environment
from metasrm_runner.envs.problem import Horizon
from metasrm_runner.meta.learner import Briefing, MetaLearner
from metasrm_runner.numerics.arrays import Floats, batch, np
from metasrm_runner.numerics.random import spawn
from metasrm_runner.scoring import score

LARGEST_KEPT_COVARIANCE = 100


@dataclass(frozen=True)
class Experiment:
    env: Environment
    alg: MetaLearner | Baseline
    base: BaseAlgorithm | None  # None for a baseline
    horizon: Horizon
    rule: str


def simulate(experiment: Experiment, seeds: Sequence[int]) -> dict[str, Any]:
    """The result columns, each (S, m), and the prior learned by the end, as `prior_*`."""
    env, horizon, problem = experiment.env, experiment.horizon, experiment.env.problem()
    alg, base = copy.deepcopy((experiment.alg, experiment.base))
    # A stream for each purpose: whatever an algorithm draws, it meets the same tasks and noise.
    prior_rng, task_rng, reward_rng, meta_rng, base_rng, rule_rng = spawn(seeds, 6)

    true_prior = env.true_prior(prior_rng)  # P* ~ Q
    tasks = env.tasks(true_prior, horizon.rounds, task_rng)
    if isinstance(alg, MetaLearner):
        told = true_prior if alg.is_oracle else None
        alg.start(Briefing(problem, horizon, env.meta_prior(), told, meta_rng))

    results: dict[str, Any] = {}
    for s, task in zip(range(horizon.tasks), tasks, strict=False):  # μ_s ~ P*
        bandit = Bandit(task, problem, horizon.rounds, reward_rng)
        if isinstance(alg, Baseline):
            estimates = alg.identify(bandit, base_rng)
            evidence = _finish(bandit, estimates)
        else:
            assert base is not None
            alg.explore(bandit)  # Algorithm 2 only
            estimates = base.play(bandit, alg.prior(), base_rng)  # alg(P_s)
            evidence = _finish(bandit, estimates)
            alg.update(evidence)  # Q_{s+1}
        for name, column in score(task, evidence, estimates, experiment.rule, rule_rng).items():
            if s == 0:
                results[name] = np.empty((len(seeds), horizon.tasks), column.dtype)
            results[name][:, s] = column
    if not results or s + 1 < horizon.tasks:
        raise ValueError(f"the environment ran out of tasks before horizon.tasks={horizon.tasks}")
    if not np.isfinite(results["simple_regret"]).all():
        raise ValueError("the environment gave a mean reward that is not finite")
    if isinstance(alg, MetaLearner):
        results |= _describe(alg.prior(), len(seeds), problem.dim)
    return results


def _finish(bandit: Bandit, estimates: Floats) -> Evidence:
    """A task's evidence, once it is sure that the algorithm kept to the rules."""
    if bandit.rounds_left:
        raise ValueError(f"the algorithm left {bandit.rounds_left} rounds unplayed")
    shape = len(bandit._pulls), bandit.problem.arms
    if np.shape(estimates) != shape or np.isnan(estimates).any():
        raise ValueError(f"the algorithm must return a number for each seed and arm, {shape}")
    return bandit._evidence()


def _describe(prior: Prior, seeds: int, dim: int) -> dict[str, Floats]:
    summary = {"prior_mean": batch(prior.mean, seeds, dim), "prior_sd": batch(prior.sd, seeds, dim)}
    if isinstance(prior, Gaussian) and not prior._independent and dim <= LARGEST_KEPT_COVARIANCE:
        summary["prior_covariance"] = batch(prior.covariance, seeds, dim, dim)
    return summary
