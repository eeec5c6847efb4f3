"""A colour for each learner and a dash for each base algorithm, the same in every figure."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb

from metasrm_runner.results.store.record import Record

# Mostly from the palettes of Okabe and Ito and of Paul Tol, made for colour-blind readers.
_COLOURS = {
    "oracle": "#000000",
    "agnostic": "#E69F00",
    "bmeta": "#0072B2",
    "misbmeta": "#CC79A7",
    "fmeta": "#009E73",
    "ebmeta": "#D55E00",
    "autometa": "#7B3FBF",
    "metats": "#56B4E9",
    "mists": "#999933",
    "sh": "#882255",
    "linsh": "#332288",
    "lingape": "#8C510A",
    "sr": "#44AA99",
    "odlinbai": "#EE3377",
    "portfolio": "#117733",
    "random": "#999999",
}
_DASHES: dict[str, Any] = {
    "ts": "solid",
    "toptwo": (0, (4, 1.6)),
    "kg": (0, (1, 1.2)),
    "ucb": (0, (5, 1.4, 1, 1.4)),
    "uniform": (0, (9, 2.5)),
    "ttts": (0, (4, 1.2, 1, 1.2, 1, 1.2)),
    "bayeselim": (0, (2, 2)),
}
# A baseline has no base to show by its dash, so it has a marker.
_BASELINE_MARKERS = {
    "sh": "o",
    "linsh": "s",
    "lingape": "^",
    "sr": "v",
    "odlinbai": "D",
    "random": "x",
}
_MARKERS = "os^vD<>ph"  # hollow
_SPARE_COLOURS = ("#BB5566", "#5E7F1A", "#00A6B4", "#B8860B")
_NEAR = 45  # two colours that lie closer than this in CIELAB can be taken for one another
_VARIANT_COLOURS = ("#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#999933", "#7B3FBF", "#D55E00")


def looks(curves: Sequence[tuple[str, Record]]) -> dict[str, dict[str, Any]]:
    """Return each named curve's colour, dash and marker.

    Dashes alone are hard to tell apart, so curves of one learner also differ in their markers. If
    just one learner has three curves or more, they differ in colour too.
    """
    named = dict(reversed(curves))
    records = {name: named[name] for name, _ in curves}
    colours = _colours(each.alg for each in records.values())
    dashes = _dashes(each.base for each in records.values() if each.base)
    counts = Counter(each.alg for each in records.values())
    unused = [each for each in (*_VARIANT_COLOURS, *_SPARE_COLOURS) if each not in colours.values()]
    variants = unused if sum(count > 2 for count in counts.values()) == 1 else []
    seen: Counter[str] = Counter()
    result = {}
    for name, record in records.items():
        earlier, colour = seen[record.alg], colours[record.alg]  # earlier curves of this learner
        if earlier and variants and counts[record.alg] > 2:
            colour = variants[(earlier - 1) % len(variants)]
        own_marker = "" if record.base else _BASELINE_MARKERS.get(record.alg, "d")
        result[name] = {
            "color": colour,
            "linestyle": dashes[record.base] if record.base else "solid",
            "marker": _MARKERS[(earlier - 1) % len(_MARKERS)] if earlier else own_marker,
            "markerfacecolor": "white" if earlier else colour,
        }
        seen[record.alg] += 1
    return result


def _colours(names: Iterable[str]) -> dict[str, str]:
    """Return a colour for each name. A plug-in gets one that is far from all others present."""
    present = dict.fromkeys(names)
    colours = {name: _COLOURS[name] for name in present if name in _COLOURS}

    def clearance(colour: str) -> float:
        return min([_NEAR, *(math.dist(_lab(colour), _lab(each)) for each in colours.values())])

    for name in present:
        if name not in colours:
            colours[name] = max([*_SPARE_COLOURS, *list(_COLOURS.values())[1:]], key=clearance)
    return colours


@cache
def _lab(colour: str) -> tuple[float, float, float]:
    """Return a colour in CIELAB, where distances are about as the eye sees them."""
    linear = ((np.array(to_rgb(colour)) + 0.055) / 1.055) ** 2.4
    to_xyz = [[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]
    x, y, z = np.cbrt(to_xyz @ linear)
    return 116 * y - 16, 500 * (x - y), 200 * (y - z)


def _dashes(names: Iterable[str]) -> dict[str, Any]:
    """Return a dash for each name. A plug-in gets one that no built-in of this figure has."""
    present = dict.fromkeys(names)
    free = [dash for name, dash in _DASHES.items() if name not in present]
    supply = itertools.cycle(free or _DASHES.values())
    return {name: _DASHES[name] if name in _DASHES else next(supply) for name in present}
