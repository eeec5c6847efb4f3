"""What does each correction of the advice's model earn? python -m benchmarks.corrections FOLDER

It takes each out in turn, and plays the same tasks of real tables as benchmarks/advice.py does.
"""

import sys
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.advice import on_a_table
from benchmarks.tables import tables
from metasrm_runner.advice import learned, live_task
from metasrm_runner.advice.model import constants, earlier
from metasrm_runner.advice.model.links import IDENTITY
from metasrm_runner.advice.rows import Rows

PLAYS = 60  # for each table
WITHOUT = {
    "nothing": [],
    "the link": [(Rows, "links", lambda *_: [IDENTITY])],
    "the rule for outliers": [(constants, "OUTLIER_DEPTHS", (1e200, 2e200))],
    "normal scores": [(earlier, "towards_normal_scores", lambda values, sizes: values)],
    "each arm's usual noise": [(earlier, "fit_arm_noise", lambda cells: 1 + 0 * cells.means[:, 0])],
    "longer tails": [(learned.Learned, "tails", lambda *_: live_task.NORMAL_TAILS)],
}


def played(correction: str, name: str, table: pd.DataFrame) -> pd.DataFrame:
    with ExitStack() as stack:
        for change in WITHOUT[correction]:
            stack.enter_context(patch.object(*change))
        return on_a_table(name, table, PLAYS).assign(without=correction)


if __name__ == "__main__":
    jobs = (delayed(played)(each, *table) for each in WITHOUT for table in tables(sys.argv[1]))
    means = pd.concat(Parallel(-1)(jobs)).groupby(["without", "table"], sort=False).mean()
    logs = np.log(means.regret / means.regret["nothing"]).groupby("without", sort=False)
    summary = means[["stated", "right", "covered"]].groupby("without", sort=False).mean()
    print(summary.assign(regret=np.exp(logs.mean()), se=logs.sem()).round(3).to_string())
