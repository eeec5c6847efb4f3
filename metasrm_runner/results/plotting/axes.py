"""Ticks, titles and notes that every kind of plot sets alike."""

import re
import textwrap
from typing import Any

from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

CHARACTERS_PER_INCH = {"title": 13, "note": 16}
_KEYS = {
    "horizon.tasks": "Tasks, m",
    "horizon.rounds": "Pulls in a task, n",
    "env.arms": "Arms, K",
    "env.dim": "Features, d",
    "env.arms_per_dim": "Arms for each feature",
    "env.noise_sd": "Noise, σ",
    "env.task_sd": "Spread of the tasks, σ₀",
    "env.meta_sd": "Spread of the meta-prior",
    "env.path": "Table",
    "alg.explore_tasks": "Exploring tasks, m₀",
    "alg.explore_share": "Share of tasks that explore, m₀/m",
    "alg.explore_pulls": "Exploring pulls of each arm",
    "alg.shift": "Largest error of the meta-prior's mean",
    "base.shots": "Samples in a round, γ",
}


def log_ticks(axis: Any, low: float, high: float) -> None:
    """Label a log axis with plain numbers, where Matplotlib would write powers of ten as math."""
    steps = (1,) if high > 200 * low else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=steps) if high > 5 * low else MaxNLocator(5))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def wrapped(text: str, inches: float, role: str, most_lines: int | None = None) -> str:
    """Return a title or a note wrapped to so many inches, and never broken inside 'K = 8'."""
    whole = text.replace(" = ", "\xa0=\xa0")
    return textwrap.fill(whole, int(CHARACTERS_PER_INCH[role] * inches), max_lines=most_lines)


def key_in_words(key: str) -> str:
    """Return the label of an axis along which the config key varies."""
    return _KEYS.get(key) or key.rpartition(".")[2].replace("_", " ").capitalize()


def percent_ticks(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))


def shortened(name: str) -> str:
    """Return an arm's name cut in the middle, if it is too long for a tick."""
    return name if len(name) <= 30 else f"{name[:18]}…{name[-11:]}"


def without_shared_settings(titles: list[str]) -> tuple[list[str], str]:
    """Return the problems' titles cut to what tells them apart, and the words that they all had."""
    parts = [re.split(r"[:,] ", title) for title in titles]
    shared = [part for part in parts[0] if all(part in other for other in parts)]
    return [", ".join(p for p in own if p not in shared) for own in parts], ", ".join(shared)
