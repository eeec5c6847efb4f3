"""Planning the runs behind each figure, from its YAML file and the command's overrides."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from metasrm_runner.core.errors import ConfigError, MissingDataError
from metasrm_runner.core.schema import checked
from metasrm_runner.core.scoring import RULES
from metasrm_runner.core.system import split_command
from metasrm_runner.results.analysis.curves import resolve_view
from metasrm_runner.results.analysis.growth import check_growth
from metasrm_runner.results.analysis.metrics import METRICS
from metasrm_runner.results.analysis.selection import check_names, without_unmatched_names
from metasrm_runner.results.analysis.view import FigureView, View
from metasrm_runner.results.store.record import Record
from metasrm_runner.runner.config import figure_files
from metasrm_runner.runner.config.expand import Point, Sweeper
from metasrm_runner.runner.config.hydra_adapter.yaml_source import load_yaml
from metasrm_runner.runner.config.overrides import Override
from metasrm_runner.runner.config.plan import Plan, options_of, plan_points
from metasrm_runner.runner.config.request import Request, key_of
from metasrm_runner.runner.config.top_level_keys import RunSettings
from metasrm_runner.runner.config.unknown_keys import check_keys


@dataclass(frozen=True)
class FigurePlan:
    """One figure: how it is drawn, and the runs that it needs."""

    name: str
    view: FigureView
    plan: Plan


@dataclass(frozen=True)
class FigurePlans:
    """All the figures of one command."""

    figures: list[FigurePlan]
    unmade: dict[str, str]  # by name, why a figure cannot be made
    options: RunSettings
    has_users_files: bool  # whether any was given by its path. The report then has no others


@dataclass(frozen=True, kw_only=True)
class _FigureKeys(FigureView):
    """The keys of a figure's YAML file.

    Here `undrawn` holds further sweeps. The view that is stored has their configurations' ids.
    """

    sweeps: list[str]  # each as it would be typed after metasrm-run


@dataclass(frozen=True)
class _Definition:
    """A figure's file, read and expanded into the points of its sweeps."""

    name: str
    file: Path
    view: FigureView
    drawn: list[Point]  # with the command's overrides
    undrawn: list[Point]  # likewise; only verdicts and further pictures need these
    as_written: list[Point]  # all of them, without the command's overrides


def plan_figures(request: Request) -> FigurePlans:
    """Return a plan for each figure that was asked for, or for all if none was named.

    An override applies wherever its key exists. Curves that it makes impossible are left out.
    """
    overrides = [word for word in request.arguments if "=" in word]
    words = [word for word in request.arguments if "=" not in word]
    paths = [word for word in words if figure_files.is_path(word)]
    users_files = figure_files.files_at(paths)
    config_dirs = [*request.config_dirs, *figure_files.config_dirs_of(list(users_files.values()))]
    config_dirs = list(dict.fromkeys(config_dirs))
    sweeper = Sweeper(replace(request, arguments=overrides, config_dirs=config_dirs))

    names = [word for word in words if word not in paths]
    if not words:
        names = list(sweeper.search_path.options("figure"))
    names, added_by_paper = figure_files.expand_paper(names, sweeper.search_path)
    files = {name: figure_files.find_figure(name, sweeper.search_path) for name in names}
    definitions = [
        _define(name, file, sweeper, with_further_pictures=name not in added_by_paper)
        for name, file in (files | users_files).items()
    ]
    all_points = [point for figure in definitions for point in figure.drawn + figure.undrawn]
    check_keys(sweeper, all_points, sweeper.overrides)

    figures, unmade = [], {}
    for definition in sorted(definitions, key=lambda figure: figure.view.order):
        try:
            plan = plan_points(sweeper, definition.drawn + definition.undrawn, skip_unworkable=True)
        except MissingDataError as error:
            unmade[definition.name] = str(error)
            continue
        if not plan.configurations:
            unmade[definition.name] = " ".join(plan.skipped)
            continue
        view = _view_for_plan(definition, plan, sweeper)
        if any(key_of(override) == "metric" for override in overrides):
            view = _with_metric(view, plan.options.metric)
        figures.append(FigurePlan(definition.name, view, plan))
    if not figures:
        raise ConfigError("\n".join(dict.fromkeys(unmade.values())))
    return FigurePlans(figures, unmade, options_of(all_points[0].tree), bool(users_files))


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    """Put the file's name before the message of any mistake that is found in it."""
    try:
        yield
    except ValueError as error:  # a ConfigError, or the shell's quotes in a sweep
        raise ConfigError(f"{file}: {error}") from None


def _define(name: str, file: Path, sweeper: Sweeper, with_further_pictures: bool) -> _Definition:
    """Read and check a figure's file, and expand its sweeps."""
    content: Any = OmegaConf.to_container(load_yaml(file))
    with _blaming(file):
        keys = checked(_FigureKeys, content, "")
        drawn_sweeps = [sweeper.parse(split_command(line)) for line in keys.pop("sweeps")]
        undrawn_sweeps = [sweeper.parse(split_command(line)) for line in keys.pop("undrawn") or []]
        view = FigureView(**keys)
        _check_view(view)
        drawn = _expand(drawn_sweeps, sweeper, must_know_keys=True)
        undrawn = _expand(undrawn_sweeps, sweeper, must_know_keys=True)
    as_written = drawn + undrawn
    if sweeper.overrides:
        drawn = _expand([[*sweep, *sweeper.overrides] for sweep in drawn_sweeps], sweeper)
        undrawn = _expand([[*sweep, *sweeper.overrides] for sweep in undrawn_sweeps], sweeper)

    title = view.title or name
    if view.in_paper:
        title = f"Figure {view.in_paper}. {title}"
    view = replace(view, title=title, rule=_rule(view, as_written, drawn + undrawn))
    if "metric" not in content:  # a sweep may set the top-level key instead
        view = _with_metric(view, options_of(as_written[0].tree).metric)
    if not with_further_pictures:
        view = replace(view, also=None)
    return _Definition(name, file, view, drawn, undrawn, as_written)


def _expand(
    sweeps: Sequence[Sequence[Override]], sweeper: Sweeper, must_know_keys: bool = False
) -> list[Point]:
    """Return the points of some sweeps.

    With `must_know_keys`, a key that no point of its sweep takes is refused. That suits a file's
    keys, but not the command's overrides, each of which may be meant for another figure.
    """
    all_points = []
    for sweep in sweeps:
        points = sweeper.expand(sweep)
        if must_know_keys:
            check_keys(sweeper, points)
        all_points += points
    return all_points


def _check_view(view: FigureView) -> None:
    """Raise a ConfigError for a mistake in a view that shows without knowing the runs."""
    for name, changes in (view.also or {}).items():
        if not re.fullmatch(r"\w+", str(name)) or not isinstance(changes, dict):
            raise ConfigError(
                "also must map plain names to changes, as in {late: {kind: per_task}}"
            )
        checked(View, changes, f"also.{name}.")
    if view.best_of and not view.best_of.startswith(("alg.", "base.")):
        raise ConfigError(f"best_of must be a key of alg or base, got {view.best_of}")
    for picture in _pictures(view):
        if picture.styles:
            from metasrm_runner.results.plotting.user_styles import check_styles

            check_styles(picture.styles)


def _pictures(view: FigureView) -> list[FigureView]:
    """Return the view of each of a figure's pictures."""
    return [view, *(view.changed(changes) for changes in (view.also or {}).values())]


def _rule(view: FigureView, as_written: list[Point], overridden: list[Point]) -> Any:
    """Return the rule to draw, or None for the rule that each configuration runs with.

    That is the file's rule, unless the command overrides `recommend`. Then a file that has a rule
    gets the command's, provided that the command names exactly one.
    """
    rules = {point.tree.get("recommend") for point in overridden}
    if rules == {point.tree.get("recommend") for point in as_written}:
        return view.rule
    if view.rule and len(rules) == 1 and rules <= set(RULES):
        return rules.pop()
    return None


def _with_metric(view: FigureView, metric: str) -> FigureView:
    """Return the view of another metric, as far as its pictures can show that one."""
    if metric == view.metric or (view.kind == "growth" and METRICS[metric].is_share):
        return view
    if metric != "regret" and view.also:  # only regret is stored under each rule
        also = {name: changes for name, changes in view.also.items() if not changes.get("rule")}
        view = replace(view, also=also)
    return view.changed({"metric": metric})


def _view_for_plan(definition: _Definition, plan: Plan, sweeper: Sweeper) -> FigureView:
    """Check a figure's view against the planned runs, and return it as it is to be stored."""
    records = _records(plan)
    view = definition.view
    with _blaming(definition.file):
        for picture in _pictures(view):
            _check_x_axis(picture, records)
        try:
            _check_names(view, records)
        except ConfigError:
            # An override may have removed an algorithm that the file names, which is no mistake.
            as_written = plan_points(sweeper, definition.as_written, skip_unworkable=True)
            _check_names(view, records + _records(as_written))
            view = without_unmatched_names(records, view)
    if definition.undrawn:
        drawn = _records(plan_points(sweeper, definition.drawn, skip_unworkable=True))
        drawn_ids = {record.config_id for record in drawn}
        undrawn = [record.config_id for record in records if record.config_id not in drawn_ids]
        view = replace(view, undrawn=undrawn or None)
    return view


def _check_names(view: FigureView, records: list[Record]) -> None:
    for picture in _pictures(view):
        check_names(records, picture)


def _check_x_axis(view: FigureView, records: list[Record]) -> None:
    """Raise a ConfigError if a picture could not be drawn against the key that it names."""
    if view.kind == "growth":
        check_growth(records, view)
    elif view.against:
        resolve_view(replace(view, kind="final"), records)


def _records(plan: Plan) -> list[Record]:
    return [configuration.record for configuration in plan.configurations]
