"""Reading YAML for Hydra: in any encoding, with either suffix, and with errors that name the line.

Hydra reads files through plug-ins that it calls config sources. Ours also record what Hydra looks
up, which tells when a cached composition is out of date, and which files a snapshot must copy.
"""

import io
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import yaml
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.search_path import SUFFIXES, read_text, yaml_files


class FileRead(NamedTuple):
    """A YAML file, with the text that it had when it was read."""

    path: Path
    text: str


class Lookups:
    """What Hydra looked for during one composition."""

    def __init__(self) -> None:
        self.files: dict[str, FileRead] = {}  # by Hydra's name for the file, such as alg/bmeta
        self.misses: set[tuple[Path, str]] = set()  # a folder, and a name that it did not have

    def are_up_to_date(self) -> bool:
        """Return whether Hydra would find the same texts if it looked again now."""
        if any(_find_in(folder, name) for folder, name in self.misses):
            return False
        return all(path.is_file() and read_text(path) == text for path, text in self.files.values())


# Hydra makes and copies the config sources itself, so we cannot hand them a `Lookups`.
_current_lookups: ContextVar[Lookups] = ContextVar("lookups")


@contextmanager
def recording_lookups() -> Iterator[Lookups]:
    """Record what Hydra looks up inside the `with` block."""
    lookups = Lookups()
    token = _current_lookups.set(lookups)
    try:
        yield lookups
    finally:
        _current_lookups.reset(token)


def _lookups() -> Lookups:
    """Return the record that is being kept, or one to throw away if none is."""
    return _current_lookups.get(Lookups())


def load_yaml(file: Path) -> DictConfig:
    """Return a YAML file's content, or raise a ConfigError that names the line at fault."""
    try:
        content = deepcopy(_parse_yaml(read_text(file)))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise ConfigError(f"{file}{line}: {error.problem}.{hint}") from None
    except (yaml.YAMLError, OmegaConfBaseException, OSError, RecursionError) as error:
        raise ConfigError(f"{file}: {str(error).splitlines()[0]}") from None
    if not isinstance(content, DictConfig):
        raise ConfigError(f"{file} must hold 'key: value' lines")
    return content


@lru_cache
def _parse_yaml(text: str) -> object:
    return OmegaConf.load(io.StringIO(text))


class FolderSource(ConfigSource):
    """Offers Hydra the YAML files of one folder, as metasrm://PATH."""

    @staticmethod
    def scheme() -> str:
        return "metasrm"

    def load_config(self, config_path: str) -> ConfigResult:
        name = _without_suffix(config_path)
        file = self._find(name)
        assert file is not None, "Hydra asks is_config first"
        text = read_text(file)
        _lookups().files[name] = FileRead(file, text)
        try:  # the header is a comment such as "# @package _global_", which may follow a ---
            header = self._get_header_dict(re.sub(r"(?m)^---\s*$", "", text))
        except ValueError as error:
            raise ConfigError(f"{file}: {error}") from None
        return ConfigResult(self.provider, self.full_path(), self._content(file), header)

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._find(_without_suffix(config_path)) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        if results_filter is ObjectType.GROUP:
            return []
        return [file.stem for file in yaml_files(Path(self.path, config_path))]

    def _find(self, name: str) -> Path | None:
        file = _find_in(Path(self.path), name)
        if file is None:
            _lookups().misses.add((Path(self.path), name))
        return file

    def _content(self, file: Path) -> DictConfig:
        return load_yaml(file)


class TopLevelSource(FolderSource):
    """Offers Hydra one top-level file under a name of our choice, as metasrm-file://NAME/PATH."""

    @staticmethod
    def scheme() -> str:
        return "metasrm-file"

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return False

    def _find(self, name: str) -> Path | None:
        offered_name, _, file = self.path.partition("/")
        return Path(file) if name == offered_name else None

    def _content(self, file: Path) -> DictConfig:
        """Return the file's content without hydra.searchpath, whose folders we offer ourselves."""
        content = load_yaml(file)
        if isinstance(content.get("hydra"), DictConfig) and "searchpath" in content.hydra:
            del content.hydra["searchpath"]
        return content


def _without_suffix(config_path: str) -> str:
    stem, suffix = posixpath.splitext(config_path)
    return stem if suffix in SUFFIXES else config_path


def _find_in(folder: Path, name: str) -> Path | None:
    """Return the folder's YAML file for a name such as alg/bmeta, whatever its suffix."""
    wanted = folder / name
    return next((file for file in yaml_files(wanted.parent) if file.stem == wanted.name), None)
