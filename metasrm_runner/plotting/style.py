"""One look for every plot, and one colour and dash for each algorithm."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from metasrm_runner.results.atomic import atomic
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
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#E8E8E8",
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "text.parse_math": False,  # a $ in a user's label stays a $
    "text.usetex": False,
}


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


@contextmanager
def drawing(stem: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure that is saved as stem.png and stem.pdf when the block ends."""
    with rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied")
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        for path in picture_files(stem):
            with atomic(path) as file:
                figure.savefig(file, format=path.suffix[1:], dpi=150)
            figure.set_layout_engine("none")  # laying out costs as much as drawing


def picture_files(stem: Path) -> list[Path]:
    return [stem.with_name(stem.name + suffix) for suffix in (".png", ".pdf")]
