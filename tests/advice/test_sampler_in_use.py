"""optuna_sampler as Optuna's users run it: with pruners, constraints, threads and odd spaces."""

import contextlib
import importlib
import re
import threading
import time
from types import SimpleNamespace

import numpy as np
import optuna
import pytest
from optuna.samplers import PartialFixedSampler, RandomSampler
from threadpoolctl import threadpool_info, threadpool_limits

import metasrm_runner as ms
from metasrm_runner.advice.live_task import LiveTask
from metasrm_runner.advice.studies import sampler as internals
from metasrm_runner.advice.studies.acquisition import Acquisition
from metasrm_runner.advice.studies.trials import TrialResult
from metasrm_runner.core.numerics import threads
from metasrm_runner.core.numerics.threads import one_thread
from tests.advice.test_sampler import at_random, bowl, optimised
from tests.support import ROOT, command

pytestmark = [
    pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning"),
    pytest.mark.filterwarnings("ignore:Choices for a categorical"),
]

if importlib.util.find_spec("optuna.testing.pytest_samplers"):
    from optuna.testing.pytest_samplers import BasicSamplerTestCase

    @pytest.mark.filterwarnings("ignore")
    class TestOptunasOwnCases(BasicSamplerTestCase):
        @pytest.fixture
        def sampler(self):
            return ms.optuna_sampler


def settings_of(study):
    return [repr(sorted(trial.params.items())) for trial in study.trials]


@pytest.mark.parametrize("pruner", ["HyperbandPruner", "SuccessiveHalvingPruner"])
def test_under_a_pruner_it_is_no_random_search(pruner):
    def objective(trial):
        loss = bowl(trial)
        for step in range(27):
            trial.report(loss + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    keys = {"max_resource": 27} if pruner == "HyperbandPruner" else {}
    pruner = getattr(optuna.pruners, pruner)(min_resource=1, **keys)
    study = optuna.create_study(study_name="s", sampler=ms.optuna_sampler(), pruner=pruner)
    study.optimize(objective, 30)
    assert study.best_value < optimised(bowl, 300).best_value


def constrained(trial):
    loss = bowl(trial, 0.9)
    trial.set_constraint("x", trial.params["x"] - 1 / 3)
    return loss


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_constraints_are_heeded_here_and_in_earlier_studies():
    study = optimised(constrained, 30, ms.optuna_sampler())
    assert sum(trial.params["x"] <= 1 / 3 for trial in study.trials) > 10  # as at random
    earlier = [at_random(constrained, seed) for seed in range(3)]
    assert optimised(constrained, 1, ms.optuna_sampler(earlier)).trials[0].params["x"] < 0.4


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_a_small_feasible_region_is_found_by_breaking_the_constraint_less():
    def objective(trial):
        trial.set_constraint("near", bowl(trial, 0.2) - 0.01)  # one random trial in 240
        return trial.params["x"]

    assert bowl(optimised(objective, 30, ms.optuna_sampler()).best_trial, 0.2) <= 0.01


def test_threads_that_pause_between_two_parameters_try_different_settings():
    def objective(trial):
        x = trial.suggest_int("x", 0, 9)
        time.sleep(0.05)
        return (x - 7) ** 2 + (trial.suggest_int("y", 0, 9) - 2) ** 2

    sampler = ms.optuna_sampler([at_random(lambda t: sum(t.suggest_int(n, 0, 9) for n in "xy"), 0)])
    assert len(set(settings_of(optimised(objective, 12, sampler, n_jobs=4)))) == 12


def test_another_worker_sees_the_plan_of_a_trial_that_has_only_begun():
    earlier, storage = [at_random(bowl, 0)], optuna.storages.InMemoryStorage()
    keys = {"study_name": "s", "storage": storage, "load_if_exists": True}
    studies = [optuna.create_study(sampler=ms.optuna_sampler(earlier), **keys) for _ in range(4)]
    trials = [study.ask() for study in studies]
    for name in "xyz":
        for trial in trials:
            trial.suggest_float(name, 0, 1)
    assert len(set(settings_of(studies[0]))) == 4


@pytest.mark.parametrize("fixed", [{}, {"a": 0}, {"b": 1}, {"c": 2}])
@pytest.mark.parametrize("seed", range(2))
def test_no_setting_is_repeated_from_the_first_trial_on(fixed, seed):
    def objective(trial):
        return (
            sum(trial.suggest_int(name, 0, 2) for name in "abc")
            if fixed
            else trial.suggest_int("a", 1, 9)
        )

    sampler = PartialFixedSampler(fixed, ms.optuna_sampler(seed=seed))
    assert len(set(settings_of(optimised(objective, 9, sampler)))) == 9


def test_lists_and_dicts_can_be_choices():
    def objective(trial):
        layers = trial.suggest_categorical("layers", [[8], [8, 8], [64, 8]])
        return len(layers) + trial.suggest_categorical("keys", [{"a": 1}, {"a": 0}, {}]).get("a", 2)

    study = optimised(objective, 9, ms.optuna_sampler(at_random(objective, 0, trials=5)))
    assert study.best_params == {"layers": [8], "keys": {"a": 0}}


def test_the_widest_range_of_integers_is_not_passed():
    seen = []

    def objective(trial):
        seen.append(trial.suggest_int("n", 0, 2**63 - 1))
        return -seen[-1] / 2**63

    optimised(objective, 12, ms.optuna_sampler())
    assert 2**63 - 2**53 < max(seen) < 2**63


def test_losses_of_any_size_are_results():
    study = optimised(lambda trial: 1e40 * (1 + bowl(trial)), 30, ms.optuna_sampler())
    assert bowl(study.best_trial) < optimised(bowl, 300, RandomSampler(0)).best_value


def test_an_old_optuna_is_named_as_the_cause(monkeypatch):
    monkeypatch.setattr(optuna, "__version__", "2.10.1")
    with pytest.raises(ms.ConfigError, match=r"Optuna 4 or later, and 2\.10\.1"):
        ms.optuna_sampler()


@pytest.fixture(params=["as installed", "as in threadpoolctl 3.5"])
def blas_threads(request, monkeypatch):
    """Later versions let one thread alone set a limit. In 3.5, any sets it for the process."""

    if request.param == "as installed":
        return lambda: [pool["num_threads"] for pool in threadpool_info()]
    process = SimpleNamespace(threads=2)

    class Limit(contextlib.AbstractContextManager):
        def __init__(self, limits):
            self.before, process.threads = process.threads, limits

        def restore_original_limits(self, *error):
            process.threads = self.before

        __exit__ = restore_original_limits

    monkeypatch.setattr(threads, "ThreadpoolController", lambda: SimpleNamespace(limit=Limit))
    return lambda: process.threads


def test_blas_is_left_as_it_was_found_though_the_first_thread_in_leaves_first(blas_threads):
    entered, left = threading.Event(), threading.Event()

    def second():
        with one_thread():
            entered.set()
            left.wait()

    with one_thread():  # so that every pool is loaded
        pass
    with threadpool_limits(2, "blas"):
        before, thread = blas_threads(), threading.Thread(target=second)
        with one_thread():
            thread.start()
            entered.wait()
        left.set()
        thread.join()
        assert blas_threads() == before


def test_half_of_a_long_studys_trials_leave_the_history_out(monkeypatch):
    used, choice = [], Acquisition.choose

    def note(acquisition, history, *rest):
        used.append(not history.is_empty)
        return choice(acquisition, history, *rest)

    monkeypatch.setattr(Acquisition, "choose", note)
    study = at_random(bowl, 0, trials=36)
    study.sampler = ms.optuna_sampler(at_random(bowl, 1))
    study.optimize(bowl, 12)
    assert (sum(used[:4]), sum(used[4:])) == (4, 4)


def test_a_long_study_is_known_by_its_best_trials_and_others_of_every_kind():
    ended = [
        TrialResult({}, float(reward)) for reward in np.random.default_rng(0).permutation(1000)
    ]
    kept = sorted(reward for _, reward in internals._thinned(ended, np.random.default_rng(0)))
    assert kept[70:] == list(range(930, 1000))
    assert np.mean(kept[:70]) == pytest.approx(465, abs=120)


def test_every_other_trial_goes_where_the_model_is_least_sure():
    study = optimised(bowl, 40, ms.optuna_sampler())
    points = np.array([[*trial.params.values()] for trial in study.trials])
    gaps = [np.linalg.norm(points[:t] - points[t], axis=1).min() for t in range(20, 40)]
    assert np.median(gaps[1::2]) > 2 * np.median(gaps[::2])


@pytest.mark.parametrize(("history", "doubts"), [(0.7, False), (0.05, True), (None, True)])
def test_the_first_trials_follow_a_history_only_if_it_fits(history, doubts, monkeypatch):
    shares, ask = [], LiveTask.ask

    def note(task, count, pending, among=True):
        shares.append(np.mean(among))
        return ask(task, count, pending, among)

    earlier = [at_random(lambda trial: bowl(trial, history), seed) for seed in range(3) if history]
    study = at_random(bowl, 9, trials=9)
    study.sampler = ms.optuna_sampler(earlier)
    monkeypatch.setattr(LiveTask, "ask", note)
    study.optimize(bowl, 1)
    assert shares == [pytest.approx(0.5 if doubts else 1, abs=0.05)]


def test_the_manuals_recipe_for_hydras_sweeper_runs():
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper", reason="it needs Hydra 1.4")
    page = (ROOT / "docs" / "optuna.md").read_text(encoding="utf-8")
    for line in re.findall(r"^python (examples/hydra_sweeper.*)", page, re.MULTILINE):
        script, *arguments = line.split()
        assert command("python", ROOT / script, *arguments).returncode == 0
    study = optuna.load_study(study_name="wine", storage="sqlite:///studies.db")
    assert "metasrm_runner:plan" in study.trials[0].system_attrs


def test_numeric_choices_beyond_those_of_the_earlier_studies_are_told_apart():
    def objective(sizes):
        return lambda trial: abs(np.log2(trial.suggest_categorical("size", sizes)) - 7)

    earlier = at_random(objective([16, 32]), 0, trials=6)
    sizes = [4, 8, 16, 32, 64, 128, 256]
    study = optimised(objective(sizes), 7, ms.optuna_sampler(earlier))
    assert sorted(trial.params["size"] for trial in study.trials) == sizes
    study.optimize(objective(sizes), 4)  # with nothing new to try, it repeats the best
    assert {trial.params["size"] for trial in study.trials[7:]} == {128}
