"""The `hydra:` block. Each of its settings is honoured, or refused by name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.request import key_of

FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
_HONOURED = re.compile(
    r"hydra\.(mode|(run|sweep)\.dir|sweeper\.params|launcher|output_subdir|searchpath"
    r"|job\.(name|config))(\..*)?"
)
_IN_JOBS = re.compile(r"hydra\.job\.env_(set|copy)(\..*)?")  # honoured by a launcher
_HYDRAS_OWN = re.compile(r"hydra\.(runtime|overrides|job\.(override_dirname|config_name))(\..*)?")
_SILENT_LOGGING = ("none", "disabled")  # just what we do
_REASONS = {
    "hydra.job.chdir": "the working folder never changes",
    "hydra.sweep.subdir": "a sweep's results share one folder",
    "hydra.sweeper": "sweep with key=a,b or hydra.sweeper.params",
    "hydra.job.env": "it needs a hydra/launcher; set the variable in the shell",
    "hydra.verbose": "--debug shows more",
}


@dataclass(frozen=True)
class HydraNode:
    """The whole `hydra:` block, and those of its keys that differ from Hydra's defaults."""

    content: dict[str, Any]  # as composed, with its ${...} unresolved
    changed: dict[str, Any]  # by dotted key, what differs from Hydra's defaults

    @classmethod
    def checked(
        cls, content: dict[str, Any], defaults: dict[str, Any], typed: Sequence[str]
    ) -> Self:
        """Return the block, after refusing any setting in it that is not honoured.

        `typed` are the overrides for Hydra, and `defaults` is its block when nothing is set.
        """
        before = dict(_flattened(defaults, "hydra"))
        now = _flattened(content, "hydra")
        changed = {key: value for key, value in now if key not in before or before[key] != value}
        node = cls(content, changed)
        choices = content["runtime"]["choices"]
        silent = tuple(
            f"hydra.{log}"
            for log in ("job_logging", "hydra_logging")
            if choices.get(f"hydra/{log}") in _SILENT_LOGGING
        )
        for key, value in changed.items():
            is_in_jobs = node.has_launcher and _IN_JOBS.fullmatch(key)
            is_honoured = _HONOURED.fullmatch(key) or is_in_jobs
            is_so_anyway = key.startswith(silent) or (key, value) == ("hydra.job.chdir", False)
            if not (is_honoured or is_so_anyway or _HYDRAS_OWN.fullmatch(key)):
                raise _refusal(key)
        for argument in typed:
            key = key_of(argument)
            is_idle = key.startswith("hydra.launcher.") and not node.has_launcher
            if key.startswith("~") or _HYDRAS_OWN.fullmatch(key) or is_idle:
                raise _refusal(key)
        return node

    @property
    def has_launcher(self) -> bool:
        return not self.content["launcher"]["_target_"].endswith("BasicLauncher")

    @property
    def mode(self) -> str | None:
        return getattr(self.content["mode"], "name", None)

    @property
    def sweep(self) -> list[str]:
        """The sweep in hydra.sweeper.params, written as overrides."""
        params = self.content["sweeper"].get("params") or {}
        return [f"{key}={value}" for key, value in _flattened(params, "")] if params else []


def refuse_sweepers(typed: Sequence[str]) -> None:
    """Refuse a sweeper plug-in before Hydra can complain that it is not installed."""
    for argument in typed:
        if argument.lstrip("+").startswith("hydra/sweeper=") and not argument.endswith("=basic"):
            raise ConfigError(f"{argument} is not supported: {_REASONS['hydra.sweeper']}")


def _flattened(node: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(node, Mapping) or not node:
        yield prefix, node
        return
    for key, value in node.items():
        yield from _flattened(value, f"{prefix}.{key}" if prefix else str(key))


def _refusal(key: str) -> ConfigError:
    reason = next((f": {text}" for start, text in _REASONS.items() if key.startswith(start)), "")
    return ConfigError(f"{key} is not supported{reason}. Remove it.")
