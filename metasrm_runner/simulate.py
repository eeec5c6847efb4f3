"""The loop over tasks: Algorithms 1 and 2 of Azizi et al. (arXiv 2202.12888), "the paper".

    Q, P*       the meta-prior, and the true prior that is drawn from it
    m, n, K     the number of tasks, of rounds in each, and of arms
    μ_s         the parameter of task s, which is drawn from P*
    Q_s, P_s    the meta-posterior before task s, and the prior that the task starts from
    ρ_s         the distribution of the arm that is recommended after task s

A *block* of S random seeds is simulated at once, so the first axis of every array is the seeds.
What the paper calls `alg` is our `base`. Our `alg` is the meta-learner around it, or a baseline.
"""

from collections.abc import Sequence

from metasrm_runner.core.agent import Agent
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.held_out import play_with_history
from metasrm_runner.core.interface.task import Task
from metasrm_runner.core.played import Played
from metasrm_runner.core.scoring import Columns, side_by_side
from metasrm_runner.core.waves import play_in_waves
from metasrm_runner.core.world import World


def simulate(experiment: Experiment, seeds: Sequence[int]) -> Columns:
    """Return the result columns, each (S, m), the last prior as `prior_*`, and any trace."""
    world = World(experiment, seeds)  # P* ~ Q
    agent = world.new_agent()  # which is told Q
    if world.problem.history:
        results = play_with_history(world, agent, play_task)
    elif world.horizon.parallel > 1:
        results = play_in_waves(world, agent, play_task)
    else:
        results = play_in_turn(world, agent)
    return results | world.prior_columns(agent.prior())  # P_{m+1}


def play_in_turn(world: World, agent: Agent) -> Columns:
    """Play the m tasks one after another, and learn from each, as the paper does."""
    results = []
    for task in world.tasks():  # μ_s ~ P*
        played = play_task(world, agent, task)
        results.append(world.score(played))  # an arm drawn from ρ_s, and its simple regret
        agent.update(played.evidence)  # Q_{s+1}, in Algorithm 1
    return side_by_side(results)


def play_task(world: World, agent: Agent, task: Task) -> Played:
    """Spend the n rounds of one task."""
    bandit = world.bandit(task)
    explored_rounds = agent.explore(task, bandit)  # in Algorithm 2
    prior = agent.prior()  # P_s
    estimates = agent.run_base(bandit, prior, world.rng.base)  # the paper's alg
    return Played(task, bandit.evidence(), estimates, prior, explored_rounds)
