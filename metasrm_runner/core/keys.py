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

Count = Annotated[int, Between(1, math.inf, "at least 1")]  # env.arms
Index = Annotated[int, Between(0, 2**62, "from 0 to 2^62")]  # first_seed
Real = Annotated[float, Between(-LARGEST, LARGEST, "from -1e30 to 1e30")]  # env.noise_sd
Scale = Annotated[float, Between(0, LARGEST, "from 0 to 1e30")]  # env.noise_sd
Positive = Annotated[float, Between(SMALLEST, LARGEST, "positive (1e-30 to 1e30)")]
Share = Annotated[float, Between(0, 1, "from 0 to 1")]  # which may be 0, unlike a Probability
Probability = Annotated[float, Between(SMALLEST, 1, "above 0 and at most 1")]
