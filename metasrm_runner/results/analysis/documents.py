"""Tables for a document, in Markdown or LaTeX: what `Results.table` returns."""

from collections.abc import Sequence
from dataclasses import replace

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.scoring import OWN_RULE
from metasrm_runner.results.analysis.latex import PREAMBLE_NOTE, latex_comment, latex_table
from metasrm_runner.results.analysis.ranking import is_oracle
from metasrm_runner.results.analysis.summary_tables import PER_TASK, RULE, summary_tables
from metasrm_runner.results.analysis.sweep_table import sweep_table
from metasrm_runner.results.analysis.text_table import TextTable, as_markdown
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.series import Series


def document(all_series: Sequence[Series], view: View, format: str, name: str = "") -> str:
    """Return the tables that a view describes. A `name` replaces their usual LaTeX label."""
    if format not in ("latex", "markdown"):
        raise ConfigError(f"a table's format must be latex or markdown, got {format!r}")
    if view.against or view.per_task:
        table, note = sweep_table(all_series, view)
        tables = [table]
    else:
        tables, note = summary_tables(all_series, view)
    if any(table.bold for table in tables):
        note = f"{_bold_cells_note(all_series)} {note}"

    if format == "markdown":
        return _markdown(tables, note, view.caption)
    tables = [_narrowed(table, view) for table in tables]
    return _latex(tables, note, view.caption, name or _usual_label(all_series, view))


def _bold_cells_note(all_series: Sequence[Series]) -> str:
    note = "Bold marks the lowest mean, and any whose paired difference from it includes 0."
    if any(is_oracle(series.record) for series in all_series):
        note += " An oracle is a reference, and is never bold."
    return note


def _markdown(tables: list[TextTable], note: str, caption: str | None) -> str:
    parts = []
    for table in tables:
        title = _users_caption(caption, table, tables) if caption else table.title
        parts.append(replace(table, title=title).markdown())
    return "\n\n".join([*parts, as_markdown(note)])


def _latex(tables: list[TextTable], note: str, caption: str | None, label: str) -> str:
    """Return a float for each table. With a user's caption, our title and note become a comment."""
    parts = [PREAMBLE_NOTE]
    for number, table in enumerate(tables, start=1):
        numbered_label = f"{label}-{number}" if len(tables) > 1 else label
        our_caption = f"{table.title}. {note}"
        if caption:
            float_ = latex_table(table, _users_caption(caption, table, tables), numbered_label)
            parts.append(f"{latex_comment(our_caption)}\n{float_}")
        else:
            parts.append(latex_table(table, our_caption, numbered_label))
    return "\n\n".join(parts)


def _users_caption(caption: str, table: TextTable, tables: list[TextTable]) -> str:
    """Return the user's caption. If several tables share it, our title must tell them apart."""
    if len(tables) == 1:
        return caption
    return f"{caption} ({table.title})"


def _usual_label(all_series: Sequence[Series], view: View) -> str:
    parts = [*dict.fromkeys(series.record.env for series in all_series), view.metric]
    if view.against:
        parts.append(view.against)
    return "-".join(parts)


def _narrowed(table: TextTable, view: View) -> TextTable:
    """Return a ranking narrow enough for one column. A rule that all rows share joins the title."""
    if view.metric == "regret":
        table = table.without(PER_TASK)
    if RULE not in table.header:
        return table
    rules = {row[table.header.index(RULE)] for row in table.rows}
    learners_rules = rules - {OWN_RULE}
    if len(learners_rules) > 1:
        return table
    title = table.title
    if learners_rules:
        title += f". Rule: {learners_rules.pop()}"
        if OWN_RULE in rules:
            title += "; baselines use their own"
    return replace(table.without(RULE), title=title)
