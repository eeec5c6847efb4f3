"""A figure's numbers, as claims ask for them: each is a `jackknifed` array over seeds."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.analysis.comparison import Panel, panels_of, show
from metasrm_runner.results.analysis.metrics import measure
from metasrm_runner.results.analysis.statistics import jackknifed
from metasrm_runner.results.store.reading import Series
from metasrm_runner.results.store.record import Record

BEST_OF = "alg.explore_share"


class NotMeasuredError(LookupError):
    """The results lack a curve that a claim is about."""


@dataclass(frozen=True)
class PanelNumbers:
    """The numbers of one panel of a figure, on the seeds that all the figures share."""

    panel: Panel
    seeds: Ints  # that all the figures share
    undrawn: Collection[str]  # the ids of the configurations that its picture leaves out
    rule: str | None  # that learners are judged by, if it is not their own
    _sums: dict[str, Floats] = field(default_factory=dict)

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

    def regret(self, alg: str, start: float = 0, stop: float = 1) -> Floats:
        """Return the regret per task between two shares of the tasks, from the curve that is drawn.

        For f-metaSRM that curve is the lowest at each task over m₀. A name such as
        "fmeta alg.explore_share=1" asks for the configuration with those settings, drawn or not.
        """
        tasks = self.record.tasks
        first = min(round(start * tasks), tasks - 1)
        last = max(round(stop * tasks), first + 1)
        sums = [self._cumulative(each) for each in self._members(alg)]
        before, after = (min((each[:, s] for each in sums), key=np.sum) for s in (first, last))
        return jackknifed((after - before) / (last - first))

    def prior_error(self, alg: str) -> Floats:
        """Return how far the last prior's mean is from the true one, in lengths of the true one."""
        (oracle,) = self._members("oracle")
        best = self._best(alg)
        if (errors := best.prior_error(oracle)) is None or (true := oracle.learned_prior()) is None:
            raise NotMeasuredError("It needs the figure's priors.parquet.")
        lengths = np.linalg.norm(true[1], axis=1)[np.isin(true[0], self.seeds)]
        return jackknifed(errors[1][np.isin(errors[0], self.seeds)]) / jackknifed(lengths)

    def _cumulative(self, series: Series) -> Floats:
        """Return each seed's expected regret summed over the first 0, 1, ..., m tasks."""
        if (key := series.record.config_id) not in self._sums:
            seeds, regret = measure(series, rule=self.rule or series.record.rule)
            sums = regret[np.isin(seeds, self.seeds)].cumsum(axis=1)
            self._sums[key] = np.pad(sums, ((0, 0), (1, 0)))
        return self._sums[key]

    def one_curve(self, alg: str) -> str:
        """Return the name of an algorithm at the one m₀ that is best over all tasks.

        The point-wise best curve changes its m₀ on the way, so its shape is no algorithm's.
        """
        share = self._best(alg).record.settings.get(BEST_OF)
        return alg if share is None else f"{alg} {BEST_OF}={show(share)}"

    def _best(self, alg: str) -> Series:
        return min(self._members(alg), key=lambda each: self._cumulative(each)[:, -1].sum())

    def _members(self, name: str) -> list[Series]:
        """Return the configurations behind an algorithm's curve. Settings may follow its name."""
        alg, *wanted = name.split()

        def fits(record: Record) -> bool:
            settings = (f"{key}={show(value)}" for key, value in record.settings.items())
            return record.alg == alg and {*wanted} <= {*settings}

        curves = [[each for each in c.members if fits(each.record)] for c in self.panel.curves]
        drawn = [[e for e in each if e.record.config_id not in self.undrawn] for each in curves]
        curves = [*filter(None, drawn)] or [*filter(None, curves)]
        if len(curves) != 1 or any(each.record.shortfall for each in curves[0]):
            raise NotMeasuredError(f"It needs one complete curve of alg={name} in each panel.")
        return curves[0]


class Figures:
    """The results of all figures. Call it with a figure's name to get that figure's panels."""

    def __init__(
        self,
        results: Mapping[str, Sequence[Series]],
        undrawn: Mapping[str, Collection[str]] | None = None,
        rule: str | None = None,
    ) -> None:
        self._results, self._undrawn, self._rule = results, undrawn or {}, rule
        self._panels: dict[Any, list[PanelNumbers]] = {}

    @cached_property
    def on_final_guess(self) -> Figures:
        """The same results, with each learner judged on the arm that it believes best."""
        return Figures(self._results, self._undrawn, "posterior_mean")

    def __call__(self, name: str) -> list[PanelNumbers]:
        return self.together(name)[0]

    def together(self, *names: str) -> list[list[PanelNumbers]]:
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
                    PanelNumbers(each, seeds, self._undrawn.get(name, ()), self._rule)
                    for each in panels_of(self._results[name], BEST_OF)
                ]
        return [self._panels[name, seeds.tobytes()] for name in names]
