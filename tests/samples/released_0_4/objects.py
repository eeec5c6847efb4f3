"""Objects as users of 62a1a53 pass them to `compare`."""

import numpy as np

import metasrm_runner as ms
from tests.samples.released_0_3.objects import Keeping

CALLS = {
    "the sampler as an argument": lambda: {"alg": Keeping(ms.optuna_sampler)},
    "a task as an argument": lambda: {"alg": Keeping(ms.Task(np.eye(2), binary=True))},
    "a problem and a need as arguments": lambda: {
        "alg": [Keeping(ms.Problem(3, 1.0)), Keeping(ms.Need.GAUSSIAN)]
    },
}
