"""Reading a command line into a request, which can be typed again. `run` reads one too."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, Self

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.core.system import join_command
from metasrm_runner.core.version import __version__

_HELP_WIDTH = 78
_HYDRAS_OTHER_FLAGS = {
    **dict.fromkeys(("--info", "-i"), "--cfg prints the settings"),
    **dict.fromkeys(("--shell-completion", "-sc", "--hydra-help"), "--help lists the options"),
    "--experimental-rerun": "use --config-path DIR/.hydra",
}


def key_of(argument: str) -> str:
    """Return the key of a key=value argument, without any + before it."""
    return argument.lstrip("+").partition("=")[0]


def wants_tracebacks() -> bool:
    """Return whether the user has asked for whole tracebacks in Hydra's way."""
    return os.environ.get("HYDRA_FULL_ERROR") == "1"


@dataclass(frozen=True)
class Request:
    """A command's arguments and flags, before any of them is parsed."""

    arguments: Sequence[str] = ()  # key=value, and for figures their names
    config_dirs: Sequence[str] = ()
    config_name: str = "config"
    config_path: str | None = None
    mode: str | None = None  # Hydra's RUN or MULTIRUN, if a flag chose one
    debug: bool = False

    @classmethod
    def from_flags(cls, flags: argparse.Namespace) -> Self:
        """Return the request that the flags of metasrm-run make."""
        if flags.cfg in ("hydra", "all"):
            raise ConfigError(
                f"--cfg {flags.cfg} is not supported: --cfg job shows all that is used"
            )
        if not flags.cfg and (flags.package or flags.resolve):
            raise ConfigError(f"{'--package' if flags.package else '--resolve'} goes with --cfg")
        if flags.run and flags.multirun:
            raise ConfigError("--run and --multirun exclude each other")
        arguments = list(flags.overrides)
        if flags.cfg not in (None, "job"):  # a bare --cfg has taken the override after it
            arguments.append(flags.cfg)
        mode = "MULTIRUN" if flags.multirun else "RUN" if flags.run else None
        files = flags.config_dir, flags.config_name, flags.config_path
        return cls(arguments, *files, mode, flags.debug)

    @property
    def wants_full_errors(self) -> bool:
        return self.debug or wants_tracebacks()

    def command(self, program: str, folder: Path) -> str:
        """Return the command line that repeats this request, and so resumes it, in `folder`."""
        flags = [word for each in self.config_dirs for word in ("--config-dir", each)]
        flags += ["--config-path", self.config_path] if self.config_path else []
        flags += ["--config-name", self.config_name] if self.config_name != "config" else []
        others = (each for each in self.arguments if key_of(each) != "output_dir")
        return join_command([program, *flags, *others, f"output_dir={folder}"])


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
