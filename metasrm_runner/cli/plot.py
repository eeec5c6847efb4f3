"""metasrm-plot: draw stored results again, or print them as a table."""

from __future__ import annotations

import argparse
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from metasrm_runner.cli.program import command
from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.console import report
from metasrm_runner.core.errors import ConfigError, warning
from metasrm_runner.runner.config.flags import Parser

if TYPE_CHECKING:
    from metasrm_runner.results.pooled import Pooled

Choices = dict[str, str | bool | list[str]]  # the flags that were given, as keywords of a `View`

_EXAMPLES = """\
examples:
  metasrm-plot                      # the latest run
  metasrm-plot --kind average --band sd
  metasrm-plot --against env.dim    # meta simple regret against a swept key
  metasrm-plot --only bmeta,oracle --share-y
  metasrm-plot outputs/a outputs/b --rule posterior_mean --output comparison
  metasrm-plot --metric error --kind average --width 3.3 -o errors.svg
  metasrm-plot --kind learning --bare  # after a run with trace=5
  metasrm-plot --table latex --against horizon.rounds > table.tex
"""
_FLAGS_WITH_VALUES = {
    "metric": "regret (default), relative, rank, error (wrong picks), or cumulative (of all pulls)",
    "kind": "cumulative, per_task, average, final, growth, priors; or pulls, learning, anytime",
    "band": "ci (default: the mean's 95%% interval), sd, se or none",
    "scale": "linear, log, both, or auto: log too if curves lie far apart",
    "against": "the swept key on the x axis of --kind final or growth, or across --table",
    "rule": "proportional, most_pulled or posterior_mean: judge the same pulls by this rule",
    "tuned": "a swept key to choose, on other seeds than those that are scored",
    "width": "in inches; 3.3 is a single column",
    "only": "the algorithms to show, in this order, such as bmeta,SH: option names or labels",
}
_SWITCHES = {
    "bare": "only the axes and the legend",
    "per_task": "against a swept key, the mean over tasks and not their sum",
    "share_y": "one y axis for all panels of a row",
}
_FLAGS_OF_TABLES = ("metric", "rule", "against", "per_task", "tuned", "only")
_LONGEST_FILE_NAME = 200  # bytes; most file systems allow 255


@command
def main(argv: Sequence[str] | None) -> None:
    """Run metasrm-plot."""
    parser = _parser()
    flags = parser.read(argv)
    parser.answer_help(flags, lambda: _EXAMPLES)
    choices = _choices(flags)
    results = _load(flags.folders)
    if flags.table:
        _check_table_flags(choices, flags.output)
        print(results.table_text(flags.table, results.table_view(choices)))
    else:
        print(*_draw(results, choices, flags.output), sep="\n")


def _parser() -> Parser:
    parser = Parser("metasrm-plot", "Redraw stored results. Never simulates.")
    parser.add_argument("folders", nargs="*", metavar="DIR", help="default: the latest run")
    for name, text in _FLAGS_WITH_VALUES.items():
        parser.add_argument(_flag(name), help=text)
    for name, text in _SWITCHES.items():
        parser.add_argument(_flag(name), action="store_true", help=text)
    parser.add_argument(
        "--output",
        "-o",
        metavar="PATH",
        help="its suffix is the format. With none, .png or .pdf, both of those are written",
    )
    parser.add_argument("--table", metavar="latex|markdown", help="print the summary instead")
    return parser


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _choices(flags: argparse.Namespace) -> Choices:
    choices: Choices = {}
    for name in _FLAGS_WITH_VALUES:
        if getattr(flags, name) is not None:
            choices[name] = getattr(flags, name)
    for name in _SWITCHES:
        if getattr(flags, name):
            choices[name] = True
    if flags.only is not None:
        # A comma before a space belongs to a name, as in "f-metaSRM, explore_share=0.2".
        choices["only"] = re.split(r",(?! )", flags.only)
    return choices


def _load(folders: list[str]) -> Pooled:
    """Return the results in the folders, or the latest ones, and warn as `Results.load` does."""
    from metasrm_runner.results.pooled import Pooled
    from metasrm_runner.results.store.paths import latest_results

    places = [user_path(folder) for folder in folders] or [latest_results()]
    results = Pooled.load(places)
    for message in results.load_warnings():
        report(warning(message))
    return results


def _check_table_flags(choices: Choices, output: str | None) -> None:
    given = [*choices, "output"] if output else list(choices)
    for name in given:
        if name not in _FLAGS_OF_TABLES:
            allowed = ", ".join(_flag(keyword) for keyword in _FLAGS_OF_TABLES)
            raise ConfigError(f"{_flag(name)} is for a plot. --table prints, and takes {allowed}.")


def _draw(results: Pooled, choices: Choices, output: str | None) -> list[Path]:
    """Draw the results, and return the files that were written."""
    from metasrm_runner.results.plotting.canvas import save, save_as
    from metasrm_runner.results.store.paths import REGRET_PLOT

    folder, *other_folders = results.folders
    if not (choices or output or other_folders):
        return results.draw(folder / REGRET_PLOT, folder)
    figure = results.figure(results.view(choices))
    if output:
        return save_as(figure, user_path(output), is_folder=output.endswith("/"))
    first_word = "comparison" if other_folders else REGRET_PLOT
    return save(figure, folder / _file_stem(first_word, choices))


def _file_stem(first_word: str, choices: Choices) -> str:
    """Return a name for the picture that is made of the flags, to spare the run's own plot."""
    words = [first_word]
    for name, value in choices.items():
        if isinstance(value, list):
            words += [name, *value]
        else:
            words.append(value if isinstance(value, str) else name)
    if "against" in choices and "kind" not in choices:
        words.append("final")
    stem = re.sub(r"[^\w.-]", "_", "-".join(words)).encode()
    if len(stem) > _LONGEST_FILE_NAME:
        stem = stem[:_LONGEST_FILE_NAME] + b"-%08x" % zlib.crc32(stem)
    return stem.decode(errors="ignore")
