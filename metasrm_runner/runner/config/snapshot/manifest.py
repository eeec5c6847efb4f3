"""A snapshot's manifest.yaml: where the user's files lie, and what each configuration was.

The settings keep every path as it was typed, because a plug-in's `config_id` depends on that text.
The manifest says where each such path led, relative to the snapshot. So a project can be moved or
copied, and its snapshots can be run from any working folder.
"""

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import yaml

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.results.store.paths import EARLIER
from metasrm_runner.runner.config.search_path import read_text

SETTINGS_FILE, MANIFEST_FILE, OPTIONS_FOLDER = "config.yaml", "manifest.yaml", "options"
SEARCH_PATH = "hydra.searchpath"
_FORMAT_KEY = "snapshot_format"  # tells our manifest from a user's file of the same name
_FORMAT = 1
_BACKUP_NAME = re.compile(r"\d{4}-\d\d-\d\d_[\d-]+")


@dataclass(frozen=True)
class Entry:
    """What a manifest keeps of one configuration, so that a later run can say what has changed."""

    name: str  # as in messages: env=linear alg=kalman base=ts
    config_id: str
    settings: dict[str, Any]  # by dotted key
    plugins: dict[str, str]  # by group, the hash of a plug-in's class
    data: dict[str, list[str]]  # by group, the hashes of the data that it reads


@dataclass(frozen=True)
class Manifest:
    """The content of manifest.yaml. Its paths are relative to the snapshot, or else absolute."""

    folder: Path  # the snapshot's, where it is now
    run_from: str  # the working folder of the run
    paths: dict[str, dict[str, str]]  # by key and by the path as typed, where it led
    source_hashes: dict[str, str]  # of the user's Python files, by module
    entries: list[Entry]

    @classmethod
    def beside(cls, top_level: Path, overridden_keys: Iterable[str]) -> Self | None:
        """Return the manifest of the snapshot to which a top-level file belongs, if there is one.

        `overridden_keys` are set again by the present command, so their paths are not relocated.
        """
        file = top_level.with_name(MANIFEST_FILE)
        if top_level.name != SETTINGS_FILE or not file.is_file():
            return None
        text = read_text(file)
        if _FORMAT_KEY not in text:
            return None
        try:
            content = yaml.safe_load(text)
            if content[_FORMAT_KEY] != _FORMAT:
                raise ValueError("unknown format")
            paths = {key: dict(places) for key, places in content["paths"].items()}
            entries = [Entry(**entry) for entry in content["configurations"]]
            run_from, source_hashes = str(content["run_from"]), dict(content["source_hashes"])
        except (yaml.YAMLError, AttributeError, KeyError, TypeError, ValueError):
            raise ConfigError(
                f"{file} is damaged, or comes from a newer metasrm-runner. Remove it to run the "
                "settings beside it with today's options and paths, unchecked."
            ) from None
        for key in overridden_keys:
            paths.pop(key, None)
        return cls(file.parent, run_from, paths, source_hashes, entries)

    def content(self) -> dict[str, Any]:
        """Return what the file holds."""
        return {
            _FORMAT_KEY: _FORMAT,
            "run_from": self.run_from,
            "paths": self.paths,
            "source_hashes": self.source_hashes,
            "configurations": [asdict(entry) for entry in self.entries],
        }

    @property
    def options_folder(self) -> Path:
        return self.folder / OPTIONS_FOLDER

    @property
    def working_folder(self) -> Path:
        """Where the run's working folder is now. Plug-ins may have been imported from it."""
        return Path(os.path.normpath(_anchor(self.folder) / self.run_from))

    def relocate(self, key: str, typed: str) -> str:
        """Return the path that leads today to the file which `key=typed` meant in the run.

        If there is no such file, as when the run's folder was moved alone, the path stays as typed.
        """
        stored = self.paths.get(key, {}).get(typed)
        if stored is None:
            return typed
        anchor = _anchor(self.folder)
        place = os.path.normpath(anchor / stored)
        if place == str(_absolute(Path(typed))):
            return typed
        if Path(place).exists():
            return place
        pattern = os.path.normpath(Path(glob.escape(str(anchor)), stored))  # as in runs/*.csv
        return pattern if glob.glob(pattern, recursive=True) else typed  # noqa: PTH207


def seen_from(snapshot: Path, path: Path) -> str:
    """Return a path as a manifest stores it.

    That is relative to the snapshot, unless the two have no folder in common but the root.
    """
    anchor, path = _anchor(snapshot.resolve()), _absolute(path)
    if anchor.parts[:2] != path.parts[:2]:
        return path.as_posix()
    return Path(os.path.relpath(path, anchor)).as_posix()


def _absolute(path: Path) -> Path:
    """Return a full path. A link to a file stays one, as its suffix may say how to read it."""
    if path.is_dir():
        return path.resolve()
    return path.parent.resolve() / path.name


def _anchor(snapshot: Path) -> Path:
    """Return the folder from which a snapshot's paths start: itself, unless it is in a backup.

    A backup moves DIR/.hydra to DIR/earlier/<time>/.hydra, and its paths start from the former.
    """
    for folder in (snapshot, *snapshot.parents):
        if folder.parent.name == EARLIER and _BACKUP_NAME.fullmatch(folder.name):
            return _anchor(folder.parent.parent / snapshot.relative_to(folder))
    return snapshot
