"""A figure's numbers, as claims ask for them: each is a `jackknifed` array over seeds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.analysis.comparison import Panel, panels_of
from metasrm_runner.results.analysis.metrics import measure
from metasrm_runner.results.analysis.statistics import jackknifed
from metasrm_runner.results.store.reading import Series
from metasrm_runner.results.store.record import Record

BEST_OF = "alg.explore_share"


class NotMeasuredError(LookupError):
    """The results lack a curve that a claim is about."""


@dataclass(frozen=True)
class Measured:
    """The numbers of one panel of a figure, on the seeds that all the figures share."""

    panel: Panel
    seeds: Ints  # that all the figures share
    _sums: dict[tuple[str, str], Floats] = field(default_factory=dict)

    @property
    def record(self) -> Record:
        return self.panel.curves[0].record

    @property
    def name(self) -> str:
        size = f"d = {self.record.features}, " if self.record.features else ""
        return f"{self.record.env_label}, {size}K = {self.record.arms}"

    @property
    def dim(self) -> int:
        return self.record.dim

    def label(self, alg: str) -> str:
        return self._members(alg)[0].record.label

    def regret(
        self, alg: str, start: float = 0, stop: float = 1, rule: str | None = None
    ) -> Floats:
        """Return the regret per task between two shares of the tasks, from the curve that is drawn.

        For f-metaSRM that curve is the lowest at each task over m₀. "fmeta@1" is m₀ = m alone.
        """
        tasks = self.record.tasks
        first = min(round(start * tasks), tasks - 1)
        last = max(round(stop * tasks), first + 1)
        sums = [self._cumulative(each, rule) for each in self._members(alg)]
        before, after = (min((each[:, s] for each in sums), key=np.sum) for s in (first, last))
        return jackknifed((after - before) / (last - first))

    def prior_error(self, alg: str) -> Floats:
        """Return how far the last prior's mean is from the true one, in lengths of the true one."""
        (oracle,) = self._members("oracle")
        members = self._members(alg)
        totals = [self._cumulative(each)[:, -1].sum() for each in members]
        best = members[np.argmin(totals)]
        if (errors := best.prior_error(oracle)) is None or (true := oracle.learned_prior()) is None:
            raise NotMeasuredError("It needs the figure's priors.parquet.")
        lengths = np.linalg.norm(true[1], axis=1)[np.isin(true[0], self.seeds)]
        return jackknifed(errors[1][np.isin(errors[0], self.seeds)]) / jackknifed(lengths)

    def _cumulative(self, series: Series, rule: str | None = None) -> Floats:
        """Return each seed's expected regret summed over the first 0, 1, ..., m tasks."""
        rule = rule or series.record.rule
        if (key := (series.record.config_id, rule)) not in self._sums:
            seeds, regret = measure(series, rule=rule)
            sums = regret[np.isin(seeds, self.seeds)].cumsum(axis=1)
            self._sums[key] = np.pad(sums, ((0, 0), (1, 0)))
        return self._sums[key]

    def _members(self, name: str) -> list[Series]:
        """Return the configurations behind the curve of an algorithm, such as "fmeta@1"."""
        alg, _, share = name.partition("@")
        curves = [curve for curve in self.panel.curves if curve.record.alg == alg]
        members = [
            each
            for curve in curves
            for each in curve.members
            if not share or each.record.settings[BEST_OF] == float(share)
        ]
        if len(curves) != 1 or not members or any(each.record.shortfall for each in members):
            wanted = f"alg={alg} {BEST_OF}={share}" if share else f"alg={alg}"
            raise NotMeasuredError(f"It needs one complete curve of {wanted} in each panel.")
        return members


class Figures:
    """The results of all figures. Call it with a figure's name to get that figure's panels."""

    def __init__(self, results: Mapping[str, Sequence[Series]]) -> None:
        self._results = results
        self._panels: dict[Any, list[Measured]] = {}

    def __call__(self, name: str) -> list[Measured]:
        return self.together(name)[0]

    def together(self, *names: str) -> list[list[Measured]]:
        """Return several figures' panels on the seeds that they share.

        The figures must have the same noise and the same number of rounds.
        """
        for name in names:
            if name not in self._results:
                raise NotMeasuredError(f"It needs the figure {name}.")
        records = [self._results[name][0].record for name in names]
        if len({(each.settings.get("env.noise_sd"), each.rounds) for each in records}) > 1:
            raise NotMeasuredError(f"{' and '.join(names)} were made with different σ or n.")
        if len({s.record.rule for name in names for s in self._results[name] if s.record.base}) > 1:
            raise NotMeasuredError(f"{' and '.join(names)} must be judged by one rule.")
        seeds = reduce(np.intersect1d, (np.arange(*each.asked[0]) for each in records))
        if not len(seeds):
            raise NotMeasuredError(f"{' and '.join(names)} have no seed in common.")
        for name in names:
            if (key := (name, seeds.tobytes())) not in self._panels:
                self._panels[key] = [
                    Measured(each, seeds) for each in panels_of(self._results[name], BEST_OF)
                ]
        return [self._panels[name, seeds.tobytes()] for name in names]
