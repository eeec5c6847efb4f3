"""The types of NumPy masks and indices."""

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.core.numerics.arrays import Ints

Mask = NDArray[np.bool_]
_AxisIndex = int | slice | Ints | Mask | None
Index = _AxisIndex | tuple[_AxisIndex, ...]
