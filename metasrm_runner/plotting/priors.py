"""The priors learned by the last task: by arm name for a table, as pictures for images."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metasrm_runner.numerics.arrays import Floats
from metasrm_runner.plotting.canvas import drawing
from metasrm_runner.results.comparison import panels_of
from metasrm_runner.results.reading import Series
from metasrm_runner.results.record import Record

_MOST_PANELS, _MOST_ARMS, _COLUMNS = 12, 60, 4


class _Learned(NamedTuple):
    title: str
    record: Record
    mean: Floats  # over seeds
    sd: Floats


def priors_figure(series: Sequence[Series], best_of: str | None) -> Figure | None:
    """Nothing is drawn where θ has neither names nor the shape of an image."""
    drawable = [each for each in series if each.record.arm_names or each.record.image_side]
    panels, learned = panels_of(drawable, best_of), []
    for panel in panels:
        for curve in panel.curves:
            finished = [each for each in curve.members if each.record.seeds]
            best = min(finished, key=lambda each: each.regret()[1].mean(), default=None)
            if best and (prior := best.learned_prior()):
                title = [curve.name, panel.title * (len(panels) > 1), best.record.shortfall]
                text = "\n".join(textwrap.fill(part, 36) for part in title if part)
                learned.append(_Learned(text, best.record, *(x.mean(axis=0) for x in prior[1:])))
    if not learned:
        return None
    note = "The prior's mean after the last task, averaged over seeds."
    if len(learned) > _MOST_PANELS:
        note += f" The first {_MOST_PANELS} of {len(learned)}."
    learned = learned[:_MOST_PANELS]
    columns = min(len(learned), _COLUMNS)
    rows = math.ceil(len(learned) / columns)
    arms = min(_MOST_ARMS, max(len(each.record.arm_names) for each in learned))
    width, height = (4.6, max(2.6, 1.2 + 0.16 * arms)) if arms else (2.9, 2.5)
    with drawing(max(5.0, width * columns), height * rows + 0.3) as figure:
        for index, each in enumerate(learned):
            axes = figure.add_subplot(rows, columns, index + 1, title=each.title)
            (_draw_arms if each.record.arm_names else _draw_image)(axes, each)
        figure.supxlabel(note, fontsize=8, color="#555555")
    return figure


def _draw_arms(axes: Axes, learned: _Learned) -> None:
    best_first = 1 if learned.record.settings.get("env.minimize") else -1
    order = np.argsort(best_first * learned.mean, kind="stable")[:_MOST_ARMS]
    places = -np.arange(len(order))
    axes.errorbar(
        learned.mean[order], places, xerr=learned.sd[order], fmt="o", markersize=4, color="#0072B2"
    )
    names = [learned.record.arm_names[arm] for arm in order]
    names = [name if len(name) <= 30 else f"{name[:18]}…{name[-11:]}" for name in names]
    axes.set_yticks(places, names, fontsize=8)
    axes.set_ylim(-len(order), 1)
    cut = f" (best {len(order)} arms)" * (len(order) < len(learned.mean))
    axes.set_xlabel(f"Prior mean ± 1 sd{cut}")
    axes.grid(True, axis="x")


def _draw_image(axes: Axes, learned: _Learned) -> None:
    side = learned.record.image_side or 1
    reach = np.quantile(np.abs(learned.mean), 0.95) or 1.0  # one wild pixel would hide the rest
    image = axes.imshow(learned.mean.reshape(side, side), cmap="RdBu_r", vmin=-reach, vmax=reach)
    axes.figure.colorbar(image, ax=axes, shrink=0.8, extend="both")
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(True)
