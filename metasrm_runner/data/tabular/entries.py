"""Measurements as they were read: in any order, and perhaps with holes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metasrm_runner.data.tabular.grid import Labels, listed
from metasrm_runner.numerics.arrays import Floats


@dataclass(frozen=True)
class Entries:
    tasks: Labels
    arms: Labels
    rewards: Floats  # NaN where a cell was empty or a run failed: its names still count
    notes: tuple[str, ...] = ()  # how they were read, for the user

    @classmethod
    def joined(cls, parts: Sequence[Entries]) -> Entries:
        def labels(all_parts: list[Labels]) -> Labels:
            starts = np.cumsum([0, *(len(each.names) for each in all_parts)])
            codes = [each.codes + start for each, start in zip(all_parts, starts, strict=False)]
            return Labels.of(
                np.concatenate(codes), (name for each in all_parts for name in each.names)
            )

        return cls(
            labels([part.tasks for part in parts]),
            labels([part.arms for part in parts]),
            np.concatenate([part.rewards for part in parts]),
            tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        )

    def described(self, source: str, reading: str) -> tuple[str, ...]:
        """What was understood, and what was passed over."""
        failed = np.flatnonzero(np.isnan(self.rewards))
        lines = [
            f"{source}: {len(self.rewards) - len(failed):,} measurements of "
            f"{len(self.arms.names):,} "
            f"arms in {len(self.tasks.names):,} tasks, read {reading}.",
            f"  Tasks: {_first_few(sorted(self.tasks.names))}",
            f"  Arms: {_first_few(in_order(self.arms.names))}",
        ]
        if len(failed):
            counts = np.bincount(self.arms.codes[failed])
            worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
            arms = listed([f"{counts[arm]:,} of {self.arms.names[arm]}" for arm in worst])
            lines.append(f"  Dropped {len(failed):,} empty, NA or failed cells: {arms}")
        return *lines, *self.notes


def _first_few(names: list[str]) -> str:
    return listed(names, 4 if sum(map(len, names[:4])) < 120 else 2)


def in_order(arms: Sequence[str]) -> list[str]:
    """The order in which arms are numbered."""
    return sorted(arms, key=lambda name: (name.casefold(), name))
