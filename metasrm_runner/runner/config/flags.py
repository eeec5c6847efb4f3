"""Reading a command line's flags. The function `run` takes the same flags as metasrm-run."""

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import NoReturn

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.core.version import __version__
from metasrm_runner.runner.config.request import Request

_HELP_WIDTH = 78
# Hydra's flags that we lack, and what to use instead.
_UNSUPPORTED_FLAGS = {
    "--info": "--cfg prints the settings",
    "-i": "--cfg prints the settings",
    "--shell-completion": "--help lists the options",
    "-sc": "--help lists the options",
    "--hydra-help": "--help lists the options",
    "--experimental-rerun": "use --config-path DIR/.hydra",
}


class Parser(argparse.ArgumentParser):
    """An argument parser whose errors are ConfigErrors that suggest the nearest flag."""

    def __init__(self, program: str, description: str) -> None:
        formatter = partial(argparse.RawDescriptionHelpFormatter, width=_HELP_WIDTH)
        super().__init__(program, formatter_class=formatter, add_help=False, allow_abbrev=False)
        self.description = description
        # argparse's own --help would answer before it had seen a later --config-dir.
        self.add_argument("--help", "-h", action="store_true", help="show this, and exit")
        self.add_argument("--version", action="version", version=f"metasrm-runner {__version__}")

    def add_plugin_flags(self) -> None:
        """Add the flags for a user's own code, which metasrm-run and metasrm-figures share."""
        self.add_argument(
            "--config-dir",
            "-cd",
            action="append",
            default=[],
            metavar="DIR",
            help="a folder of your own YAML files and plug-ins",
        )
        self.add_argument(
            "--debug",
            action="store_true",
            help="run without workers: full tracebacks, breakpoint()",
        )

    def read(self, argv: Sequence[str] | None) -> argparse.Namespace:
        """Parse a command line, on which flags may stand anywhere among the other arguments."""
        flags, unknown = self.parse_known_intermixed_args(argv)
        if unknown:
            self._refuse(unknown)
        return flags

    def _refuse(self, unknown: list[str]) -> NoReturn:
        word = next((word for word in unknown if word.startswith("-")), unknown[0])
        name = word.partition("=")[0]
        if name in _UNSUPPORTED_FLAGS:
            self.error(f"Hydra's flag {name} is not supported: {_UNSUPPORTED_FLAGS[name]}")
        known = [flag for flag in self._option_string_actions if flag.startswith("--")]
        self.error(f"{word} is not a flag. {suggest(name, known)}")

    def answer_help(self, flags: argparse.Namespace, make_epilog: Callable[[], str]) -> None:
        """If --help was given, print the help with `make_epilog()` at its end, and exit."""
        if flags.help:
            self.epilog = make_epilog()
            self.print_help()
            self.exit()

    def error(self, message: str) -> NoReturn:
        raise ConfigError(message)


def run_parser() -> Parser:
    """Return the parser of metasrm-run's flags."""
    parser = Parser("metasrm-run", "Simulate meta-learning for simple regret, and plot it.")
    add = parser.add_argument
    add("overrides", nargs="*", metavar="key=value", help="key=a,b sweeps")
    add("--multirun", "-m", action="store_true", help="as in Hydra; a sweep does not need it")
    add("--run", "-r", action="store_true", help="refuse to sweep")
    parser.add_plugin_flags()
    add(
        "--config-path", "-cp", metavar="DIR", help="a folder whose files replace the built-in ones"
    )
    add(
        "--config-name",
        "-cn",
        default="config",
        metavar="NAME",
        help="your own top-level YAML file",
    )
    add(
        "--cfg",
        "-c",
        nargs="?",
        const="job",
        metavar="job",
        help="print the settings as YAML, and run nothing",
    )
    add("--package", "-p", metavar="GROUP", help="with --cfg: only this group's")
    add("--resolve", action="store_true", help="as in Hydra; --cfg does not need it")
    return parser


def read_run_flags(parser: Parser, argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse a command line of metasrm-run, on which Hydra's `--cfg job` may be just `--cfg`."""
    words: list[str] = []
    for word in sys.argv[1:] if argv is None else argv:
        follows_cfg = bool(words) and words[-1] in ("--cfg", "-c")
        if follows_cfg and "=" in word:  # argparse would take this override for the flag's value
            words.append("job")
        words.append(word)
    return parser.read(words)


def request_from(flags: argparse.Namespace) -> Request:
    """Return the request that the flags of metasrm-run make."""
    if flags.cfg not in (None, "job"):
        raise ConfigError(f"--cfg {flags.cfg} is not supported: --cfg job shows all that is used")
    if flags.package and not flags.cfg:
        raise ConfigError("--package goes with --cfg")
    if flags.resolve and not flags.cfg:
        raise ConfigError("--resolve goes with --cfg")
    if flags.run and flags.multirun:
        raise ConfigError("--run and --multirun exclude each other")

    mode = None
    if flags.multirun:
        mode = "MULTIRUN"
    elif flags.run:
        mode = "RUN"
    return Request(
        flags.overrides,
        config_dirs=flags.config_dir,
        config_name=flags.config_name,
        config_path=flags.config_path,
        mode=mode,
        debug=flags.debug,
    )
