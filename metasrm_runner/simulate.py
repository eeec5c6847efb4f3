"""The loop over tasks: Algorithms 1 and 2 of the paper, for a block of seeds at once."""

from collections.abc import Sequence
from functools import partial

from metasrm_runner.core.experiment import Agent, Experiment, Simulation, play_with_history
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.scoring import Columns, side_by_side
from metasrm_runner.core.trace import Played


def simulate(experiment: Experiment, seeds: Sequence[int]) -> Columns:
    """Return the result columns, each (S, m), the last prior as `prior_*`, and any trace."""
    world = Simulation(experiment, seeds)  # P* ~ Q
    agent = world.agent()  # which is told Q
    if world.problem.history:
        return play_with_history(world, agent, partial(play, world)) | world.describe(agent)

    results = []
    for task in world.tasks():  # μ_s ~ P*
        played = play(world, agent, task)
        results.append(world.score(played))  # an arm drawn from ρ_s, and its simple regret
        agent.update(played.evidence)  # Q_{s+1}, in Algorithm 1
    return side_by_side(results) | world.describe(agent)


def play(world: Simulation, agent: Agent, task: Task) -> Played:
    """Spend the n rounds of one task."""
    bandit = world.bandit(task)
    explored = agent.explore(task, bandit)  # in Algorithm 2
    prior = agent.prior()  # P_s
    estimates = agent.run_base(bandit, prior, world.rng.base)  # the paper's alg
    return Played(task, bandit.evidence(), estimates, prior, explored)
