"""What a user asked for, in a form that can be typed again."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.system import join_command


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
    def from_flags(cls, flags: argparse.Namespace) -> Request:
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
        return cls(
            arguments, flags.config_dir, flags.config_name, flags.config_path, mode, flags.debug
        )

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
