"""The sentences under a table: what its intervals are, which values were tuned, and any caveats."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from metasrm_runner.core.errors import warning
from metasrm_runner.results.analysis.comparison import Curve, panels_of, split_titles
from metasrm_runner.results.analysis.metrics import is_replay
from metasrm_runner.results.analysis.selection import label_of
from metasrm_runner.results.analysis.settings import (
    is_learner,
    last_part,
    rule_in_words,
    show,
    symbol_of,
)
from metasrm_runner.results.store.record import TUNED_FOR, Record
from metasrm_runner.results.store.series import Series

_FEWEST_TASKS_FOR_A_WARNING = 3  # of two tasks, one always carries most of the regret


def footnote(all_series: Sequence[Series], has_differences: bool, has_rates: bool) -> str:
    """Return the note under the tables of some configurations.

    Args:
        all_series: the configurations in the tables.
        has_differences: whether the tables show paired differences.
        has_rates: whether they show a rate, whose interval is written as a range.
    """
    records = [series.record for series in all_series]
    sentences = [_intervals_note(records, has_differences, has_rates)]
    sentences += _tuned_values_note(all_series)
    sentences += caveats(all_series)
    return " ".join(sentences)


def caveats(all_series: Sequence[Series]) -> list[str]:
    """Return what a reader of these numbers should know, each thing once and as a sentence."""
    stored = [caveat for series in all_series for caveat in series.record.caveats]
    sentences = []
    for caveat in dict.fromkeys([*stored, *dominant_tasks(all_series)]):
        sentences.append(caveat if caveat.endswith((".", "?")) else f"{caveat}.")
    return sentences


def dominant_tasks(all_series: Sequence[Series]) -> Iterator[str]:
    """Yield a warning for each replay in which one task carries most of an algorithm's regret."""
    replays = [series for series in all_series if is_replay(series.record) and series.record.seeds]
    for panel in panels_of(replays):
        share, task, algorithm = max(_largest_share(curve) for curve in panel.curves)
        if share > 0.5:
            yield warning(
                f"in {panel.title}, one task, {task}, carries {share:.0%} of the simple regret of "
                f"{algorithm}. Judge by relative or rank regret, where all tasks count alike."
            )


def how_tuned(records: Iterable[Record]) -> str:
    """Return a sentence on how the tuned ones among some configurations were chosen."""
    tuned = [record for record in records if record.tuned]
    objectives = dict.fromkeys(record.settings.get(TUNED_FOR, "simple regret") for record in tuned)
    listed = " or ".join(objectives)
    return f"Each half of the seeds is scored as tuned on the other half, for {listed}."


def shared_rule(records: Iterable[Record], metric: str) -> str | None:
    """Return in words the rule that all the learners share, if there is one and it matters."""
    rules = {record.rule for record in records if is_learner(record)}
    if len(rules) != 1 or metric == "cumulative":
        return None
    return rule_in_words(rules.pop())


def best_of_note(curves: Iterable[Curve], key: str) -> list[str]:
    """Return a sentence on the curves that are the lowest over a key's values, if there are any."""
    labels = [label_of(curve.record) for curve in curves if len(curve.by_value(key)) > 1]
    if not labels:
        return []
    listed = ", ".join(dict.fromkeys(labels))
    return [f"{listed}: point-wise best over {symbol_of(key)}, chosen on these seeds."]


def linked_keys_note(curves: Iterable[Curve], free_key: str) -> list[str]:
    """Return a sentence on the keys that change together with the free key, if there are any."""
    linked = sorted({key for curve in curves for key in curve.linked_keys(free_key)})
    if not linked:
        return []
    verb = "changes" if len(linked) == 1 else "change"
    return [f"{' and '.join(linked)} {verb} together with {free_key}."]


def _intervals_note(records: Sequence[Record], has_differences: bool, has_rates: bool) -> str:
    """Return the sentence that says what the intervals are taken over."""
    seed_counts = {record.seeds for record in records}
    most_seeds = max(seed_counts, default=0)
    seeds = f"{most_seeds:,} seeds" if len(seed_counts) < 2 else "each row's seeds"
    replays = [record for record in records if is_replay(record)]
    if replays and len(replays) == len(records):
        sample, unit = f"the table's tasks, each averaged over {seeds}", "task"
    elif most_seeds < 2:
        return "One seed, so no interval."
    elif replays:
        sample, unit = f"{seeds}, or for a table over its tasks", "seed or task"
    else:
        sample, unit = seeds, "seed"

    sign = "± or a range in brackets" if has_rates else "±"
    if has_differences:
        return f"{sign} is the 95% interval over {sample}; differences are paired by {unit}."
    return f"{sign} is the 95% interval over {sample}."


def _tuned_values_note(all_series: Sequence[Series]) -> list[str]:
    """Return sentences on which values won, or none if no key was tuned."""
    records = [series.record for series in all_series]
    if not any(record.tuned for record in records):
        return []
    panels = panels_of(all_series)
    problem_names, _ = split_titles([panel.title for panel in panels])
    winners: dict[tuple[str, str], list[str]] = {}  # by algorithm and key, for each problem
    for panel, problem in zip(panels, problem_names, strict=True):
        for curve in panel.curves:
            for key, values in curve.record.tuned.items():
                winner = " or ".join(dict.fromkeys(show(value) for value in values))
                if problem:
                    winner += f" ({problem})"
                winners.setdefault((curve.name, key), []).append(winner)

    sentences = [how_tuned(records)]
    for (algorithm, key), values in winners.items():
        untuned_name = algorithm.replace(", tuned", "")
        sentences.append(f"{untuned_name} has {last_part(key)} = {', '.join(values)}.")
    return sentences


def _largest_share(curve: Curve) -> tuple[float, str, str]:
    """Return the largest share of a curve's simple regret in one task, that task, and the curve."""
    task_names, task_played = curve.series.tasks_played
    _, regret = curve.series.regret()
    regret_by_task = np.bincount(task_played.ravel(), regret.ravel())
    if len(regret_by_task) < _FEWEST_TASKS_FOR_A_WARNING or not regret_by_task.any():
        return 0.0, "", curve.name
    worst = regret_by_task.argmax()
    return regret_by_task[worst] / regret_by_task.sum(), task_names[worst], curve.name
