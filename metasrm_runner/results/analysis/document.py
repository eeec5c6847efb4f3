"""Results as tables for a document, in Markdown or LaTeX."""

from collections.abc import Sequence

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.analysis.escaping import as_markdown
from metasrm_runner.results.analysis.summary import Standing
from metasrm_runner.results.analysis.summary_tables import (
    footnote,
    for_a_paper,
    metric_tables,
    standings_tables,
)
from metasrm_runner.results.analysis.sweep_table import sweep_table
from metasrm_runner.results.analysis.view import View
from metasrm_runner.results.store.reading import Series


def document(
    series: Sequence[Series], standings: Sequence[Standing], view: View, format: str, name: str
) -> str:
    """Return the tables that a view describes. A `name` replaces their usual LaTeX label."""
    if format not in ("latex", "markdown"):
        raise ConfigError(f"a table's format must be latex or markdown, got {format!r}")
    if view.against or view.per_task:
        table, note = sweep_table(series, view, standings)
        tables = [table]
    elif view.rule or view.metric != "regret":
        tables = list(metric_tables(series, view.metric, view.rule))
        note = footnote(standings, metric=view.metric)
    else:
        tables, note = list(standings_tables(standings)), footnote(standings)
    if format == "markdown":
        return "\n\n".join([*(table.markdown() for table in tables), as_markdown(note)])
    envs = dict.fromkeys(each.record.env for each in series)
    name = name or "-".join(filter(None, [*envs, view.metric, view.against]))
    floats = (
        for_a_paper(table).latex(note, f"{name}-{number}" if len(tables) > 1 else name)
        for number, table in enumerate(tables, start=1)
    )
    return "\n\n".join([r"% Needs \usepackage{booktabs}.", *floats])
