"""The JSON inside a results file, and its format version."""

from __future__ import annotations

import json
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.version import __version__
from metasrm_runner.results.store.record import Record

FORMAT_VERSION = 2
_KEY = b"metasrm_runner"
_APART = "arm_names", "caveats"
_LIBRARIES = ("numpy", "scipy", "numba", "pyarrow", "joblib", "hydra-core")


class NewerFormatError(ConfigError):
    """The results were written by a later release, in a format that this one cannot read."""


@dataclass(frozen=True)
class Metadata:
    """What a results file says of itself: its configurations, how to draw it, and its command."""

    records: Sequence[Record]
    view: dict[str, Any]  # how a figure draws these results
    command: str = ""  # that made them, if one did
    file: str | None = None  # which of a run's files this is; releases up to 0.4 do not say

    def encode(self) -> dict[bytes, str]:
        """Return the JSON.

        Each table's arm names stand once in it, under the hash of its data. Caveats stand apart
        too, where the earlier readers of this format pass over them.
        """
        content = {
            "format_version": FORMAT_VERSION,
            "versions": _versions(),
            "configurations": [
                {name: value for name, value in vars(record).items() if name not in _APART}
                for record in self.records
            ],
            "arm_names": {each.data: each.arm_names for each in self.records if each.arm_names},
            "caveats": {each.config_id: each.caveats for each in self.records if each.caveats},
            "file": self.file,
            "view": self.view,
            "command": self.command,
        }
        return {_KEY: json.dumps(content)}

    @classmethod
    def decode(cls, stored: Mapping[bytes, bytes] | None, name: object) -> Metadata:
        """Read the JSON of any format version up to ours. `name` is the file's, for errors."""
        try:
            content = json.loads((stored or {})[_KEY])
            if (found := content["format_version"]) <= FORMAT_VERSION:
                names = content.get("arm_names", {})  # version 1 has them in each configuration
                caveats = content.get("caveats", {})
                records = [
                    Record(
                        **{"arm_names": names.get(each["data"], [])} | each,
                        caveats=tuple(caveats.get(each["config_id"], ())),
                    )
                    for each in content["configurations"]
                ]
                return cls(
                    records, content["view"], content.get("command", ""), content.get("file")
                )
        except (KeyError, TypeError):
            raise ConfigError(f"{name} was not written by metasrm-runner") from None
        raise NewerFormatError(
            f"{name} has format version {found}, and metasrm-runner {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade metasrm-runner to open it."
        )


@cache
def _versions() -> dict[str, str]:
    ours = {"metasrm-runner": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}
