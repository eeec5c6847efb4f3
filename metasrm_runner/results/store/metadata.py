"""The JSON in the footer of each of our parquet files. A change here is a change of format."""

import json
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any, Self

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.version import __version__
from metasrm_runner.results.store.record import Record

FORMAT_VERSION = 2
_KEY = b"metasrm_runner"  # of our entry among a parquet file's metadata
_LIBRARIES = ("numpy", "scipy", "numba", "pyarrow", "joblib", "hydra-core")


class NewerFormatError(ConfigError):
    """The results were written by a later release, in a format that this one cannot read."""


@dataclass(frozen=True)
class Metadata:
    """What a file says about itself."""

    records: Sequence[Record]
    view: dict[str, Any]  # how to draw these results, as the fields of a `View`
    command: str = ""  # the command that made them, if one did
    file: str | None = None  # which of a run's files this is; releases up to 0.4 do not say
    format_version: int = FORMAT_VERSION

    def encode(self) -> dict[bytes, str]:
        """Return the entry for a parquet file's metadata.

        Two fields of the records are stored apart from the rest. The arm names are stored once for
        each data file, since they can be long. The caveats have a top-level key, because older
        releases ignore an unknown key there, but refuse one within a record.
        """
        configurations, arm_names, caveats = [], {}, {}
        for record in self.records:
            fields = dict(vars(record))
            del fields["arm_names"], fields["caveats"]
            configurations.append(fields)
            if record.arm_names:
                arm_names[record.data] = record.arm_names
            if record.caveats:
                caveats[record.config_id] = record.caveats
        content = {
            "format_version": FORMAT_VERSION,
            "versions": _installed_versions(),
            "configurations": configurations,
            "arm_names": arm_names,
            "caveats": caveats,
            "file": self.file,
            "view": self.view,
            "command": self.command,
        }
        return {_KEY: json.dumps(content)}

    @classmethod
    def decode(cls, entries: Mapping[bytes, bytes], file_name: object) -> Self:
        """Read a parquet file's metadata, in any format version up to ours."""
        try:
            content = json.loads(entries[_KEY])
            format_version = content["format_version"]
            if format_version > FORMAT_VERSION:
                raise NewerFormatError(
                    f"{file_name} has format version {format_version}, and metasrm-runner "
                    f"{__version__} reads up to {FORMAT_VERSION}. "
                    "Upgrade metasrm-runner to open it."
                )
            return cls(
                records=[_record(fields, content) for fields in content["configurations"]],
                view=content["view"],
                command=content.get("command", ""),
                file=content.get("file"),
                format_version=format_version,
            )
        except (KeyError, TypeError):
            raise ConfigError(f"{file_name} was not written by metasrm-runner") from None


def _record(fields: dict[str, Any], content: dict[str, Any]) -> Record:
    """Return a record from its own fields, and from those that `encode` stores apart."""
    if "arm_names" not in fields:  # format version 1 repeats them in each configuration
        fields["arm_names"] = content.get("arm_names", {}).get(fields["data"], [])
    caveats = content.get("caveats", {}).get(fields["config_id"], ())
    return Record(**fields, caveats=tuple(caveats))


@cache
def _installed_versions() -> dict[str, str]:
    versions = {"metasrm-runner": __version__, "python": platform.python_version()}
    return versions | {name: version(name) for name in _LIBRARIES}
