"""The settings that the advice chooses among: some anywhere, and more near the best so far."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from metasrm_runner.advice.studies.space import Axis, Params, Space

_ANYWHERE, _NEAR_OWN, _NEAR_EARLIER = 100, 120, 60
_LEAST_STEP, _MOST_STEP = 0.005, 0.3  # as shares of each range
_MOVED = 0.6  # the chance that a step moves a parameter


def candidates(
    space: Space,
    fixed: Params,
    own_best: Sequence[Params],
    earlier_best: Sequence[Params],
    generator: np.random.Generator,
) -> list[Params]:
    """Return settings that have the `fixed` values. Each list of the best has its best first."""
    axes = {name: Axis(each) for name, each in space.distributions.items()}

    def places(settings: Sequence[Params]) -> np.ndarray:
        rows = [
            [axis.place(each[n]) if n in each else np.nan for n, axis in axes.items()]
            for each in settings
        ]
        return np.array(rows).reshape(len(settings), len(axes))

    def near(centres: np.ndarray, count: int) -> np.ndarray:
        if not len(centres):
            return np.full((count, len(axes)), np.nan)
        starts = centres[(len(centres) * generator.random(count) ** 3).astype(int)]
        sizes = _LEAST_STEP * (_MOST_STEP / _LEAST_STEP) ** generator.random((count, 1))
        steps = (
            sizes * generator.normal(size=starts.shape) * (generator.random(starts.shape) < _MOVED)
        )
        # A choice has no neighbours, and whole numbers may have few, so these sometimes jump.
        is_choice = [bool(axis.choices) for axis in axes.values()]
        jumps = generator.random(starts.shape) < 0.3 / len(axes)
        return np.where(jumps, np.nan, np.clip(starts + np.where(is_choice, 0, steps), 0, 1))

    earlier = places(earlier_best)
    points = np.concatenate(
        [
            earlier,
            near(earlier, _NEAR_EARLIER),
            near(places(own_best), _NEAR_OWN),
            near(earlier[:0], _ANYWHERE),
        ]
    )
    points = np.where(np.isnan(points), generator.random(points.shape), points)
    columns = [axis.values(column) for axis, column in zip(axes.values(), points.T, strict=True)]
    return [
        space.settled(dict(zip(axes, row, strict=True)), fixed)
        for row in zip(*columns, strict=True)
    ]
