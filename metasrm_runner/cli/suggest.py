"""metasrm-suggest: which arm to measure next, or how well that advice did on earlier tasks."""

import argparse
import json
import math
import warnings
from collections.abc import Sequence
from typing import Any

from metasrm_runner.cli.program import command
from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.console import readable, report
from metasrm_runner.core.errors import ConfigError, warning
from metasrm_runner.runner.config.request import Parser
from metasrm_runner.runner.config.search_path import SearchPath

_EXAMPLES = """\
The table is the only store: rows of other tasks are the history, and rows of
NAME are what has been measured so far. Add a row for each new measurement. A
row with an empty reward names a new arm, and "failed" marks a run that failed.

examples:
  metasrm-suggest scores.csv --task wine
  metasrm-suggest one_experiment.csv --control old --count 20 env.bounds=[0,100]
  metasrm-suggest runs.csv --task wine --count 3 --json env.minimize=true
  metasrm-suggest tests.csv --task june --count 10000 \\
      env.successes_column=conversions env.trials=visitors
  metasrm-suggest trials.csv --task north --count 24 --output plan.xlsx
  metasrm-suggest scores.csv --backtest 20 --output backtest.png
"""


@command
def main(argv: Sequence[str] | None) -> None:
    """Run metasrm-suggest."""
    flags = (parser := _parser()).read(argv)
    parser.answer_help(flags, lambda: _EXAMPLES)
    words = [word for word in (flags.table, *flags.keys) if word is not None]
    tables = [word for word in words if not _is_key(word)]
    keys = [word for word in (*words, *flags.pending) if _is_key(word)]
    if len(tables) != 1:
        raise ConfigError(
            "expected one table, then --task NAME or --backtest BUDGET, and env.key=value"
        )
    is_backtest = flags.backtest is not None
    for name in ("top", "candidates", "pending", "control"):
        if is_backtest and getattr(flags, name):
            raise ConfigError(f"--{name} is for advice on one task, and not for --backtest")
    _check_output(flags.output, tables[0], is_backtest)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        advisor = _advisor(tables[0], flags, _reading_keys(keys))
        if not (is_backtest or advisor.has_a_task):
            raise ConfigError("this table has tasks, so give --task NAME or --backtest BUDGET")
        for note in advisor.notes:
            report(note)
        caught.clear()  # those are among the notes
        (_backtest if is_backtest else _advise)(advisor, flags)
    for each in caught:
        report(warning(str(each.message)))


def _parser() -> Parser:
    parser = Parser("metasrm-suggest", "Say which arm to measure next. Never changes the table.")
    add = parser.add_argument
    add("table", nargs="?", metavar="TABLE", help="as for env=table")
    add("keys", nargs="*", metavar="env.key=value", help="how to read it")
    add("--task", metavar="NAME", help="the task at hand, if the table has tasks; it may be new")
    add("--count", type=int, default=1, metavar="N", help="pulls to ask for at once")
    add("--top", type=int, metavar="N", help="also name the best N arms")
    add("--control", metavar="ARM", help="compare each arm with this one, and put it in the batch")
    add("--candidates", metavar="FILE", help="a table of the only arms to offer")
    pending = "arms that are being measured now"
    add("--pending", nargs="+", action="extend", default=[], metavar="ARM", help=pending)
    add("--backtest", type=int, metavar="BUDGET", help="try the advice on each earlier task")
    output = "a picture, as .png, .pdf or .svg; or the batch as rows to fill in, as .xlsx or .csv"
    add("--output", "-o", metavar="FILE", help=output)
    add("--json", action="store_true", help="for programs, with every arm")
    return parser


def _is_key(word: str) -> bool:
    return word.startswith("env.") and "=" in word


def _is_a_sheet(output: str | None) -> bool:
    return (output or "").lower().endswith((".xlsx", ".csv"))


def _check_output(output: str | None, table: str, is_backtest: bool) -> None:
    """Refuse, before any work, a sheet that could not or must not be written."""
    if (output or "").lower().endswith((".xls", ".ods", ".tsv", ".parquet", ".json", ".txt")):
        raise ConfigError(
            f"--output {output}: a sheet is .xlsx or .csv, and a picture .png or .pdf"
        )
    if output and _is_a_sheet(output):
        from metasrm_runner.advice.sheet import check_free

        if is_backtest:
            raise ConfigError("a backtest has no sheet. Give --output a picture's name.")
        if user_path(output).resolve() == user_path(table).resolve():
            raise ConfigError(f"--output {output} is the table itself, which is never changed")
        check_free(user_path(output))


def _reading_keys(arguments: list[str]) -> dict[str, Any]:
    """Return the env.key=value arguments as keywords of `Advisor`."""
    if not arguments:
        return {}
    from metasrm_runner.runner.config.overrides import parse_override

    overrides = [parse_override(argument, SearchPath()) for argument in arguments]
    for each in overrides:
        if len(each.values) > 1 or each.key == "env.path":
            raise ConfigError(f"{each.key}: advice is for one table, read in one way")
    return {each.key: each.values[0] for each in overrides}


def _advisor(table: str, flags: argparse.Namespace, keys: dict[str, Any]) -> Any:
    from metasrm_runner.advice.advisor import CommandAdvisor

    task = None if flags.task is None else readable(flags.task)
    return CommandAdvisor(table, task=task, candidates=flags.candidates, **keys)


def _advise(advisor: Any, flags: argparse.Namespace) -> None:
    """Print the advice on one task, and write its picture or its sheet if that was asked for."""
    from metasrm_runner.advice.wording import advice_in_words

    pending = [readable(arm) for arm in flags.pending if not _is_key(arm)]
    control = None if flags.control is None else readable(flags.control)
    answer = advisor.answer(flags.count, pending, flags.top, control)
    advisor.recommend()  # which gives any warnings about the measurements
    print(_as_json(answer) if flags.json else advice_in_words(answer, advisor.labels))
    if not _is_a_sheet(flags.output):
        _draw(advisor, flags.output, control=control)
    elif answer["next"]:
        advisor.write_sheet(answer["next"], user_path(flags.output))
        report(f"Wrote {flags.output}. Fill in its results, and add its rows to the table.")
    else:
        report(f"Nothing is left to measure, so {flags.output} was not written.")


def _backtest(advisor: Any, flags: argparse.Namespace) -> None:
    """Print a backtest, and draw it if that was asked for."""
    from metasrm_runner.advice.wording import backtest_in_words

    result = advisor.backtest(flags.backtest, flags.count)
    answer = {**result.attrs, "minimize": advisor.minimize, "rows": result.to_dict("records")}
    print(_as_json(answer) if flags.json else backtest_in_words(answer))
    _draw(advisor, flags.output, backtest=result)


def _draw(advisor: Any, output: str | None, **what: Any) -> None:
    if output is not None:
        from metasrm_runner.results.plotting.canvas import save_as

        for file in save_as(advisor.plot(**what), user_path(output)):
            report(f"Wrote {file}")


def _as_json(answer: Any) -> str:
    """Return the answer as strict JSON, in which NaN and infinity are null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(each) for key, each in value.items()}
        if isinstance(value, list):
            return [finite(each) for each in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(answer), allow_nan=False, default=str)
