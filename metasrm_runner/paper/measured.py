"""The figures' numbers, in the form that the claims ask for.

Every quantity here is a `jackknifed` array: its estimate, followed by the estimate without each
seed in turn. So a claim can combine quantities by ordinary arithmetic, and the result still has a
paired interval.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, reduce

import numpy as np

from metasrm_runner.core.numerics.arrays import Floats, Ints
from metasrm_runner.results.analysis.comparison import Panel, panels_of
from metasrm_runner.results.analysis.metrics import measure
from metasrm_runner.results.analysis.settings import is_learner, show
from metasrm_runner.results.analysis.statistics import jackknifed
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.series import Series

BEST_OF = "alg.explore_share"  # f-metaSRM's curve is the lowest over this key, which is m₀/m


class NotMeasuredError(LookupError):
    """The results lack a curve that a claim is about."""


class PanelNumbers:
    """The numbers of one panel of a figure.

    Its methods take an algorithm by its option name, such as "fmeta", which stands for the curve
    that the figure draws. Settings may follow the name, as in "fmeta alg.explore_share=1". That
    picks the configuration with those settings, whether it is drawn or not.

    Args:
        panel: the panel's curves.
        seeds: the seeds to use, which all figures of a claim have.
        undrawn: the ids of the configurations that the figure's picture leaves out.
        rule: the rule that learners are judged by, if it is not the one that they ran with.
    """

    def __init__(
        self, panel: Panel, seeds: Ints, undrawn: Collection[str], rule: str | None
    ) -> None:
        self._panel = panel
        self._seeds = seeds
        self._undrawn = undrawn
        self._rule = rule
        self._cached_sums: dict[str, Floats] = {}
        self._cached_members: dict[str, list[Series]] = {}

    @property
    def record(self) -> Record:
        return self._panel.curves[0].record

    @property
    def name(self) -> str:
        features = f"d = {self.record.features}, " if self.record.features else ""
        return f"{self.record.env_label}, {features}K = {self.record.arms}"

    @property
    def dim(self) -> int:
        """The number of features, or of arms if there are no features."""
        return self.record.dim

    def label(self, alg: str) -> str:
        return self._members(alg)[0].record.label

    def regret(self, alg: str, start: float = 0, stop: float = 1) -> Floats:
        """Return a curve's regret per task between two shares of the tasks, over at least one task.

        f-metaSRM's curve is, at each task, that of the m₀ with the lowest regret so far.
        """
        tasks = self.record.tasks
        first = min(round(start * tasks), tasks - 1)
        last = max(round(stop * tasks), first + 1)
        regret_between = self._regret_so_far(alg, last) - self._regret_so_far(alg, first)
        return jackknifed(regret_between / (last - first))

    def prior_error(self, alg: str) -> Floats:
        """Return how far the last prior's mean is from the true one, in lengths of the true one."""
        (oracle,) = self._members("oracle")
        measured_errors = self._best(alg).prior_error(oracle)
        true_prior = oracle.learned_prior()
        if measured_errors is None or true_prior is None:
            raise NotMeasuredError("It needs the figure's priors.parquet.")
        error_seeds, errors = measured_errors
        oracle_seeds, true_means, _ = true_prior
        lengths = np.linalg.norm(true_means, axis=1)
        mean_error = jackknifed(errors[np.isin(error_seeds, self._seeds)])
        return mean_error / jackknifed(lengths[np.isin(oracle_seeds, self._seeds)])

    def one_curve(self, alg: str) -> str:
        """Return the name of an algorithm at the one m₀ that is best over all tasks.

        The point-wise best curve changes its m₀ on the way, so its shape is that of no algorithm.
        """
        share = self._best(alg).record.settings.get(BEST_OF)
        return alg if share is None else f"{alg} {BEST_OF}={show(share)}"

    def _regret_so_far(self, alg: str, tasks: int) -> Floats:
        """Return each seed's regret over the first tasks, for the member that is then lowest."""
        by_member = [self._running_sums(member)[:, tasks] for member in self._members(alg)]
        return min(by_member, key=np.sum)

    def _running_sums(self, series: Series) -> Floats:
        """Return each seed's expected regret summed over the first 0, 1, ..., m tasks."""
        config_id = series.record.config_id
        if config_id not in self._cached_sums:
            seeds, regret = measure(series, rule=self._rule or series.record.rule)
            sums = regret[np.isin(seeds, self._seeds)].cumsum(axis=1)
            self._cached_sums[config_id] = np.pad(sums, ((0, 0), (1, 0)))
        return self._cached_sums[config_id]

    def _best(self, alg: str) -> Series:
        """Return the member of an algorithm's curve with the lowest regret over all tasks."""
        return min(self._members(alg), key=lambda member: self._running_sums(member)[:, -1].sum())

    def _members(self, name: str) -> list[Series]:
        """Return the configurations behind the one curve that a name picks."""
        if name not in self._cached_members:
            self._cached_members[name] = self._find_members(name)
        return self._cached_members[name]

    def _find_members(self, name: str) -> list[Series]:
        matching_curves, drawn_curves = [], []
        for curve in self._panel.curves:
            members = [member for member in curve.members if _has_name(member.record, name)]
            drawn = [member for member in members if member.record.config_id not in self._undrawn]
            if members:
                matching_curves.append(members)
            if drawn:
                drawn_curves.append(drawn)
        curves = drawn_curves or matching_curves
        if len(curves) != 1 or any(member.record.shortfall for member in curves[0]):
            raise NotMeasuredError(f"It needs one complete curve of alg={name} in each panel.")
        return curves[0]


def _has_name(record: Record, name: str) -> bool:
    """Return whether a configuration is the option, and has the settings, that a name gives."""
    alg, *wanted_settings = name.split()
    if record.alg != alg:
        return False
    settings = {f"{key}={show(value)}" for key, value in record.settings.items()}
    return settings.issuperset(wanted_settings)


class Figures:
    """The results of all figures.

    Args:
        results: each figure's configurations, by the figure's name.
        undrawn: for each figure, the ids of the configurations that its picture leaves out.
        rule: the rule that learners are judged by, if it is not the one that they ran with.
    """

    def __init__(
        self,
        results: Mapping[str, Sequence[Series]],
        undrawn: Mapping[str, Collection[str]] | None = None,
        rule: str | None = None,
    ) -> None:
        self._results = results
        self._undrawn = undrawn or {}
        self._rule = rule
        self._cached_panels: dict[tuple[str, bytes], list[PanelNumbers]] = {}

    @cached_property
    def on_final_guess(self) -> Figures:
        """The same results, with each learner judged on the arm that it believes best."""
        return Figures(self._results, self._undrawn, "posterior_mean")

    def panels(self, name: str) -> list[PanelNumbers]:
        """Return the panels of one figure."""
        return self.together(name)[0]

    def together(self, *names: str) -> list[list[PanelNumbers]]:
        """Return the panels of each of several figures, on the seeds that the figures share."""
        seeds = self._shared_seeds(names)
        return [self._panels_on(name, seeds) for name in names]

    def _shared_seeds(self, names: Sequence[str]) -> Ints:
        """Return the seeds that some figures share, or raise if the figures cannot be compared."""
        for name in names:
            if name not in self._results:
                raise NotMeasuredError(f"It needs the figure {name}.")
        listed = " and ".join(names)
        firsts = [self._results[name][0].record for name in names]
        if len({(record.settings.get("env.noise_sd"), record.rounds) for record in firsts}) > 1:
            raise NotMeasuredError(f"{listed} were made with different σ or n.")
        records = [series.record for name in names for series in self._results[name]]
        if len({record.rule for record in records if is_learner(record)}) > 1:
            raise NotMeasuredError(f"{listed} must be judged by one rule.")
        seeds: Ints = reduce(np.intersect1d, (np.arange(*record.asked[0]) for record in firsts))
        if len(seeds) == 0:
            raise NotMeasuredError(f"{listed} have no seed in common.")
        return seeds

    def _panels_on(self, name: str, seeds: Ints) -> list[PanelNumbers]:
        key = name, seeds.tobytes()
        if key not in self._cached_panels:
            undrawn = self._undrawn.get(name, ())
            self._cached_panels[key] = [
                PanelNumbers(panel, seeds, undrawn, self._rule)
                for panel in panels_of(self._results[name], BEST_OF)
            ]
        return self._cached_panels[key]
