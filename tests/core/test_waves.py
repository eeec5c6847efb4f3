import copy
import itertools
import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import metasrm_runner as ms
from metasrm_runner.core.world import World
from metasrm_runner.runner.config.limits import bytes_per_seed
from metasrm_runner.simulate import simulate
from tests import textbook
from tests.support import PLUGINS, TABLE, assert_same_rows, experiment, plan, simulated

TASKS, ROUNDS, NOISE_SD, TASK_SD = 5, 7, 0.7, 0.4
SMALL = f"horizon.tasks={TASKS} horizon.rounds={ROUNDS} env.noise_sd={NOISE_SD}"
SHARING = "horizon.parallel=3 horizon.share_every=2"


def traced(settings, seeds=2, **parts):
    chosen = experiment(f"{settings} trace={seeds}")
    chosen = replace(chosen, has_plugins=bool(parts), **parts)
    return simulate(chosen, range(seeds))


def arms_on_offer(settings):
    """Seed 0's vectors, (m, n, K, d)."""
    world = World(experiment(settings), range(1))
    shape = ROUNDS, world.problem.arms, world.problem.dim
    vectors = [
        np.eye(shape[1]) if task.features is None else task.features[0] for task in world.tasks()
    ]
    return np.array([np.broadcast_to(task, shape) for task in vectors])


@pytest.mark.parametrize("env", ["gaussian env.arms=3", "linear env.dim=2", "contextual env.dim=2"])
@pytest.mark.parametrize(("parallel", "share_every"), [(3, None), (3, 1), (2, 3), (9, 2)])
def test_each_pull_follows_from_the_exact_posterior_given_the_pulls_shared_so_far(
    env, parallel, share_every
):
    waves = f"horizon.parallel={parallel} horizon.share_every={share_every or 'null'}"
    settings = f"env={env} env.task_sd={TASK_SD} base=ucb base.scale=0.2 {SMALL} {waves}"
    columns, arms = traced(settings, seeds=1), arms_on_offer(settings)
    pulls, rewards = columns["pulls_arm"][0], columns["pulls_reward"][0]
    pulled = np.take_along_axis(arms, pulls[..., None, None], axis=2)[:, :, 0]

    def posterior_of_arms(task, t, own_pulls):
        seen = textbook.pulls_seen(TASKS, ROUNDS, parallel, share_every, task, t)
        seen[task] = own_pulls
        mean, covariance = textbook.hierarchical_posterior(
            task, pulled, rewards, seen, TASK_SD, NOISE_SD
        )
        return arms[task, t] @ mean, arms[task, t] @ covariance @ arms[task, t].T

    world = World(experiment(settings), range(1))
    for task, truth in enumerate(world.tasks()):
        true_means = np.broadcast_to(truth.means[0], arms.shape[1:3])
        for t in range(ROUNDS):
            scores = textbook.ucb_scores(*posterior_of_arms(task, t, t), NOISE_SD, 0.05, 0.2)
            assert scores[pulls[task, t]] == pytest.approx(scores.max(), rel=1e-7)

            means, _ = posterior_of_arms(task, t, t + 1)  # as the trace has it after that pull
            gaps = true_means[t].max() - true_means[t][means > means.max() - 1e-10]
            assert_allclose(columns["pulls_regret_posterior_mean"][0, task, t], gaps.mean())


class NotingBeliefs(ms.BaseAlgorithm):
    """Pulls at random, and notes the first seed's belief each time that it is called."""

    is_anytime = True
    beliefs = None  # a list that the test puts on the class, which copies share

    def play(self, bandit, prior, rng):
        shape = bandit.seeds, bandit.problem.dim
        self.beliefs.append([np.broadcast_to(row, shape)[0] for row in (prior.mean, prior.sd)])
        bandit.pull(rng.integers(bandit.problem.arms, bandit.rounds_left))
        return bandit.expected_rewards(prior)


@pytest.mark.parametrize("env", ["gaussian env.arms=3", "linear env.dim=2", "contextual env.dim=2"])
def test_a_task_resumes_from_its_exact_posterior_in_the_joint_model_of_all_tasks(env, monkeypatch):
    monkeypatch.setattr(NotingBeliefs, "beliefs", [])
    settings = f"env={env} env.task_sd={TASK_SD} {SMALL} {SHARING}"
    columns = traced(settings, seeds=1, base=NotingBeliefs())
    pulls, rewards = columns["pulls_arm"][0], columns["pulls_reward"][0]
    pulled = np.take_along_axis(arms_on_offer(settings), pulls[..., None, None], axis=2)[:, :, 0]
    expected = []
    for wave in ([0, 1, 2], [3, 4]):
        for t, task in itertools.product(range(0, ROUNDS, 2), wave):
            seen = textbook.pulls_seen(TASKS, ROUNDS, 3, 2, task, t)
            mean, covariance = textbook.hierarchical_posterior(
                task, pulled, rewards, seen, TASK_SD, NOISE_SD
            )
            expected.append([mean, np.sqrt(np.diag(covariance))])
    assert_allclose(NotingBeliefs.beliefs, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("parallel", "share_every", "mean", "standard_error"),
    [
        (10, "null", 9.203, 0.025),
        (10, 5, 5.01, 0.02),
        (10, 1, 3.567, 0.025),
        (40, "null", 32.809, 0.116),
        (40, 5, 13.7, 0.055),
        (40, 1, 4.992, 0.02),
    ],
)
def test_thompson_sampling_has_the_regret_of_a_simulation_in_plain_numpy(
    parallel, share_every, mean, standard_error
):
    """Those figures are over 4,000 seeds of a program that shares no code with this one."""
    waves = f"horizon.parallel={parallel} horizon.share_every={share_every}"
    columns = simulated(f"env.noise_sd=1 horizon.tasks=40 horizon.rounds=20 {waves}", 300)
    totals = columns["regret_proportional"].sum(axis=1)
    assert abs(totals.mean() - mean) < 4 * np.hypot(standard_error, totals.std() / np.sqrt(300))


@pytest.mark.parametrize("waves", ["horizon.parallel=3", SHARING])
def test_a_seed_meets_the_same_tasks_and_noise_as_in_turn(waves):
    in_turn, in_waves = traced(SMALL), traced(f"{SMALL} {waves}")
    assert (in_turn["pulls_arm"] != in_waves["pulls_arm"]).any()
    assert_array_equal(in_turn["pulls_best_mean"], in_waves["pulls_best_mean"])
    noises = [run["pulls_reward"] - run["pulls_true_mean"] for run in (in_turn, in_waves)]
    assert_allclose(*noises, atol=1e-12)


@pytest.mark.parametrize("base", ["ts", "ucb", "kg", "toptwo", "ttts"])
@pytest.mark.parametrize("warmup", [False, True])
def test_pauses_alone_change_no_pull(base, warmup):
    """With no doubt about θ*, a new prior is the old one."""
    settings = f"{SMALL} env.arms=3 env.meta_sd=0 base={base} base.warmup={warmup}"
    chosen = experiment(f"{settings} horizon.tasks=1 trace=20")
    paused = replace(chosen, horizon=replace(chosen.horizon, tasks=2, parallel=2, share_every=2))
    paused = replace(paused, base=OnlyFirstTaskDraws(paused.base), has_plugins=True)
    expected, actual = simulate(chosen, range(20)), simulate(paused, range(20))
    assert_array_equal(actual["pulls_arm"][:, 0], expected["pulls_arm"][:, 0])


@dataclass
class OnlyFirstTaskDraws(ms.BaseAlgorithm):
    """Plays as `inner` does, but only the first task that it meets moves the random numbers on."""

    inner: ms.BaseAlgorithm
    first_bandit: list = None
    is_anytime = True

    def rng_for(self, bandit, rng):
        if not self.first_bandit:
            self.first_bandit = [bandit]
        return rng if bandit is self.first_bandit[0] else copy.deepcopy(rng)

    def warm_up(self, bandit, rng):
        return self.inner.warm_up(bandit, self.rng_for(bandit, rng))

    def without_warmup(self):
        return OnlyFirstTaskDraws(self.inner.without_warmup(), self.first_bandit)

    def play(self, bandit, prior, rng):
        return self.inner.play(bandit, prior, self.rng_for(bandit, rng))


class Counting(ms.MetaLearner):
    """Its prior's mean says how many pulls it has seen, plus a draw from its own generator."""

    def start(self, briefing):
        self.seen, self.generators = [], briefing.rng.generators

    def prior(self):
        draws = np.array([generator.random(8) for generator in self.generators])
        return ms.Gaussian(sum(self.seen) + draws, variance=0.0)

    def update(self, evidence):
        self.seen.append(evidence.pulls.shape[1])


class Recording(ms.BaseAlgorithm):
    is_anytime = True
    calls = None  # a list that the test puts on the class, which copies share

    def play(self, bandit, prior, rng):
        self.calls.append((bandit.rounds_left, prior.mean[0, 0]))
        bandit.pull(np.zeros((bandit.seeds, bandit.rounds_left), int))
        return bandit.expected_rewards(prior)


def test_plug_ins_see_each_other_open_task_once_and_the_learner_keeps_only_whole_tasks(monkeypatch):
    monkeypatch.setattr(Recording, "calls", [])
    settings = "horizon.tasks=5 horizon.rounds=5 horizon.parallel=3 horizon.share_every=2"
    columns = traced(settings, alg=Counting(), base=Recording())
    first_wave = [(2, 0)] * 3 + [(2, 2 * 2)] * 3 + [(1, 2 * 4)] * 3
    second_wave = [(2, 15)] * 2 + [(2, 15 + 2)] * 2 + [(1, 15 + 4)] * 2
    assert [(rounds, int(mean)) for rounds, mean in Recording.calls] == first_wave + second_wave
    assert len({mean % 1 for _, mean in Recording.calls}) == 15
    assert_array_equal(columns["prior_mean"].astype(int), 25)


@pytest.mark.parametrize("share_every", ["null", 2])
def test_fmeta_has_its_own_exploration_and_that_of_the_tasks_that_have_shared(
    share_every, monkeypatch
):
    monkeypatch.setattr(Recording, "calls", [])
    settings = "alg=fmeta alg.explore_tasks=4 env.arms=3 horizon.tasks=6 horizon.rounds=6"
    waves = f"horizon.parallel=3 horizon.share_every={share_every}"
    columns = traced(f"{settings} {waves}", base=Recording())
    explored = columns["pulls_reward"][0, :4, 0]  # the first arm's reward in each exploring task
    at_the_start = [*explored[:3], explored.mean(), explored[:3].mean(), explored[:3].mean()]
    assert_allclose(columns["learning_mean"][0, :, 0], at_the_start)
    assert_allclose(columns["prior_mean"][0, 0], explored.mean())
    if share_every == 2:  # the first pause after the three exploring rounds is at round 4
        stretches = [rounds for rounds, _ in Recording.calls]
        assert stretches == [1, 1, 1, 2, 2, 2] + [1, 4, 4, 2, 2, 2]  # noqa: RUF005
        pooled = [mean for _, mean in Recording.calls[3:6]]
        assert_allclose(pooled, explored[:3].mean(), atol=0.01)  # less the task's own pull


def test_every_task_of_fmetas_first_wave_explores():
    settings = "alg=fmeta alg.explore_tasks=1 env.arms=3 horizon=tiny horizon.parallel=4"
    assert plan(settings).configurations[0].record.caveats
    columns = traced(settings)
    opens_with_each_arm = (columns["pulls_arm"][:, :, :3] == [0, 1, 2]).all(axis=(0, 2))
    assert opens_with_each_arm.tolist() == [True] * 4 + [False] * 16


class Overwriting(ms.Environment):
    """Yields the same array again and again, with other numbers in it."""

    def problem(self):
        return ms.Problem(2, 1.0)

    def meta_prior(self):
        return ms.GaussianMetaPrior(ms.Gaussian([0, 0], 1.0), ms.Gaussian([0, 0], 1.0))

    def tasks(self, prior, rounds, rng):
        means = np.zeros((len(rng), 2))
        while True:
            means += 1
            yield ms.Task(means)


def test_open_tasks_keep_their_means_when_the_environment_overwrites_them():
    rewards = traced(f"{SMALL} {SHARING}", env=Overwriting())["pulls_reward"]
    assert_array_equal(rewards[0].T, [[1, 2, 3, 4, 5]] * ROUNDS)


@pytest.mark.parametrize(
    "settings",
    [
        "alg=metats",
        "alg=mismetats env=linear",
        "alg=ebmeta",
        "alg=autometa base=toptwo",
        "alg=fmeta env=bernoulli",
        "alg=bmeta env=bernoulli",
        "alg=fmeta alg.fit_covariance=true env=contextual env.dim=2",
        f"alg=bmeta env=table env.path={TABLE}",
    ],
)
def test_a_seeds_rows_do_not_depend_on_its_block(settings):
    chosen = experiment(f"{settings} horizon.tasks=4 horizon.rounds=6 {SHARING} trace=3")
    together, alone = simulate(chosen, range(3)), simulate(chosen, range(2, 3))
    for name, values in alone.items():
        assert_allclose(values, together[name][2:], rtol=1e-9, atol=1e-12, err_msg=name)


def test_a_run_in_waves_resumes_with_plug_ins(run):
    sweep = ["--config-dir", str(PLUGINS), "alg=forgetful,mixture", "horizon.parallel=2"]
    sweep += ["horizon.share_every=null,5", "trace=1"]
    run(*sweep, "seeds=2", "output_dir=resumed")
    rows = run(*sweep, "output_dir=resumed", "block_size=1")
    assert_same_rows(rows, run(*sweep))
    assert rows.groupby("config_id").simple_regret.sum().nunique() == 4


def test_only_learners_get_other_ids_and_all_share_one_problem():
    sweep = "alg=bmeta,oracle,sh base=ts horizon.parallel=1,4 horizon.share_every=null,2"
    records = [configuration.record for configuration in plan(sweep).configurations]
    assert [record.alg for record in records] == ["bmeta"] * 4 + ["oracle", "sh"]
    assert len({record.problem_id for record in records}) == 1
    in_turn = [c.record.config_id for c in plan("alg=bmeta,oracle,sh").configurations]
    assert [records[place].config_id for place in (0, 4, 5)] == in_turn


def test_a_base_that_cannot_be_interrupted_is_skipped_only_where_tasks_share():
    planned = plan(
        "alg=bmeta,oracle base=ts,bayeselim horizon.parallel=4 horizon.share_every=null,2"
    )
    kept = [(c.record.alg, c.record.base) for c in planned.configurations]
    assert kept.count(("bmeta", "ts")) == 2
    assert kept.count(("bmeta", "bayeselim")) == kept.count(("oracle", "bayeselim")) == 1
    assert "base=bayeselim" in planned.skipped[0]


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ("horizon.parallel=0", "horizon.parallel"),
        ("horizon.share_every=0", "horizon.share_every"),
        (f"{SHARING} base=uniform", "is_anytime"),
        (f"horizon.parallel=2 env=table env.path={TABLE} env.history=true", "env.history"),
        ("horizon.parallel=9000 horizon.tasks=9000 horizon.rounds=90000", "horizon.parallel"),
    ],
)
def test_what_cannot_run_in_waves_is_refused_by_name(settings, named, refusal):
    assert named in refusal(*settings.split())


class OnlyExploring(ms.MetaLearner):
    def start(self, briefing):
        self.marginal = briefing.meta_prior.marginal()

    def explore(self, bandit):
        bandit.pull(np.zeros(bandit.seeds, int))

    def prior(self):
        return self.marginal


def test_a_plug_in_that_only_explores_is_told_what_waves_mean_for_it():
    keys = {"horizon": "tiny", "horizon.parallel": 2, "seeds": 1, "jobs": 1}
    assert "explore()" in str(ms.compare(keys, alg=OnlyExploring()))
    with pytest.raises(ms.ConfigError, match="update"):
        ms.compare(keys | {"horizon.share_every": 2}, alg=OnlyExploring())


@pytest.mark.parametrize(
    "settings",
    [
        "horizon.parallel=30",
        "env=linear env.dim=12 horizon.parallel=30",
        "horizon.parallel=30 horizon.share_every=50",
        "env=contextual horizon.parallel=30 horizon.share_every=50",
        "env=contextual",
    ],
)
def test_the_estimate_of_memory_covers_what_a_wave_takes(settings):
    chosen = experiment(f"{settings} horizon.tasks=30")
    simulate(chosen, range(1))  # compiles
    tracemalloc.start()
    simulate(chosen, range(20))
    peak = tracemalloc.get_traced_memory()[1] / 20
    tracemalloc.stop()
    assert peak < bytes_per_seed(chosen) < 10 * peak
