"""optuna_sampler keeps Optuna's contract, and gains from earlier studies."""

import pickle
import subprocess
import sys

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

import metasrm_runner as ms
from benchmarks.objectives import branches
from metasrm_runner.advice.studies.space import Space
from tests.support import write

optuna.logging.set_verbosity(optuna.logging.ERROR)


def bowl(trial, best=0.7):
    return sum((trial.suggest_float(name, 0, 1) - best) ** 2 for name in "xyz")


def optimised(objective, trials, sampler=None, direction="minimize", **options):
    study = optuna.create_study(
        sampler=sampler or optuna.samplers.RandomSampler(0), direction=direction
    )
    study.optimize(objective, trials, **options)
    return study


def at_random(objective, seed, direction="minimize", trials=40):
    return optimised(objective, trials, optuna.samplers.RandomSampler(seed), direction)


@pytest.fixture(scope="module")
def earlier():
    """Studies of one bowl in other units, of which the second maximises."""
    return [
        at_random(lambda trial: 100 * bowl(trial, 0.68), 0),
        at_random(lambda trial: 5 - bowl(trial, 0.72), 1, "maximize"),
        at_random(bowl, 2),
    ]


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_the_first_trials_are_near_what_earlier_studies_liked(earlier, direction, sign):
    study = optimised(lambda trial: sign * bowl(trial), 3, ms.optuna_sampler(earlier), direction)
    assert sign * study.best_value < 0.03  # one random trial in fifty is


def test_without_a_history_it_far_outdoes_random_search():
    assert optimised(bowl, 30, ms.optuna_sampler()).best_value < optimised(bowl, 300).best_value / 3


def test_a_misleading_history_is_overcome(earlier):
    assert (
        optimised(lambda trial: bowl(trial, 0.15), 30, ms.optuna_sampler(earlier)).best_value < 0.02
    )


def test_every_kind_of_parameter_stays_in_its_distribution():
    def objective(trial):
        layers = trial.suggest_int("layers", 1, 3)
        values = [
            trial.suggest_float("log", 1e-6, 1, log=True),
            trial.suggest_float("stepped", -1, 1, step=0.1),
            trial.suggest_int("even", 2, 20, step=2),
            trial.suggest_int("log int", 1, 1000, log=True),
            trial.suggest_float("single", 3, 3),
            trial.suggest_float("dynamic", 0, layers),
            *(trial.suggest_int(f"units {i}", 4, 64) for i in range(layers)),
        ]
        choice = trial.suggest_categorical("mixed", [None, True, 2, 0.5, "None", float("nan")])
        return float(np.sum(values)) + (choice is not None)

    study = optimised(objective, 15, ms.optuna_sampler([optimised(objective, 20)]))
    for trial in study.trials:  # which Optuna checks
        optuna.trial.create_trial(params=trial.params, distributions=trial.distributions, value=0)
        assert [type(trial.params[name]) for name in ("log", "even", "log int")] == [
            float,
            int,
            int,
        ]
    assert study.best_value < optimised(objective, 15).best_value


def test_the_conditions_of_a_space_are_learned_from_its_trials():
    def objective(trial):
        for layer in range(trial.suggest_int("layers", 1, 3)):
            trial.suggest_int(f"units {layer}", 1, 9)
        return branches(0)(trial)

    space = Space.of_studies([at_random(objective, 0).trials])
    everything = dict.fromkeys(space.distributions, 0.5) | {"optimiser": "sgd"}
    for trial in at_random(objective, 1, trials=20).trials:
        assert space.applicable(everything | trial.params, {}) == trial.params


def test_the_new_space_may_differ_from_the_old(earlier):
    def objective(trial):
        x, new = trial.suggest_float("x", 0.5, 3), trial.suggest_float("new", 1e-3, 1e3, log=True)
        return (x - 0.7) ** 2 + (trial.suggest_int("y", 0, 4) - 1) ** 2 / 9 + np.log10(new) ** 2 / 9

    assert optimised(objective, 25, ms.optuna_sampler(earlier)).best_value < 0.02


@pytest.mark.parametrize("error", [ValueError, optuna.TrialPruned])
def test_it_keeps_away_from_trials_that_fail_or_are_pruned(error):
    def objective(trial):
        loss = bowl(trial, 0.3)
        if trial.params["x"] > 0.5:
            trial.report(-100, 0)
            raise error
        return loss

    study = optimised(objective, 40, ms.optuna_sampler(), catch=ValueError)
    assert sum(trial.state != TrialState.COMPLETE for trial in study.trials[10:]) < 8  # not 15
    assert study.best_value < 0.01


def test_an_enqueued_trial_is_completed_to_suit_its_values():
    def objective(trial):
        return (trial.suggest_float("y", 0, 1) - trial.suggest_float("x", 0, 1)) ** 2

    sampler = ms.optuna_sampler([at_random(objective, 0, trials=80)])
    for x in (0.1, 0.9):
        study = optuna.create_study(sampler=sampler)
        study.enqueue_trial({"x": x})
        study.optimize(objective, 1)
        assert study.best_params == {"x": x, "y": pytest.approx(x, abs=0.15)}


@pytest.mark.parametrize("at_once", [True, False])
def test_trials_that_are_running_are_not_asked_for_again(at_once):
    def choose(trial):
        return trial.suggest_int("n", 0, 9)

    study = optuna.create_study(sampler=ms.optuna_sampler([optimised(choose, 30)]))
    trials = (study.ask() for _ in range(4))
    assert len(set(map(choose, [*trials][::-1] if at_once else trials))) == 4


def test_a_small_space_is_exhausted_before_any_setting_is_repeated():
    def objective(trial):
        return trial.suggest_int("n", 0, 5) + 9 * trial.suggest_categorical("c", [0, 1])

    study = optimised(objective, 14, ms.optuna_sampler([optimised(objective, 6)]))
    assert len({trial.value for trial in study.trials[:12]}) == 12


def test_a_new_sampler_goes_on_just_as_the_old_one_would_have(earlier):
    whole, resumed = (optimised(bowl, count, ms.optuna_sampler(earlier, 3)) for count in (9, 3))
    for sampler in (ms.optuna_sampler(earlier, 3), pickle.loads(pickle.dumps(resumed.sampler))):
        resumed.sampler = sampler
        resumed.optimize(bowl, 3)
    assert [each.params for each in resumed.trials] == [each.params for each in whole.trials]


def test_two_processes_share_a_stored_study_and_it_resumes():
    script = write(
        "worker.py",
        """
        import pathlib, sys, time
        import optuna
        import metasrm_runner as ms

        def objective(trial):
            loss = sum((trial.suggest_float(name, 0, 1) - 0.7) ** 2 for name in "xyz")
            trial.set_user_attr("worker", sys.argv[1])
            pathlib.Path(f"{sys.argv[1]}.started").touch()
            while len(list(pathlib.Path().glob("*.started"))) < 2:
                time.sleep(0.05)
            while trial.user_attrs["worker"] == "killed" and trial.number > 1:
                pathlib.Path("stuck").touch()
                time.sleep(1)
            return loss

        storage = "sqlite:///studies.db"
        sampler = ms.optuna_sampler([optuna.load_study(study_name="old", storage=storage)])
        optuna.load_study(study_name="new", storage=storage, sampler=sampler).optimize(objective, 6)
        """,
    )
    old, new = (
        optuna.create_study(storage="sqlite:///studies.db", study_name=n) for n in ("old", "new")
    )
    old.add_trials(at_random(bowl, 0, trials=25).trials)
    killed, other = (
        subprocess.Popen([sys.executable, script, name]) for name in ("killed", "other")
    )
    assert other.wait(120) == 0
    while not script.with_name("stuck").exists():
        assert killed.poll() is None
    killed.kill()
    killed.wait()
    subprocess.run([sys.executable, script, "resumed"], check=True, timeout=120)
    assert [trial.state for trial in new.trials].count(TrialState.RUNNING) == 1
    assert {trial.user_attrs["worker"] for trial in new.trials} == {"killed", "other", "resumed"}
    assert len({tuple(trial.params.values()) for trial in new.trials}) == len(new.trials) >= 13
    assert new.best_value < 0.02


def test_several_objectives_and_other_things_than_studies_are_refused():
    both = optuna.create_study(directions=["minimize"] * 2, sampler=ms.optuna_sampler())
    with pytest.raises(ms.ConfigError, match="has 2 objectives"):
        both.optimize(lambda trial: (bowl(trial), 0), 1)
    with pytest.raises(ms.ConfigError, match="has 2 objectives"):
        ms.optuna_sampler(both)
    with pytest.raises(ms.ConfigError, match=r"got str.*load_study"):
        ms.optuna_sampler("studies.db")


def test_a_long_study_that_is_known_by_a_sample_still_improves():
    study = optuna.create_study(sampler=ms.optuna_sampler())
    study.add_trials(at_random(bowl, 0, trials=300).trials)
    before = study.best_value
    study.optimize(bowl, 10)
    assert study.best_value < before / 2
