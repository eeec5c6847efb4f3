"""Small plug-ins, and a small comparison to pass them to."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.testing import assert_frame_equal

import metasrm_runner as ms

SMALL = {"seeds": 4, "horizon.tasks": 3, "horizon.rounds": 12, "jobs": 1}


def compare(settings=(), **keys):
    return ms.compare(SMALL | dict(settings) | keys)


@dataclass
class Constant(ms.Baseline):
    arm: int

    def identify(self, bandit, rng):
        bandit.pull(np.full((bandit.seeds, bandit.rounds_left), self.arm))
        return np.tile(np.arange(bandit.problem.arms) == self.arm, (bandit.seeds, 1))


class Bayesian(ms.MetaLearner):
    def start(self, briefing):
        self.belief = briefing.meta_prior

    def prior(self):
        return self.belief.marginal()

    def update(self, evidence):
        self.belief = self.belief.given(evidence)


def test_compare_gives_the_commands_rows_summary_and_priors_and_writes_nothing(run):
    results = compare({"env.dim": [2, 3]}, env="linear", alg=["bmeta", "sh"])
    assert not list(Path().iterdir())
    rows = run("env.dim=2,3", "env=linear", "alg=bmeta,sh", "output_dir=out")
    assert_frame_equal(results.rows, rows)
    assert_frame_equal(results.priors, pd.read_parquet("out/priors.parquet"))
    assert_frame_equal(
        results.summary, pd.read_csv("out/summary.csv", dtype=results.summary.dtypes.to_dict())
    )
