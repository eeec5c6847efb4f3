"""The candidates among which one trial chooses. They are drawn anew for each trial.

A candidate is a dict of parameters, and is drawn as a point with a position from 0 to 1 on each
parameter's axis. Until the last step, a position of NaN stands for "anywhere".
"""

from collections.abc import Mapping, Sequence

import numpy as np

from metasrm_runner.advice.studies.axes import Axis, CategoryAxis, axis_of
from metasrm_runner.advice.studies.space import Params, Space
from metasrm_runner.core.numerics.arrays import Floats

# How many candidates of each kind are drawn.
_NEAR_EARLIER_BEST = 60
_NEAR_CURRENT_BEST = 120
_ANYWHERE = 100

# A step from a good trial has a log-uniform size, as a share of each parameter's range.
_SMALLEST_STEP = 0.005
_LARGEST_STEP = 0.3
_BIAS_TO_BEST = 3  # half of the steps start from the best eighth of the good trials
_CHANCE_TO_MOVE = 0.6  # for each parameter
_JUMPS_PER_STEP = 0.3  # the expected number of parameters that are drawn anew


def draw_candidates(
    space: Space,
    fixed: Params,
    current_best: Sequence[Params],
    earlier_best: Sequence[Params],
    generator: np.random.Generator,
) -> list[Params]:
    """Return candidates that have the `fixed` values. The first are `earlier_best`, in its order.

    `current_best` has the best parameters of this study and `earlier_best` those of the earlier
    studies, each with the best first.
    """
    axes = {name: axis_of(distribution) for name, distribution in space.distributions.items()}
    earlier_points = _as_points(earlier_best, axes)
    points = np.concatenate(
        [
            earlier_points,
            _draw_near(earlier_points, _NEAR_EARLIER_BEST, axes, generator),
            _draw_near(_as_points(current_best, axes), _NEAR_CURRENT_BEST, axes, generator),
            np.full((_ANYWHERE, len(axes)), np.nan),
        ]
    )
    points = np.where(np.isnan(points), generator.random(points.shape), points)

    columns = [axis.values(points[:, index]) for index, axis in enumerate(axes.values())]
    drawn = [dict(zip(axes, values, strict=True)) for values in zip(*columns, strict=True)]
    return [space.applicable(params, fixed) for params in drawn]


def _as_points(trials: Sequence[Params], axes: Mapping[str, Axis]) -> Floats:
    """Return some trials' parameters as (trials, axes), with NaN for any that a trial lacks."""
    points = np.full((len(trials), len(axes)), np.nan)
    for row, params in enumerate(trials):
        for column, (name, axis) in enumerate(axes.items()):
            if name in params:
                points[row, column] = axis.position(params[name])
    return points


def _draw_near(
    centres: Floats, count: int, axes: Mapping[str, Axis], generator: np.random.Generator
) -> Floats:
    """Return `count` points, each a random step from one of the `centres`, mostly the first."""
    if not len(centres):
        return np.full((count, len(axes)), np.nan)
    chosen = (len(centres) * generator.random(count) ** _BIAS_TO_BEST).astype(int)
    starts = centres[chosen]

    sizes = _SMALLEST_STEP * (_LARGEST_STEP / _SMALLEST_STEP) ** generator.random((count, 1))
    steps = sizes * generator.normal(size=starts.shape)
    steps *= generator.random(starts.shape) < _CHANCE_TO_MOVE
    is_category = [isinstance(axis, CategoryAxis) for axis in axes.values()]
    steps[:, is_category] = 0
    points = np.clip(starts + steps, 0, 1)

    # A category has no neighbours, and an integer may have few, so only a jump can change them.
    jumps = generator.random(starts.shape) < _JUMPS_PER_STEP / len(axes)
    points[jumps] = np.nan
    return points
