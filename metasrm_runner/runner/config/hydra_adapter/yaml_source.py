"""YAML for Hydra, in any encoding and with either suffix, and with errors that name the line."""

import io
import re
from copy import deepcopy
from functools import lru_cache
from pathlib import Path

import yaml
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.search_path import SUFFIXES, read_text, yaml_files


def load_yaml(file: Path) -> DictConfig:
    """Return a YAML file's content, or raise a ConfigError that names the line at fault."""
    try:
        loaded = deepcopy(_parsed(read_text(file)))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise ConfigError(f"{file}{line}: {error.problem}.{hint}") from None
    except (yaml.YAMLError, OmegaConfBaseException, OSError, RecursionError) as error:
        raise ConfigError(f"{file}: {str(error).splitlines()[0]}") from None
    if not isinstance(loaded, DictConfig):
        raise ConfigError(f"{file} must hold 'key: value' lines")
    return loaded


@lru_cache
def _parsed(text: str) -> object:
    return OmegaConf.load(io.StringIO(text))


class YamlSource(ConfigSource):
    """The plug-in through which Hydra reads its YAML files with `load_yaml`."""

    @staticmethod
    def scheme() -> str:
        return "metasrm"

    def load_config(self, config_path: str) -> ConfigResult:
        file = self._find(config_path)
        assert file is not None
        try:
            header = self._get_header_dict(re.sub(r"(?m)^---\s*$", "", read_text(file)))
        except ValueError as error:
            raise ConfigError(f"{file}: {error}") from None
        return ConfigResult(self.provider, self.full_path(), load_yaml(file), header)

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._find(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        files = yaml_files(Path(self.path, config_path))
        return [] if results_filter is ObjectType.GROUP else [file.stem for file in files]

    def _find(self, config_path: str) -> Path | None:
        wanted = Path(self.path, config_path)
        name = wanted.stem if wanted.suffix in SUFFIXES else wanted.name
        return next((file for file in yaml_files(wanted.parent) if file.stem == name), None)


class YamlFile(YamlSource):
    """Offers Hydra one file under a name of our choice, as metasrm-file://NAME/PATH."""

    @staticmethod
    def scheme() -> str:
        return "metasrm-file"

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return False

    def _find(self, config_path: str) -> Path | None:
        name, _, file = self.path.partition("/")
        return Path(file) if config_path.removesuffix(".yaml") == name else None
