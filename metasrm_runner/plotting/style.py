"""One look for every plot, and one colour and dash for each algorithm."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from metasrm_runner.results.record import Record

# From the palettes of Okabe and Ito and of Paul Tol, which colour-blind readers can tell apart.
_LOOKS: dict[str, tuple[str, Any]] = {
    "oracle": ("#000000", (0, (1, 1.2))),
    "agnostic": ("#E69F00", (0, (6, 2))),
    "bmeta": ("#0072B2", "solid"),
    "misbmeta": ("#CC79A7", (0, (5, 1.5, 1, 1.5))),
    "fmeta": ("#009E73", (0, (3, 1.2))),
    "ebmeta": ("#D55E00", (0, (8, 1.5))),
    "metats": ("#56B4E9", (0, (4, 1.2, 1, 1.2, 1, 1.2))),
    "mists": ("#999933", (0, (2, 2))),
    "sh": ("#882255", (0, (9, 2, 2, 2))),
    "linsh": ("#332288", (0, (7, 1.5, 1, 1.5, 1, 1.5))),
    "lingape": ("#888888", (0, (4, 3))),
}
_MARKERS = "os^vDPX*<>"


def looks(curves: Sequence[tuple[str, Record]]) -> dict[str, dict[str, Any]]:
    """An algorithm's first curve has its own look; others borrow an unused one, with markers."""
    named = dict(reversed(curves))
    present = {record.alg for record in named.values()}
    unused = sorted(list(_LOOKS)[1:], key=lambda alg: alg in present)
    spare = zip(itertools.cycle(unused), itertools.cycle(_MARKERS[:-1]))
    taken, result = set(), {}
    for name in dict.fromkeys(name for name, _ in curves):
        alg, marker = named[name].alg, ""
        if alg in taken or alg not in _LOOKS:
            alg, marker = next(spare)
        else:
            taken.add(alg)
        result[name] = {"color": _LOOKS[alg][0], "linestyle": _LOOKS[alg][1], "marker": marker}
    return result
