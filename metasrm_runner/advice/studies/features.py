"""Optuna's terms in the advice's: parameters as arms with features, and studies as a history."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metasrm_runner.advice.history import History, StatedMetric
from metasrm_runner.advice.learned import Geometry
from metasrm_runner.advice.rows import Rows
from metasrm_runner.advice.studies.axes import Axis, NumberAxis, axis_of
from metasrm_runner.advice.studies.space import Distributions, Params
from metasrm_runner.advice.studies.trials import StudyRecord
from metasrm_runner.tables.settings import Settings

# Candidates are draws from ranges, so the model must expect near twins among them.
# Each trial has new candidates, whose cost grows as the square of the arms that are fitted.
_GEOMETRY = Geometry(is_continuum=True, most_fitted=300)
_EXACT_REWARDS = StatedMetric(sign=1, noise_sd=0, trials=None)


class TrialArm(NamedTuple):
    """The arm that stands for one setting of the parameters."""

    name: str
    settings: Settings


@dataclass(frozen=True)
class Features:
    """The parameters that describe an arm, each with the distribution that scales its values."""

    distributions: Distributions
    # The parameters that always apply now, but that some earlier study did not have.
    missing_from_earlier: frozenset[str]

    def arm(self, params: Params) -> TrialArm:
        """Return the arm for some parameters.

        The advice breaks ties by the order of the names. A name therefore starts with a checksum,
        so that ties favour no corner of the space.
        """
        settings = tuple(
            axis.feature(params[name]) if name in params else None
            for name, axis in self._axes.items()
        )
        text = repr(settings)
        return TrialArm(f"{zlib.crc32(text.encode()):08x} {text}", settings)

    def history(self, studies: Sequence[StudyRecord]) -> History:
        """Return a history with a task for each study."""
        tasks: list[int] = []
        arms: list[TrialArm] = []
        rewards: list[float] = []
        for task, study in enumerate(studies):
            if not study.has_succeeded or study.parameter_names.isdisjoint(self._axes):
                continue
            stand_ins = self._stand_ins(study)
            for result in study.results:
                tasks.append(task)
                arms.append(self.arm(stand_ins | result.params))
                rewards.append(result.reward)

        settings = {arm.name: arm.settings for arm in arms}
        names = sorted(settings)
        numbers = {name: number for number, name in enumerate(names)}
        rows = Rows(
            tasks=np.array(tasks, np.int64),
            arms=np.array([numbers[arm.name] for arm in arms], np.int64),
            rewards=np.array(rewards, float),
        )
        return History(
            tasks=[str(task) for task in range(len(studies))],
            arms=names,
            rows=rows.in_order(),
            metric=_EXACT_REWARDS,
            features=list(self._axes),
            settings=settings,
            geometry=_GEOMETRY,
        )

    def _stand_ins(self, study: StudyRecord) -> Params:
        """Return the middle of the range for each numeric parameter that a study did not have."""
        stand_ins = {}
        for name in self.missing_from_earlier - study.parameter_names:
            axis = self._axes[name]
            if isinstance(axis, NumberAxis):
                stand_ins[name] = axis.values(np.array([0.5]))[0]
        return stand_ins

    @cached_property
    def _axes(self) -> dict[str, Axis]:
        return {name: axis_of(distribution) for name, distribution in self.distributions.items()}
