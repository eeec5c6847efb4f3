"""Reading a command line. `run` takes metasrm-run's arguments too, so they are defined here."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any, NoReturn

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.core.version import __version__

_HELP_WIDTH = 78
_HYDRAS_OTHER_FLAGS = {
    **dict.fromkeys(("--info", "-i"), "--cfg prints the settings"),
    **dict.fromkeys(("--shell-completion", "-sc", "--hydra-help"), "--help lists the options"),
    "--experimental-rerun": "use --config-path DIR/.hydra",
}


class Parser(argparse.ArgumentParser):
    """An argument parser whose errors are ConfigErrors that suggest the nearest flag."""

    def __init__(self, program: str, description: str) -> None:
        formatter = partial(argparse.RawDescriptionHelpFormatter, width=_HELP_WIDTH)
        super().__init__(program, formatter_class=formatter, add_help=False, allow_abbrev=False)
        self.description = description
        # Not argparse's own, which would answer before it had seen a --config-dir.
        self.add_argument("--help", "-h", action="store_true", help="show this, and exit")
        self.add_argument("--version", action="version", version=f"metasrm-runner {__version__}")

    def add_plugin_flags(self) -> None:
        """Add the flags for a user's own code, which two commands share."""
        folder = "a folder of your own YAML files and plug-ins"
        self.add_argument(
            "--config-dir", "-cd", action="append", default=[], metavar="DIR", help=folder
        )
        debug = "in this process: full tracebacks, breakpoint() works"
        self.add_argument("--debug", action="store_true", help=debug)

    def read(self, argv: Sequence[str] | None) -> argparse.Namespace:
        """Parse the arguments. Flags may stand anywhere among the others."""
        flags, unknown = self.parse_known_intermixed_args(argv)
        if unknown:
            flag = next((word for word in unknown if word.startswith("-")), unknown[0])
            if way_out := _HYDRAS_OTHER_FLAGS.get(name := flag.partition("=")[0]):
                self.error(f"Hydra's flag {name} is not supported: {way_out}")
            known = [option for option in self._option_string_actions if option.startswith("--")]
            self.error(f"{flag} is not a flag. {suggest(name, known)}")
        return flags

    def answer_help(self, flags: argparse.Namespace, epilog: Any) -> None:
        """Print the help and exit, if that was asked for. `epilog` is called only then."""
        if flags.help:
            self.epilog = epilog()
            self.print_help()
            self.exit()

    def error(self, message: str) -> NoReturn:
        raise ConfigError(message)


def run_parser() -> Parser:
    """Return the parser of metasrm-run's flags."""
    parser = Parser("metasrm-run", "Simulate meta-learning for simple regret, and plot it.")
    add = parser.add_argument
    add("overrides", nargs="*", metavar="key=value", help="key=a,b sweeps")
    add("--multirun", "-m", action="store_true", help="optional: commas suffice")
    add("--run", "-r", action="store_true", help="refuse to sweep")
    parser.add_plugin_flags()
    replacing = "a folder whose files replace the built-in ones"
    add("--config-path", "-cp", metavar="DIR", help=replacing)
    top_level = "your own top-level YAML file"
    add("--config-name", "-cn", default="config", metavar="NAME", help=top_level)
    printing = "print the settings as YAML, and run nothing"
    add("--cfg", "-c", nargs="?", const="job", metavar="job", help=printing)
    add("--package", "-p", metavar="GROUP", help="with --cfg: only this group's")
    add("--resolve", action="store_true", help="with --cfg: as it does anyway")
    return parser
