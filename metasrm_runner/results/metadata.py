"""The JSON inside a results file, and its format version."""

from __future__ import annotations

import json
import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from metasrm_runner.errors import ConfigError
from metasrm_runner.results.record import Record
from metasrm_runner.version import __version__

FORMAT_VERSION = 1
RESULTS, PRIORS, SUMMARY = "results.parquet", "priors.parquet", "summary.csv"
_KEY = b"metasrm_runner"
_LIBRARIES = ("numpy", "scipy", "numba", "pyarrow", "joblib", "hydra-core")


class NewerFormatError(ConfigError):
    pass


@dataclass(frozen=True)
class Metadata:
    records: list[Record]
    view: dict[str, Any]  # how a figure draws these results


def encode_metadata(records: Sequence[Record], view: dict[str, Any]) -> dict[bytes, str]:
    versions = {"metasrm-runner": __version__, "python": platform.python_version()}
    content = {
        "format_version": FORMAT_VERSION,
        "versions": versions | {name: version(name) for name in _LIBRARIES},
        "configurations": [asdict(record) for record in records],
        "view": view,
    }
    return {_KEY: json.dumps(content)}


def read_metadata(file: Path) -> Metadata:
    try:
        content = json.loads((pq.read_schema(file).metadata or {})[_KEY])
        if (found := content["format_version"]) <= FORMAT_VERSION:
            return Metadata([Record(**each) for each in content["configurations"]], content["view"])
    except (KeyError, TypeError):
        raise ConfigError(f"{file} was not written by metasrm-runner") from None
    except (pa.ArrowException, OSError, ValueError) as error:
        raise damaged(file, error) from None
    raise NewerFormatError(
        f"{file} has format version {found}, and metasrm-runner {__version__} reads up to "
        f"{FORMAT_VERSION}. Upgrade metasrm-runner to open it."
    )


def damaged(file: Path, error: Exception) -> ConfigError:
    reason = str(error).splitlines()[0]
    return ConfigError(f"{file} is damaged ({reason}). Run its command again to rebuild it.")
