"""metasrm-suggest: which arm to measure next, or how well that advice did on earlier tasks.

The advice is imported only inside functions, so that --help need not wait for NumPy. Only the
answer goes to standard output. `report` prints notes and warnings on standard error.
"""

from __future__ import annotations

import argparse
import json
import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from metasrm_runner.cli.program import command
from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.console import readable, report
from metasrm_runner.core.errors import ConfigError, near_miss, warning
from metasrm_runner.runner.config.flags import Parser

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from metasrm_runner.advice.consultation import Consultation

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
_SHEET_SUFFIXES = ".xlsx", ".csv"
_OTHER_TABLE_SUFFIXES = ".xls", ".ods", ".tsv", ".parquet", ".json", ".txt"
_FLAGS_FOR_ONE_TASK = "top", "candidates", "pending", "control"
_FLAGS_WITH_VALUES = "task", "count", "backtest", "output", *_FLAGS_FOR_ONE_TASK


@command
def main(argv: Sequence[str] | None) -> None:
    """Run metasrm-suggest."""
    parser = _parser()
    flags = parser.read(argv)
    parser.answer_help(flags, lambda: _EXAMPLES)
    # --pending takes every word that follows it, and so may have taken some keys.
    words = [] if flags.table is None else [flags.table, *flags.keys]
    key_arguments = [word for word in words + flags.pending if _is_key(word)]
    flags.pending = [word for word in flags.pending if not _is_key(word)]
    table = _only_table([word for word in words if not _is_key(word)])
    _check_flags(flags, table)

    from metasrm_runner.advice.consultation import Consultation
    from metasrm_runner.advice.loading import load_task

    task_name = None if flags.task is None else readable(flags.task)
    keys = _parse_keys(key_arguments)
    loaded = load_task(table, task_name, extra_arms=(), candidates=flags.candidates, keys=keys)
    if flags.backtest is None and task_name is None and not loaded.is_one_task:
        raise ConfigError("this table has tasks, so give --task NAME or --backtest BUDGET")

    warnings: list[str] = []  # printed last, so that a long table does not push them out of sight
    consultation = Consultation(loaded, warn=warnings.append)
    for note in consultation.notes():
        report(note)
    try:
        if flags.backtest is None:
            _advise(consultation, flags)
        else:
            _backtest(consultation, flags)
    finally:
        for message in warnings:
            report(warning(message))


def _advise(consultation: Consultation, flags: argparse.Namespace) -> None:
    """Print the advice on one task, and write its picture or its sheet if that was asked for."""
    from metasrm_runner.advice.wording import advice_in_words

    pending = [readable(arm) for arm in flags.pending]
    control = None if flags.control is None else readable(flags.control)
    advice = consultation.advice(flags.count, pending, flags.top, control)
    if flags.json:
        _print_json(advice.as_dict())
    else:
        print()
        print(advice_in_words(advice, consultation.known_arms.labels()))

    if flags.output is None:
        return
    if not _is_sheet(flags.output):
        _save_picture(consultation.figure(control), flags.output)
    elif advice.next_pulls:
        consultation.write_sheet(advice.next_pulls, user_path(flags.output))
        report(f"Wrote {flags.output}. Fill in its results, and add its rows to the table.")
    else:
        report(f"Nothing is left to measure, so {flags.output} was not written.")


def _backtest(consultation: Consultation, flags: argparse.Namespace) -> None:
    """Print a backtest, and draw it if that was asked for."""
    from metasrm_runner.advice.wording import backtest_in_words

    backtest = consultation.backtest(budget=flags.backtest, batch=flags.count)
    if flags.json:
        rows = backtest.to_dict("records")
        _print_json({**backtest.attrs, "minimize": consultation.minimize, "rows": rows})
    else:
        print()
        print(backtest_in_words(backtest, consultation.minimize))

    if flags.output is not None:
        from metasrm_runner.advice.pictures import backtest_figure

        _save_picture(backtest_figure(backtest), flags.output)


def _save_picture(figure: Figure, output: str) -> None:
    from metasrm_runner.results.plotting.canvas import save_as

    for file in save_as(figure, user_path(output)):
        report(f"Wrote {file}")


def _print_json(fields: dict[str, object]) -> None:
    print(json.dumps(_with_nulls(fields), allow_nan=False, default=str))


def _with_nulls(value: object) -> object:
    """Return nested dicts and lists with None for NaN and infinity, which JSON does not allow."""
    if isinstance(value, dict):
        return {name: _with_nulls(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_nulls(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


# Reading the command line


def _parser() -> Parser:
    parser = Parser("metasrm-suggest", "Say which arm to measure next. Never changes the table.")
    add = parser.add_argument
    add("table", nargs="?", metavar="TABLE", help="results by task and arm: a file, or a folder")
    add("keys", nargs="*", metavar="env.key=value", help="how to read it")
    add("--task", metavar="NAME", help="the task at hand, if the table has tasks; it may be new")
    add("--count", type=int, default=1, metavar="N", help="pulls to ask for at once")
    add("--top", type=int, metavar="N", help="also name the best N arms")
    add("--control", metavar="ARM", help="compare each arm with this one, and put it in the batch")
    add("--candidates", metavar="FILE", help="a table of the only arms to offer")
    add(
        "--pending",
        nargs="+",
        action="extend",
        default=[],
        metavar="ARM",
        help="arms that are being measured now",
    )
    add("--backtest", type=int, metavar="BUDGET", help="try the advice on each earlier task")
    add(
        "--output",
        "-o",
        metavar="FILE",
        help="a picture, as .png, .pdf or .svg; or the batch as rows to fill in, as .xlsx or .csv",
    )
    add("--json", action="store_true", help="for programs, with every arm")
    return parser


def _is_key(word: str) -> bool:
    return word.startswith("env.") and "=" in word


def _is_sheet(output: str) -> bool:
    return output.lower().endswith(_SHEET_SUFFIXES)


def _only_table(tables: list[str]) -> str:
    """Return the one argument that is neither a flag nor a key, or raise ConfigError."""
    if len(tables) == 1:
        return tables[0]
    if not tables:
        raise ConfigError(
            "expected one table, then --task NAME or --backtest BUDGET, and env.key=value"
        )
    for word in tables:
        _refuse_mistyped_key(word)
    raise ConfigError(
        f"expected one table, got {len(tables)}, such as {tables[0]} and {tables[1]}. To read "
        "several files as one table, give their folder or a pattern in quotes, with "
        "env.file_is=arm or env.file_is=task."
    )


def _refuse_mistyped_key(word: str) -> None:
    """Raise ConfigError for a word such as minimize=true or task=wine, and say what to type."""
    from metasrm_runner.advice.arguments import KEY_NAMES

    name, equals_sign, value = word.lstrip("+").partition("=")  # Hydra's users may add a +
    if not equals_sign or Path(word).exists():
        return
    if name in _FLAGS_WITH_VALUES:
        raise ConfigError(f"{name} is a flag here: type --{name} {shlex.quote(value)}")
    nearest_key = near_miss(name.removeprefix("env."), KEY_NAMES)
    if nearest_key is not None:
        corrected = shlex.quote(f"env.{nearest_key}={value}")
        raise ConfigError(f"{word} is not a file, and a key starts with env.: type {corrected}")
    raise ConfigError(
        f"{word} is neither a file nor a key of metasrm-suggest. The keys are: "
        + ", ".join(f"env.{key}" for key in sorted(KEY_NAMES))
    )


def _check_flags(flags: argparse.Namespace, table: str) -> None:
    """Refuse, before any work, bad counts, flags that do not go together, and a bad --output."""
    from metasrm_runner.advice.arguments import LARGEST_BATCH, checked_count

    checked_count(flags.count, "--count", LARGEST_BATCH)
    if flags.top is not None:
        checked_count(flags.top, "--top")
    if flags.backtest is not None:
        checked_count(flags.backtest, "--backtest", LARGEST_BATCH)

    is_backtest = flags.backtest is not None
    for name in _FLAGS_FOR_ONE_TASK:
        if is_backtest and vars(flags)[name]:
            raise ConfigError(f"--{name} is for advice on one task, and not for --backtest")

    output = flags.output or ""
    if output.lower().endswith(_OTHER_TABLE_SUFFIXES):
        raise ConfigError(
            f"--output {output}: a sheet is .xlsx or .csv, and a picture .png, .pdf or .svg"
        )
    if _is_sheet(output):
        from metasrm_runner.advice.sheet import check_replaceable

        if is_backtest:
            raise ConfigError("a backtest has no sheet. Give --output a picture's name.")
        if user_path(output).resolve() == user_path(table).resolve():
            raise ConfigError(f"--output {output} is the table itself, which is never changed")
        check_replaceable(user_path(output))


def _parse_keys(arguments: list[str]) -> dict[str, object]:
    """Return the value of each env.key=value argument, by its key."""
    if not arguments:
        return {}  # without importing Hydra, which is slow
    from metasrm_runner.runner.config.overrides import parse_table_key

    keys = {}
    for argument in arguments:
        override = parse_table_key(argument)
        is_sweep = len(override.values) > 1  # as in env.minimize=true,false
        if is_sweep or override.key == "env.path":
            raise ConfigError(f"{override.key}: advice is for one table, read in one way")
        keys[override.key] = override.values[0]
    return keys
