"""metasrm-plot: draw stored results again, or print them as a table."""

import re
from collections.abc import Sequence
from typing import Any

from metasrm_runner.cli.program import command
from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.flags import Parser

_EXAMPLES = """\
examples:
  metasrm-plot                      # the latest run
  metasrm-plot --kind average --band sd
  metasrm-plot --against env.dim    # meta simple regret against a swept key
  metasrm-plot outputs/a outputs/b --rule posterior_mean --output comparison
  metasrm-plot --metric error --kind average --width 3.3 -o errors.svg
  metasrm-plot --kind learning --bare  # after a run with trace=5
  metasrm-plot --table latex --against horizon.rounds > table.tex
"""
_FLAGS = {
    "metric": "regret (default), relative, rank, error (wrong picks), or cumulative (of all pulls)",
    "kind": "cumulative, per_task, average, final, growth, priors; or pulls, learning, anytime",
    "band": "ci (default: the mean's 95%% interval), sd, se or none",
    "scale": "linear, log, both, or auto: log too if curves lie far apart",
    "against": "the swept key on the x axis of --kind final or growth, or across --table",
    "rule": "proportional, most_pulled or posterior_mean: judge the same pulls by this rule",
    "tuned": "a swept key to choose, on other seeds than those that are scored",
    "width": "in inches; 3.3 is a single column",
}


@command
def main(argv: Sequence[str] | None) -> None:
    """Run metasrm-plot."""
    parser = Parser("metasrm-plot", "Redraw stored results. Never simulates.")
    parser.add_argument("folders", nargs="*", metavar="DIR", help="default: the latest run")
    for name, text in _FLAGS.items():
        parser.add_argument(f"--{name}", help=text)
    parser.add_argument("--bare", action="store_true", help="only the axes and the legend")
    mean = "against a swept key, the mean over tasks and not their sum"
    parser.add_argument("--per-task", action="store_true", help=mean)
    output = "PATH.svg, or any other format; without one, or with theirs, PATH.png and PATH.pdf"
    parser.add_argument("--output", "-o", metavar="PATH", help=output)
    parser.add_argument("--table", metavar="latex|markdown", help="print the summary instead")
    flags = parser.read(argv)
    parser.answer_help(flags, lambda: _EXAMPLES)
    changes = {name: value for name in _FLAGS if (value := getattr(flags, name)) is not None}
    changes |= {name: True for name in ("bare", "per_task") if getattr(flags, name)}
    results = _open(flags.folders)
    if flags.table:
        _print_tables(results, flags.table, changes | ({"output": ""} if flags.output else {}))
    else:
        print(*_draw(results, changes, flags.output), sep="\n")


def _open(folders: list[str]) -> Any:
    """Return the folders' results, without the warnings of `Results.load`: a plot has its own."""
    from metasrm_runner.results.pooled import Pooled
    from metasrm_runner.results.store.paths import latest_results
    from metasrm_runner.results.store.reading import Run

    places = dict.fromkeys(map(user_path, folders)) or [latest_results()]
    return Pooled([Run.open(place) for place in places])


def _print_tables(results: Any, form: str, changes: dict[str, str]) -> None:
    for name in changes.keys() - {"metric", "rule", "against", "tuned", "per_task"}:
        raise ConfigError(
            f"--{name} is for a plot. --table takes --metric, --rule, --against, --per-task and "
            "--tuned, and prints."
        )
    print(results.tabled(form, results.table_view(changes)))


def _draw(results: Any, changes: dict[str, Any], output: str | None) -> list[Any]:
    """Draw the results, and return the files that were written.

    Each choice of flags has a file name of its own, so none overwrites another.
    """
    from metasrm_runner.results.plotting.canvas import save, save_as
    from metasrm_runner.results.store.paths import REGRET_PLOT

    view = results.view(changes)
    if output:
        return save_as(results.figure(view), user_path(output), output.endswith("/"))
    folders = results.folders
    if len(folders) == 1 and not changes:
        return results.draw(folders[0] / REGRET_PLOT, folders[0])
    final = ["final"] if "against" in changes and "kind" not in changes else []
    named = [name if value is True else value for name, value in changes.items()]
    words = [REGRET_PLOT if len(folders) == 1 else "comparison", *named, *final]
    return save(results.figure(view), folders[0] / re.sub(r"[^\w.-]", "_", "-".join(words)))
