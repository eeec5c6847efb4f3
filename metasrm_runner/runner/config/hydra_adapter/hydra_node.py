"""The `hydra:` block of the settings. Each of its keys is either honoured, or refused by name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.request import key_of

RUN_DIR, SWEEP_DIR = "hydra.run.dir", "hydra.sweep.dir"
_HONOURED = re.compile(
    r"hydra\.(mode|(run|sweep)\.dir|sweeper\.params|launcher|output_subdir|searchpath"
    r"|job\.(name|config))(\..*)?"
)
_HONOURED_BY_LAUNCHERS = re.compile(r"hydra\.job\.env_(set|copy)(\..*)?")
_SET_BY_HYDRA = re.compile(r"hydra\.(runtime|overrides|job\.(override_dirname|config_name))(\..*)?")
# Why the keys that start with each of these are refused.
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

    content: dict[str, Any]  # as composed, with its ${...} not filled in
    changed: dict[str, Any]  # by dotted key

    @classmethod
    def checked(
        cls, content: dict[str, Any], defaults: dict[str, Any], arguments: Sequence[str]
    ) -> Self:
        """Return the block, after refusing any setting in it that we would not honour.

        Args:
            content: the block, as Hydra composed it.
            defaults: the block when nothing is set.
            arguments: the command's overrides of Hydra's keys.
        """
        default_values = dict(_by_dotted_key(defaults, "hydra"))
        changed = {}
        for key, value in _by_dotted_key(content, "hydra"):
            if key not in default_values or value != default_values[key]:
                changed[key] = value
        node = cls(content, changed)
        for key, value in changed.items():
            if not node._accepts(key, value):
                raise _refusal(key)
        for argument in arguments:
            key = key_of(argument)
            if key.startswith("~") or _SET_BY_HYDRA.fullmatch(key):  # ~key deletes a key in Hydra
                raise _refusal(key)
            if key.startswith("hydra.launcher.") and not node.has_launcher:
                raise _refusal(key)
        return node

    @property
    def choices(self) -> dict[str, str]:
        """The option that Hydra took in each group that has one."""
        choices = self.content["runtime"]["choices"]
        return {group: name for group, name in choices.items() if name is not None}

    @property
    def has_launcher(self) -> bool:
        return not self.content["launcher"]["_target_"].endswith("BasicLauncher")

    @property
    def mode(self) -> str | None:
        """RUN or MULTIRUN, if hydra.mode is set."""
        mode = self.content["mode"]
        return None if mode is None else mode.name

    @property
    def sweep(self) -> tuple[str, ...]:
        """The sweep in hydra.sweeper.params, as key=value arguments."""
        return sweep_in(self.content)

    def _accepts(self, key: str, value: Any) -> bool:
        """Return whether a changed key is honoured, or asks for what happens anyway."""
        if _HONOURED.fullmatch(key) or _SET_BY_HYDRA.fullmatch(key):
            return True
        if _HONOURED_BY_LAUNCHERS.fullmatch(key):
            return self.has_launcher
        for log in ("job_logging", "hydra_logging"):
            if key.startswith(f"hydra.{log}"):
                return self.choices.get(f"hydra/{log}") in ("none", "disabled")
        return key == "hydra.job.chdir" and value is False


def sweep_in(block: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the sweeper.params of a `hydra:` block, as key=value arguments."""
    params = block.get("sweeper", {}).get("params")
    if not params:
        return ()
    return tuple(f"{key}={value}" for key, value in _by_dotted_key(params, ""))


def refuse_sweepers(arguments: Sequence[str]) -> None:
    """Refuse a sweeper plug-in before Hydra can complain that it is not installed."""
    for argument in arguments:
        if key_of(argument) == "hydra/sweeper" and not argument.endswith("=basic"):
            raise ConfigError(f"{argument} is not supported: {_REASONS['hydra.sweeper']}")


def _by_dotted_key(node: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the leaves of nested mappings, each with its key, such as hydra.job.name."""
    if not isinstance(node, Mapping) or not node:
        yield prefix, node
        return
    for key, value in node.items():
        yield from _by_dotted_key(value, f"{prefix}.{key}" if prefix else str(key))


def _refusal(key: str) -> ConfigError:
    for start, reason in _REASONS.items():
        if key.startswith(start):
            return ConfigError(f"{key} is not supported: {reason}. Remove it.")
    return ConfigError(f"{key} is not supported. Remove it.")
