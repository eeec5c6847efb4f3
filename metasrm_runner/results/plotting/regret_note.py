"""The note under a plot of regret, which says what its curves and bands are."""

from collections.abc import Sequence

from metasrm_runner.results.analysis.curves import Line
from metasrm_runner.results.analysis.metrics import is_replay
from metasrm_runner.results.analysis.notes import (
    best_of_note,
    how_tuned,
    linked_keys_note,
    shared_rule,
)
from metasrm_runner.results.analysis.settings import is_learner
from metasrm_runner.results.analysis.view import FigureView

_MOST_CAVEATS = 3
_BANDS = {
    "ci": "95% interval of the mean",
    "sd": "± 1 standard deviation",
    "se": "± 1 standard error",
}


def regret_note(
    lines: Sequence[Line], view: FigureView, has_bars: bool, has_log: bool
) -> list[str]:
    """Return the sentences of the note.

    A figure of the paper says only what is needed to read its axes. The report has the rest.
    """
    sentences = _seeds_and_bands_note(lines, view, has_bars)
    if view.kind == "per_task" and any(len(line.x) < line.record.tasks for line in lines):
        sentences.append("Each point averages the tasks since the one before.")
    if has_log and any((line.mean == 0).any() for line in lines):
        sentences.append("On a log axis, a triangle on the lower edge is a mean of 0.")
    if view.in_paper:
        return sentences
    return sentences + _method_note(lines, view) + _caveats(lines)


def _seeds_and_bands_note(lines: Sequence[Line], view: FigureView, has_bars: bool) -> list[str]:
    counts = [line.seeds for line in lines if line.seeds] or [0]
    fewest, most = min(counts), max(counts)
    if most == 1:
        return ["One seed."]
    seeds = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    sentences = [f"Mean of {seeds} seeds."]
    if view.band != "none":
        meaning = _BANDS[view.band]
        has_a_replay = any(is_replay(line.record) for line in lines)
        if has_a_replay and view.band != "sd" and view.kind != "anytime":
            meaning += ", over the table's tasks"
        sentences.append(f"{'Bars' if has_bars else 'Bands'}: {meaning}.")
    return sentences


def _method_note(lines: Sequence[Line], view: FigureView) -> list[str]:
    """Return sentences on the rule, and on the keys that were chosen or that change together."""
    records = [line.record for line in lines]
    sentences = []
    if rule := shared_rule(records, view.metric):
        has_baselines = any(not is_learner(record) for record in records)
        if has_baselines and view.kind != "anytime":
            rule += "; baselines use their own"
        sentences.append(f"Rule: {rule}.")
    if view.best_of and view.kind != "anytime":
        sentences += best_of_note((line.curve for line in lines), view.best_of)
    if any(record.tuned for record in records):
        sentences.append(how_tuned(records))
    if view.against:
        sentences += linked_keys_note((line.curve for line in lines), view.against)
    return sentences


def _caveats(lines: Sequence[Line]) -> list[str]:
    members = [member for line in lines for member in line.curve.members]
    caveats = list(dict.fromkeys(text for member in members for text in member.record.caveats))
    if len(caveats) <= _MOST_CAVEATS:
        return caveats
    left_out = len(caveats) - _MOST_CAVEATS
    return [*caveats[:_MOST_CAVEATS], f"The table has {left_out} more such notes."]
