"""Planning the runs behind each figure, from its YAML file and the command's overrides."""

import os
import re
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.errors import ConfigError, MissingDataError
from metasrm_runner.core.schema import checked
from metasrm_runner.core.scoring import RULES
from metasrm_runner.core.system import split_command
from metasrm_runner.results.analysis.view import FigureView, View
from metasrm_runner.runner.config.expand import Point, Sweeper
from metasrm_runner.runner.config.hydra_adapter.yaml_source import load_yaml
from metasrm_runner.runner.config.plan import Plan, options_of, plan_points
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.search_path import SUFFIXES, SearchPath, read_text, yaml_files
from metasrm_runner.runner.config.top_level_keys import Options
from metasrm_runner.runner.config.unknown_keys import check_keys

PAPER = "paper"  # stands for the figures that the paper has


@dataclass(frozen=True, kw_only=True)
class _Definition(FigureView):
    sweeps: list[str]  # each as it would be typed after metasrm-run
    in_paper: int | None = None  # the number of the paper's figure that this is
    # `undrawn` has more sweeps here, which verdicts and further pictures need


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
    unmade: dict[str, str]  # why a figure cannot be made
    options: Options
    are_files: bool  # whether they were given as a user's own files, and so make a report alone


def plan_figures(request: Request) -> FigurePlans:
    """Return a plan for each figure that was asked for.

    An override applies wherever its key exists. Curves that it makes impossible are left out.
    """
    overrides = [word for word in request.arguments if "=" in word]
    words = [word for word in request.arguments if "=" not in word]
    own = _own_files([word for word in words if _is_a_path(word)])
    folders = [str(file.parent.parent) for file in own.values() if file.parent.name == "figure"]
    config_dirs = list(dict.fromkeys([*request.config_dirs, *folders]))
    sweeper = Sweeper(replace(request, arguments=overrides, config_dirs=config_dirs))
    search_path = sweeper.search_path
    options = search_path.options("figure")
    names = [word for word in words if not _is_a_path(word)] if words else list(options)
    papers = []
    if PAPER in names and PAPER not in options:
        ours = SearchPath().options("figure")
        unnamed = (name for name in ours if name not in names)
        papers = [name for name in unnamed if "in_paper" in load_yaml(ours[name])]
        names = [*(name for name in names if name != PAPER), *papers]
    files = {name: search_path.find("figure", name) for name in names} | own
    defined = {name: _define(file, sweeper, name in papers) for name, file in files.items()}
    everywhere = [point for _, drawn, more in defined.values() for point in drawn + more]
    check_keys(sweeper, everywhere, sweeper.overrides)
    figures, unmade = [], {}
    for name, (view, drawn, more) in sorted(defined.items(), key=lambda item: item[1][0].order):
        try:
            plan = plan_points(sweeper, drawn + more, skip_unworkable=True)
        except MissingDataError as error:
            unmade[name] = str(error)
            continue
        if plan.configurations:
            shown = len((plan_points(sweeper, drawn, True) if more else plan).configurations)
            undrawn = [each.record.config_id for each in plan.configurations[shown:]]
            view = replace(view, title=view.title or name, undrawn=undrawn or None)
            figures.append(FigurePlan(name, view, plan))
        else:
            unmade[name] = " ".join(plan.skipped)
    if not figures:
        raise ConfigError("\n".join(dict.fromkeys(unmade.values())))
    return FigurePlans(figures, unmade, options_of(everywhere[0].tree), bool(own))


def _is_a_path(word: str) -> bool:
    if word == PAPER:  # unless a folder of that name has figures of the user's
        texts = map(read_text, yaml_files(Path(PAPER)))
        has_figures = any(re.search(r"^sweeps:", text, re.MULTILINE) for text in texts)
        return has_figures or bool(yaml_files(Path(PAPER, "figure")))
    is_a_file = word.lower().endswith(SUFFIXES) and user_path(word).is_file()
    return is_a_file or "/" in word or os.sep in word


def _own_files(paths: list[str]) -> dict[str, Path]:
    """Return by name the figures' files that were given, or that lie in a folder's figure/."""
    files: dict[str, Path] = {}
    for path in map(user_path, paths):
        folder = path / "figure" if (path / "figure").is_dir() else path
        found = [path] if path.is_file() else yaml_files(folder)
        if not found:
            raise ConfigError(f"{path} is no figure's YAML file, and no folder that holds any")
        for file in map(Path.absolute, found):
            if files.setdefault(file.stem, file) != file:
                raise ConfigError(f"{file} and {files[file.stem]} have one name. Rename one.")
    return files


def _define(
    file: Path, sweeper: Sweeper, as_printed: bool
) -> tuple[FigureView, list[Point], list[Point]]:
    """Return how a figure's file says to draw it, and the points that are drawn and undrawn.

    `as_printed` leaves out the further pictures, which the paper does not have.
    """
    content: Any = OmegaConf.to_container(load_yaml(file))
    try:
        given = checked(_Definition, content, "")
        sweeps, more = given.pop("sweeps"), given.pop("undrawn") or []
        number = given.pop("in_paper")
        view = replace(FigureView(**given), also=None) if as_printed else FigureView(**given)
        view = replace(view, title=f"Figure {number}. {view.title}") if number else view
        for name, changes in (view.also or {}).items():
            if not (re.fullmatch(r"\w+", str(name)) and isinstance(changes, dict)):
                raise ConfigError(
                    "also must map plain names to changes, as in {late: {kind: per_task}}"
                )
            checked(View, changes, f"also.{name}.")
        if view.best_of and not view.best_of.startswith(("alg.", "base.")):
            raise ConfigError(f"best_of must be a key of alg or base, got {view.best_of}")
        parsed = [sweeper.parse(split_command(sweep)) for sweep in sweeps + more]
        plain = [sweeper.expand(own) for own in parsed]
        for each in plain:
            check_keys(sweeper, each)
    except ValueError as error:
        raise ConfigError(f"{file}: {error}") from None
    points = [sweeper.expand([*own, *sweeper.overrides]) for own in parsed]
    rules = {point.tree.get("recommend") for own in points for point in own}
    if rules != {point.tree.get("recommend") for own in plain for point in own}:
        rule: Any = rules.pop() if len(rules) == 1 else None  # an override, which the figure obeys
        view = replace(view, rule=rule if view.rule and rule in RULES else None)
    return view, list(chain(*points[: len(sweeps)])), list(chain(*points[len(sweeps) :]))
