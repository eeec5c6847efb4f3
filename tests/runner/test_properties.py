"""Over random settings: valid ones give sound regret, and invalid ones a ConfigError."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metasrm_runner import ConfigError
from metasrm_runner.runner.config.check import UnworkableError
from metasrm_runner.runner.config.search_path import SearchPath
from metasrm_runner.simulate import simulate
from tests.support import SEEDED, TABLE, plan

SCALES = st.sampled_from([0, 1e-30, 1e-9, 1e-3, 0.1, 1, 10, 1e6, 1e30])
SIZES = st.integers(1, 9)
GAUSSIAN = {"noise_sd": SCALES, "task_sd": SCALES, "meta_sd": SCALES}
ENVIRONMENTS = {
    "gaussian": {"arms": SIZES, **GAUSSIAN},
    "linear": {"arms": SIZES, "dim": SIZES, "redraw_arms": st.booleans(), **GAUSSIAN},
    "bernoulli": {"arms": SIZES},
    "correlated_gaussian": {"noise_sd": SCALES, "meta_sd": SCALES},
    "correlated_linear": {"arms": SIZES, "noise_sd": SCALES},
    "table": {"path": st.just(TABLE), "minimize": st.booleans(), **GAUSSIAN},
}
ALGORITHMS = ["alg=fmeta alg.fit_covariance=true"]
ALGORITHMS += [f"{key}={name}" for key in ("alg", "base") for name in SearchPath().options(key)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env", ENVIRONMENTS)
@settings(SEEDED, max_examples=150)
@given(data=st.data())
def test_regret_is_finite_and_not_negative(env, data):
    keys = {f"env.{key}": values for key, values in ENVIRONMENTS[env].items()}
    keys |= {"horizon.tasks": SIZES, "horizon.rounds": st.integers(1, 30)}
    arguments = [f"env={env}", *data.draw(st.sampled_from(ALGORITHMS)).split()]
    keys |= {"base.warmup": st.booleans()} if "base=bayeselim" not in arguments else {}
    chosen = data.draw(st.fixed_dictionaries(keys))
    try:
        (valid,) = plan(arguments + [f"{k}={v}" for k, v in chosen.items()]).configurations
    except ConfigError as error:
        assert isinstance(error, UnworkableError) or "does not have" in str(error)
        return
    for name, values in simulate(valid.experiment, range(3)).items():
        assert np.isfinite(values).all(), name
        assert name.startswith("prior") or (values >= 0).all(), name


KEYS = ["seeds", "jobs", "env.arms", "env.mean", "env.covariance", "env.noise_sd", "horizon.tasks"]
KEYS += ["alg", "alg.label", "recommend", "output_dir", "env", "env.", "base.shots", "~env", "é"]
PIECES = [
    *"[]{}(),:'\"\\$ -.0",
    "1e400",
    "nan",
    "null",
    "${",
    "range(",
    "glob(",
    "choice(",
    "9" * 30,
]


@settings(SEEDED, max_examples=600)
@given(st.sampled_from(KEYS), st.lists(st.sampled_from(PIECES), max_size=6) | st.text(max_size=5))
def test_any_override_is_either_planned_or_explained(key, pieces):
    try:
        assert plan(["env=correlated_linear", f"{key}={''.join(pieces)}"]).configurations
    except ConfigError as error:
        assert key.strip("~.") in str(error)
