"""What the user asked for, in a form that can be typed again."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from metasrm_runner.core.system import join_command


def key_of(argument: str) -> str:
    """Return the key of a key=value argument, without any + before it."""
    return argument.lstrip("+").partition("=")[0]


def hydra_full_error_is_set() -> bool:
    """Return whether the user has asked for whole tracebacks in Hydra's way."""
    return os.environ.get("HYDRA_FULL_ERROR") == "1"


@dataclass(frozen=True)
class Request:
    """A command's flags, and its arguments as they were typed."""

    arguments: Sequence[str] = ()  # key=value, and for metasrm-figures also the figures' names
    config_dirs: Sequence[str] = ()
    config_name: str = "config"
    config_path: str | None = None
    mode: str | None = None  # Hydra's RUN or MULTIRUN, if a flag chose one
    debug: bool = False

    @property
    def wants_full_errors(self) -> bool:
        return self.debug or hydra_full_error_is_set()

    def command(self, program: str, folder: Path) -> str:
        """Return the command line that repeats this request in `folder`, and so resumes it."""
        words = [program]
        for config_dir in self.config_dirs:
            words += ["--config-dir", config_dir]
        if self.config_path:
            words += ["--config-path", self.config_path]
        if self.config_name != "config":
            words += ["--config-name", self.config_name]
        words += [argument for argument in self.arguments if key_of(argument) != "output_dir"]
        words.append(f"output_dir={folder}")
        return join_command(words)
