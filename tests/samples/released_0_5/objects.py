"""Objects as users of f77a2f2 pass them to `compare`."""

import numpy as np

import metasrm_runner as ms
from tests.samples.released_0_3.objects import Keeping

CALLS = {
    "a binary problem as an argument": lambda: {"alg": Keeping(ms.Problem(3, 0.5, binary=True))},
    "a warning's class as an argument": lambda: {"alg": Keeping(ms.AdviceWarning)},
    "a meta-prior as an argument": lambda: {
        "alg": Keeping(ms.GaussianMetaPrior(*[ms.Gaussian(np.zeros(2), 1.0)] * 2))
    },
}
