"""Annotations for numeric keys, with the range that schema.py holds each to."""

import math
from dataclasses import dataclass
from typing import Annotated


@dataclass(frozen=True)
class Between:
    """The closed range that a number must lie in, and how an error message words it."""

    low: float
    high: float
    wording: str


# Scales are squared and divided by one another, which must stay within floating point.
SMALLEST, LARGEST = 1e-30, 1e30

Count = Annotated[int, Between(1, math.inf, "at least 1")]
Index = Annotated[int, Between(0, 2**62, "from 0 to 2^62")]
Real = Annotated[float, Between(-LARGEST, LARGEST, "from -1e30 to 1e30")]
Scale = Annotated[float, Between(0, LARGEST, "from 0 to 1e30")]
Positive = Annotated[float, Between(SMALLEST, LARGEST, "positive (1e-30 to 1e30)")]
Share = Annotated[float, Between(0, 1, "from 0 to 1")]
Probability = Annotated[float, Between(SMALLEST, 1, "above 0 and at most 1")]
