"""What a user asked for, in a form that can be typed again."""

from __future__ import annotations

import shlex
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Request:
    arguments: list[str]  # key=value, and for figures their names
    config_dirs: list[str]
    config_name: str = "config"

    @property
    def without_output_dir(self) -> list[str]:
        return [each for each in self.arguments if not each.lstrip("+").startswith("output_dir=")]

    def command(self, program: str, folder: Path) -> str:
        flags = [word for each in self.config_dirs for word in ("--config-dir", each)]
        flags += ["--config-name", self.config_name] * (self.config_name != "config")
        return shlex.join([program, *flags, *self.without_output_dir, f"output_dir={folder}"])
