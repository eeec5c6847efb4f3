"""Applying a view's `only` and `styles`, which pick algorithms by name.

A name is an algorithm's label, or its option of `alg` or `base`. Details may follow, as a legend
writes them, to pick one of several curves: "f-metaSRM, explore_share=0.2".
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from metasrm_runner.core.errors import ConfigError, near_miss
from metasrm_runner.results.analysis.settings import algorithm_settings, rule_in_words, show_setting
from metasrm_runner.results.analysis.view import FigureView, View
from metasrm_runner.results.store.record import Record
from metasrm_runner.results.store.series import Series

Style = Mapping[str, Any]  # any of label, color, linestyle and marker

# What a name can be taken for, from the most specific to the least.
_LABEL, _ALG, _BASE = 0, 1, 2


@dataclass(frozen=True)
class _StyledRecord(Record):
    """A record, with the style and the place that a view gives it. It is never stored."""

    style: Style = field(default_factory=dict)
    place: int = 0


def style_of(record: Record) -> Style:
    """Return the style that the user gave to a configuration, which may be empty."""
    return record.style if isinstance(record, _StyledRecord) else {}


def place_of(record: Record) -> int:
    """Return the place of a configuration's name in `only`, or 0 if there is no such list."""
    return record.place if isinstance(record, _StyledRecord) else 0


def label_of(record: Record) -> str:
    """Return the label to show for a configuration: the one in its style, or else its own."""
    return str(style_of(record).get("label", record.label))


def select(all_series: Sequence[Series], view: View) -> list[Series]:
    """Return the series that a view shows, with records that carry their styles and places."""
    records = [series.record for series in all_series]
    check_names(records, view)
    styles = _styles(records, view)
    places = _places(records, view)
    selected = []
    for index, series in enumerate(all_series):
        if index in places:
            record = _styled(series.record, styles[index], places[index])
            selected.append(replace(series, record=record))
    return selected


def check_names(records: Sequence[Record], view: View) -> None:
    """Raise a ConfigError if a name in the view's `styles` or `only` matches no configuration."""
    for name in view.styles or ():
        if not _match(str(name), records).indices:
            raise _unknown_name("styles", str(name), records)
    for name in view.only or ():
        if not _picked_by_only(name, records, view):
            raise _unknown_name("only", name, records)


def without_unmatched_names(records: Sequence[Record], view: FigureView) -> FigureView:
    """Return a figure's view without the names that match none of these configurations."""

    def matching(only: list[str] | None, styles: dict[str, Any] | None) -> dict[str, Any]:
        with_styles = View(styles=styles or view.styles)
        kept_only = [name for name in only or () if _picked_by_only(name, records, with_styles)]
        kept_styles = {
            name: style
            for name, style in (styles or {}).items()
            if _match(str(name), records).indices
        }
        return {"only": kept_only or None, "styles": kept_styles or None}

    also = {}
    for name, changes in (view.also or {}).items():
        also[name] = changes | matching(changes.get("only"), changes.get("styles"))
    return replace(view, also=also or None, **matching(view.only, view.styles))


def _unknown_name(key: str, name: str, records: Sequence[Record]) -> ConfigError:
    existing = _existing_names(records)
    message = f"{key}: no algorithm is named {name!r}."
    if nearest := near_miss(name, existing, likeness=0.6):
        message += f" Did you mean {nearest!r}?"
    return ConfigError(f"{message} The names here are: {', '.join(existing)}.")


@dataclass(frozen=True)
class _NameMatch:
    """The configurations that a name picks, by their indices, and how specific the name is."""

    indices: list[int]
    specificity: tuple[int, int] = (0, 0)


def _match(name: str, records: Sequence[Record]) -> _NameMatch:
    """Return the configurations that a name picks.

    The name is tried as a label first, then as an option of `alg`, and last as one of `base`.
    """
    bases_differ = len({record.base for record in records if record.base}) > 1
    for kind in (_LABEL, _ALG, _BASE):
        indices = []
        for index, record in enumerate(records):
            own_names = _names_of(record, kind, bases_differ)
            if any(_fits(name, own_name, record) for own_name in own_names):
                indices.append(index)
        if indices:
            return _NameMatch(indices, specificity=(name.count("="), -kind))
    return _NameMatch([])


def _names_of(record: Record, kind: int, bases_differ: bool) -> list[str]:
    """Return a configuration's names of one kind."""
    if kind == _LABEL:
        return [record.label]
    if kind == _BASE:
        return [record.base] if record.base else []
    # Records spell alg=ts as "agnostic". Where bases are compared, "ts" means base=ts instead.
    if record.alg == "agnostic" and not bases_differ:
        return ["agnostic", "ts"]
    return [record.alg]


def _fits(name: str, own_name: str, record: Record) -> bool:
    """Return whether `name` is `own_name`, alone or followed by details that the record has."""
    if name == own_name:
        return True
    if not name.startswith(f"{own_name}, "):
        return False
    wanted_details = name.removeprefix(f"{own_name}, ").split(", ")
    details = {show_setting(key, value) for key, value in algorithm_settings(record).items()}
    # "tuned" always fits, since a figure's names are checked before anything is run and tuned.
    details |= {"tuned", rule_in_words(record.rule)}
    return details.issuperset(wanted_details)


def _styles(records: Sequence[Record], view: View) -> list[Style]:
    """Return each configuration's style. Where two names give one key, the more specific wins."""
    matches = [(_match(str(name), records), style) for name, style in (view.styles or {}).items()]
    matches.sort(key=lambda pair: pair[0].specificity)
    styles: list[Style] = [{} for _ in records]
    for match, style in matches:
        for index in match.indices:
            styles[index] = {**styles[index], **style}
    return styles


def _places(records: Sequence[Record], view: View) -> dict[int, int]:
    """Return the place in `only` of each configuration that is shown, by its index."""
    if not view.only:
        return dict.fromkeys(range(len(records)), 0)
    places: dict[int, int] = {}
    for place, name in enumerate(view.only):
        for index in _picked_by_only(name, records, view):
            places.setdefault(index, place)
    return places


def _picked_by_only(name: str, records: Sequence[Record], view: View) -> list[int]:
    """Return the configurations that a name in `only` picks. It may be a label from `styles`."""
    if indices := _match(name, records).indices:
        return indices
    styles = enumerate(_styles(records, view))
    return [index for index, style in styles if "label" in style and str(style["label"]) == name]


def _styled(record: Record, style: Style, place: int) -> Record:
    stored_fields = {item.name: getattr(record, item.name) for item in fields(Record)}
    return _StyledRecord(**stored_fields, style=style, place=place)


def _existing_names(records: Iterable[Record]) -> list[str]:
    """Return the option names of some configurations, and then their labels."""
    algs, bases, labels = [], [], []
    for record in records:
        algs.append(record.alg)
        labels.append(record.label)
        if record.base:
            bases.append(record.base)
    return list(dict.fromkeys([*algs, *bases, *labels]))
