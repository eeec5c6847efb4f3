"""The colour, dash and marker of each curve, which stay the same from one figure to the next.

Colour stands for the learner or baseline, and dash for the base algorithm. A plug-in's colour and
dash follow from its name.
"""

import math
import re
import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.typing import ColorType, LineStyleType

from metasrm_runner.results.analysis.selection import style_of
from metasrm_runner.results.plotting.user_styles import line_properties
from metasrm_runner.results.store.record import Record

T = TypeVar("T")
Look = dict[str, Any]  # keyword arguments for a matplotlib line

# Mostly from the palettes of Okabe and Ito and of Paul Tol, which suit colour-blind readers.
_COLOURS = {
    "oracle": "#000000",
    "agnostic": "#E69F00",
    "bmeta": "#0072B2",
    "misbmeta": "#CC79A7",
    "fmeta": "#009E73",
    "ebmeta": "#D55E00",
    "autometa": "#7B3FBF",
    "metats": "#56B4E9",
    "mismetats": "#004D5A",
    "mists": "#999933",
    "sh": "#882255",
    "linsh": "#332288",
    "lingape": "#8C510A",
    "sr": "#44AA99",
    "odlinbai": "#EE3377",
    "portfolio": "#117733",
    "random": "#999999",
}
# None of these can be taken for a colour above, so no built-in algorithm displaces a plug-in.
_PLUGIN_COLOURS = ("#F00000", "#E000E0", "#1111FF", "#00BB00", "#AA99FF", "#700000")
# For the further curves of an algorithm that has three or more.
_VARIANT_COLOURS = ("#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#999933", "#7B3FBF", "#D55E00")
_CLASHING_DISTANCE = 25  # in CIELAB: two colours that lie closer can be taken for one another

_DASHES: dict[str, LineStyleType] = {
    "ts": "solid",
    "toptwo": (0, (4, 1.6)),
    "kg": (0, (1, 1.2)),
    "ucb": (0, (5, 1.4, 1, 1.4)),
    "uniform": (0, (9, 2.5)),
    "ttts": (0, (4, 1.2, 1, 1.2, 1, 1.2)),
    "bayeselim": (0, (2, 2)),
}
_PLUGIN_DASHES: Sequence[LineStyleType] = (
    (0, (6, 1)),
    (0, (3, 3)),
    (0, (7, 1.2, 2.5, 1.2)),
    (0, (3, 1, 3, 3)),
)

# A baseline has no base algorithm to show by its dash, so it has a marker.
_BASELINE_MARKERS = {
    "sh": "o",
    "linsh": "s",
    "lingape": "^",
    "sr": "v",
    "odlinbai": "D",
    "random": "x",
}
_OTHER_BASELINES_MARKER = "d"
_VARIANT_MARKERS = "os^vD<>ph"  # drawn hollow


def looks(curves: Iterable[tuple[str, Record]]) -> dict[str, Look]:
    """Return the look of each curve, by its name. The user's style overrides ours.

    Several curves can have one colour, such as a learner with two base algorithms. Dashes alone are
    hard to tell apart, so each variant after the first gets a hollow marker. If just one colour has
    three curves or more, those variants get colours of their own as well.
    """
    records: dict[str, Record] = {}
    for name, record in curves:
        records.setdefault(name, record)
    owners = {name: _colour_owner(record, records.values()) for name, record in records.items()}
    users_looks = {name: line_properties(style_of(record)) for name, record in records.items()}
    users_colours = [look["color"] for look in users_looks.values() if "color" in look]
    colours = _colours(set(owners.values()), users_colours)
    dashes = _dashes({record.base for record in records.values() if record.base})

    crowded = [owner for owner, count in Counter(owners.values()).items() if count > 2]
    taken = [*colours.values(), *users_colours]
    spare_colours = [colour for colour in _VARIANT_COLOURS if not _clashes(colour, taken)]

    result = {}
    seen: Counter[str] = Counter()
    for name, record in records.items():
        owner = owners[name]
        variant = seen[owner]  # 0 for the first curve with this owner's colour
        seen[owner] += 1
        look: Look = {"color": colours[owner], "linestyle": "solid", "marker": ""}
        if record.base:
            look["linestyle"] = dashes[record.base]
        else:
            look["marker"] = _BASELINE_MARKERS.get(record.alg, _OTHER_BASELINES_MARKER)
        if variant:
            look["marker"] = _in_turn(_VARIANT_MARKERS, variant - 1)
            is_the_only_crowded = crowded == [owner]
            if is_the_only_crowded and spare_colours:
                look["color"] = _in_turn(spare_colours, variant - 1)
        look |= users_looks[name]
        is_hollow = variant > 0 and "marker" not in users_looks[name]
        look["markerfacecolor"] = "white" if is_hollow else look["color"]
        result[name] = look
    return result


def _colour_owner(record: Record, all_records: Collection[Record]) -> str:
    """Return the name of the option that gives a curve its colour, which is usually `alg`.

    A plug-in base algorithm is what its author wants to see, so it has a colour of its own. But if
    several learners use that base, the colours must tell those learners apart.
    """
    base = record.base
    if base is None or base in _DASHES or record.alg not in _COLOURS:
        return record.alg
    learners = {other.alg for other in all_records if other.base == base}
    return base if len(learners) == 1 else record.alg


def _colours(names: Collection[str], users_colours: Sequence[ColorType]) -> dict[str, ColorType]:
    """Return a colour for each name. A plug-in has the one that its name picks, if that is free."""
    colours: dict[str, ColorType] = {name: _COLOURS[name] for name in names if name in _COLOURS}
    displaced = []
    for name in sorted(set(names) - set(_COLOURS)):  # sorted, so the sweep's order plays no part
        preferred = _picked_by_name(name, _PLUGIN_COLOURS)
        if _clashes(preferred, [*colours.values(), *users_colours]):
            displaced.append(name)
        else:
            colours[name] = preferred
    for name in displaced:
        colours[name] = _free_colour([*colours.values(), *users_colours])
    return colours


def _free_colour(taken: Sequence[ColorType]) -> str:
    """Return a plug-in's colour that is free, or else the colour farthest from those taken."""
    for colour in _PLUGIN_COLOURS:
        if not _clashes(colour, taken):
            return colour
    candidates = [colour for name, colour in _COLOURS.items() if name != "oracle"]
    return max(candidates, key=lambda colour: _distance(colour, taken))


def _dashes(names: Collection[str]) -> Mapping[str, LineStyleType]:
    """Return a dash for each name. A plug-in has the one that its name picks, if that is free."""
    dashes = {name: _DASHES[name] for name in names if name in _DASHES}
    for name in sorted(set(names) - set(_DASHES)):
        preferred = _picked_by_name(name, _PLUGIN_DASHES)
        candidates = [preferred, *_PLUGIN_DASHES, *_DASHES.values()]
        free = [dash for dash in candidates if dash not in dashes.values()]
        dashes[name] = free[0] if free else preferred
    return dashes


def _picked_by_name(name: str, choices: Sequence[T]) -> T:
    """Return the same choice for a name in any process. `MyAlg` and `my_alg` are one name."""
    letters = re.sub(r"[\W_]", "", name).casefold()
    return _in_turn(choices, zlib.crc32(letters.encode()))


def _in_turn(choices: Sequence[T], index: int) -> T:
    return choices[index % len(choices)]


def _clashes(colour: ColorType, others: Iterable[ColorType]) -> bool:
    return _distance(colour, others) < _CLASHING_DISTANCE


def _distance(colour: ColorType, others: Iterable[ColorType]) -> float:
    """Return how far a colour lies from the nearest of some others, as the eye sees it."""
    return min((math.dist(_lab(colour), _lab(other)) for other in others), default=math.inf)


def _lab(colour: ColorType) -> tuple[float, float, float]:
    """Return a colour's approximate coordinates in CIELAB."""
    linear_rgb = ((np.array(to_rgb(colour)) + 0.055) / 1.055) ** 2.4
    to_xyz = [[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]
    x, y, z = np.cbrt(to_xyz @ linear_rgb)
    return 116 * y - 16, 500 * (x - y), 200 * (y - z)
