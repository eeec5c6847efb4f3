"""The loop over tasks: Algorithms 1 and 2 of the paper, for a block of seeds at once."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from metasrm_runner.core.beliefs import Evidence
from metasrm_runner.core.interface.algorithm import BaseAlgorithm
from metasrm_runner.core.interface.bandit import Bandit
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.learner import Briefing
from metasrm_runner.core.interface.noise import assumed_noise_sd
from metasrm_runner.core.interface.problem import Horizon
from metasrm_runner.core.interface.referee import Referee
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.numerics.arrays import Floats, batch
from metasrm_runner.core.numerics.random import Random, spawn
from metasrm_runner.core.scoring import Columns, score, side_by_side
from metasrm_runner.core.trace import of_prior, of_pulls
from metasrm_runner.core.with_history import play_with_history

LARGEST_KEPT_COVARIANCE = 100


@dataclass(frozen=True)
class Experiment:
    """An environment and an algorithm, with the horizon and the rule that they run under."""

    env: Environment
    alg: Any  # a MetaLearner; or a Baseline, if there is no base
    base: BaseAlgorithm | None
    horizon: Horizon
    rule: str
    has_plugins: bool = False
    traced: range = range(0)  # the seeds that are recorded in full, which changes no row


def simulate(experiment: Experiment, seeds: Sequence[int]) -> dict[str, Any]:
    """Return the result columns, each (S, m), and the prior learned by the end as `prior_*`.

    If all the seeds are traced, `pulls_*` have their pulls, and `learning_*` each task's prior.
    """
    is_traced = all(seed in experiment.traced for seed in seeds)
    env, horizon, problem = experiment.env, experiment.horizon, experiment.env.problem()
    alg, base = copy.deepcopy((experiment.alg, experiment.base))
    referee = Referee(problem, horizon, len(seeds), experiment.has_plugins)
    # A stream for each purpose: whatever an algorithm draws, it meets the same tasks and noise.
    prior_rng, task_rng, reward_rng, meta_rng, base_rng, rule_rng = spawn(seeds, 6)

    meta_prior = env.meta_prior()  # Q
    noise_sd = assumed_noise_sd(problem, referee.prior(meta_prior.marginal(), env.meta_prior))
    true_prior = env.true_prior(prior_rng)  # P* ~ Q
    if base is not None:
        told = referee.prior(true_prior, env.true_prior) if alg.is_oracle else None
        alg.start(Briefing(problem, horizon, meta_prior, told, meta_rng))

    def play(alg: Any, task: Task, base_rng: Random, rule_rng: Random) -> tuple[Evidence, Columns]:
        bandit = Bandit(task, problem, horizon.rounds, reward_rng, noise_sd)
        traced: Columns = {}
        if base is None:
            estimates = referee.finish(env, bandit, alg.identify(bandit, base_rng), alg.identify)
        else:
            if alg.is_oracle:
                alg.reveal_task_prior(task.prior)
            alg.explore(bandit)  # Algorithm 2 only
            prior = referee.prior(alg.prior(), alg.prior)  # P_s
            if is_traced:
                truth = true_prior if task.prior is None else task.prior
                traced = of_prior(prior, truth, (len(seeds), problem.dim))
            with referee.lending(prior):
                estimates = base.play(bandit, prior, base_rng)
            estimates = referee.finish(env, bandit, estimates, base.play)
        evidence = bandit.evidence()
        if is_traced:
            traced |= of_pulls(task, evidence)
        return evidence, score(task, evidence, estimates, experiment.rule, rule_rng) | traced

    def play_held_out(student: Any, task: Task) -> Columns | None:
        """Play a task with a learner that has studied all the others, or skip it without one."""
        rngs = [rng.fork() if alg.skips_unplayed_tasks else rng for rng in (base_rng, rule_rng)]
        if student is None:
            task.payouts(horizon.rounds, reward_rng)  # so that later tasks keep their noise
            return None
        return play(student, task, *rngs)[1]

    if problem.history:
        order = task_rng.permutation(problem.tasks or 0)[:, : horizon.tasks]
        results = play_with_history(env, alg, play_held_out, order, noise_sd, shared=[meta_rng])
    else:
        played = []
        for task in referee.tasks(env, env.tasks(true_prior, horizon.rounds, task_rng)):  # μ_s ~ P*
            evidence, columns = play(alg, task, base_rng, rule_rng)
            if base is not None:
                alg.update(evidence)  # Q_{s+1}
            played.append(columns)
        results = side_by_side(played)
    if base is not None:
        results |= _describe(referee.prior(alg.prior(), alg.prior), len(seeds), problem.dim)
    return results


def _describe(prior: Any, seeds: int, dim: int) -> dict[str, Floats]:
    """Return the learned prior as the arrays that priors.parquet keeps."""
    summary = {"prior_mean": batch(prior.mean, seeds, dim), "prior_sd": batch(prior.sd, seeds, dim)}
    if dim > LARGEST_KEPT_COVARIANCE:
        return summary
    if (covariance := getattr(prior, "covariance", None)) is not None:
        summary["prior_covariance"] = batch(covariance, seeds, dim, dim)
    return summary
