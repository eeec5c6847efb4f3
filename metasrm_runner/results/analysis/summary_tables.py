"""The tables that rank the algorithms on each problem, as a run prints them."""

from collections.abc import Sequence

from metasrm_runner.results.analysis.comparison import Curve, Panel, panels_of
from metasrm_runner.results.analysis.metrics import METRICS, VersionError, is_replay
from metasrm_runner.results.analysis.notes import footnote
from metasrm_runner.results.analysis.ranking import scores, sort_key
from metasrm_runner.results.analysis.settings import is_learner, rule_in_words
from metasrm_runner.results.analysis.summary import COMMON_RULE, rules_differ, share_per_task
from metasrm_runner.results.analysis.text_table import TextTable, number, with_interval
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.series import Series

RULE, PER_TASK, BEHIND_BEST, _SEEDS = "Rule", "Per task", "Behind best", "Seeds"
_SHARE_HEADERS = {"relative": "Relative regret", "rank": "Rank regret", "error": "Wrong picks"}


def summary_tables(all_series: Sequence[Series], view: View) -> tuple[list[TextTable], str]:
    """Return a ranking for each problem, and the note that goes under them.

    Simple regret under each algorithm's own rule can mislead, so that ranking is followed by one
    under a common rule if the rules differ, and by a table of shares for a replay.
    """
    is_plain_regret = view.metric == "regret" and not view.rule
    tables = []
    has_rates = view.metric == "error"
    for panel in panels_of(all_series):
        tables.append(_ranking(str(panel.title), panel.curves, view, view.rule))
        if is_plain_regret and rules_differ(panel):
            tables.append(_ranking_under_common_rule(panel, view))
        if is_plain_regret and is_replay(panel.curves[0].record):
            tables.append(_shares(panel, view))
            has_rates = True

    if len({series.record.seeds for series in all_series}) == 1:
        tables = [table.without(_SEEDS) for table in tables]
    has_differences = any(BEHIND_BEST in table.header for table in tables)
    return tables, footnote(all_series, has_differences, has_rates)


def _ranking(title: str, curves: Sequence[Curve], view: View, rule: str | None) -> TextTable:
    """Return the algorithms on one problem: the best first, unless the view gives an order."""
    curve_scores = scores([curve.series for curve in curves], view.metric, rule)
    scored = list(zip(curves, curve_scores, strict=True))
    if not view.only:
        scored.sort(key=lambda pair: sort_key(pair[1].total))

    total_header = METRICS[view.metric].total.capitalize()
    header = ["Algorithm", RULE, total_header, PER_TASK, BEHIND_BEST, _SEEDS]
    rows: list[list[str]] = []
    bold = set()
    for curve, score in scored:
        if score.is_leader:
            bold.add((len(rows), header.index(total_header)))
        record = curve.record
        rows.append(
            [
                curve.algorithm + record.remark,
                rule_in_words(record.rule),
                with_interval(score.total),
                number(score.total.mean / record.tasks),
                with_interval(score.behind),
                f"{record.seeds:,}",
            ]
        )

    table = TextTable(title, header, rows, text_columns=2, bold=frozenset(bold))
    if view.metric == "cumulative":
        table = table.without(RULE)
    if len(rows) == 1:
        table = table.without(BEHIND_BEST)
    return table


def _ranking_under_common_rule(panel: Panel, view: View) -> TextTable:
    title = (
        f"{panel.title}. The same pulls are judged here under one common rule, the posterior mean"
    )
    if any(not is_learner(curve.record) for curve in panel.curves):
        title += "; baselines keep their own"
    # Runs that differ only in their rule made the same pulls, and are listed once.
    distinct = {(curve.algorithm, curve.record.remark): curve for curve in panel.curves}
    return _ranking(title, list(distinct.values()), view, COMMON_RULE).without(RULE)


def _shares(panel: Panel, view: View) -> TextTable:
    """Return the table of the metrics that are shares, which suit tasks of unlike scales."""
    curves = list(panel.curves)
    if not view.only:  # in the order of the ranking above this table
        curves.sort(key=lambda curve: sort_key(scores([curve.series])[0].total))
    rivals = [curve.series for curve in curves]

    header = ["Algorithm"]
    rows = [[curve.name] for curve in curves]
    bold = set()
    for metric, metric_header in _SHARE_HEADERS.items():
        try:
            metric_scores = scores(rivals, metric)
        except VersionError:
            continue
        for row, (series, score) in enumerate(zip(rivals, metric_scores, strict=True)):
            rows[row].append(with_interval(share_per_task(series, metric), factor=100))
            if score.is_leader:
                bold.add((row, len(header)))
        header.append(metric_header)
    title = f"{panel.title}. In percent, with every task counting alike whatever its units"
    return TextTable(title, header, rows, bold=frozenset(bold))
