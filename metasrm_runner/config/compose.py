"""Hydra's composition of the config groups, without @hydra.main and its global state."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from metasrm_runner.config.library import Library
from metasrm_runner.config.yaml_source import YamlSource
from metasrm_runner.errors import ConfigError

Tree = dict[str, Any]
_BASIC_LAUNCHER = "BasicLauncher"


class Composer:
    """Composing is slow, so it is done once for each choice of groups; values are set later."""

    def __init__(
        self, library: Library, config_name: str = "config", hydra_overrides: Sequence[str] = ()
    ) -> None:
        library.find("", config_name)
        for override in hydra_overrides:
            if override.lstrip("+").startswith(("hydra.run.dir", "hydra.sweep.dir")):
                raise ConfigError(f"{override}: set output_dir instead")
            if override.lstrip("+").startswith(("hydra/sweeper", "hydra.sweeper")):
                raise ConfigError(f"{override}: sweepers are not supported; sweep with key=a,b")
        setup_globals()
        Plugins.instance().register(YamlSource)
        search_path = create_config_search_path(None)
        for folder in reversed(library.folders):
            search_path.prepend("main", f"{YamlSource.scheme()}://{folder}")
        self.library, self.config_name = library, config_name
        self.hydra_overrides = list(hydra_overrides)
        self.loader = ConfigLoaderImpl(search_path)
        self.launcher_groups: tuple[str, ...] | None = None  # choices under which one is used
        self._trees: dict[tuple[str, ...], tuple[Tree, dict[str, str]]] = {}

    def config(self, overrides: Sequence[str]) -> DictConfig:
        everything = [*self.hydra_overrides, *overrides]
        try:
            return self.loader.load_configuration(self.config_name, everything, RunMode.RUN)
        except ConfigError:
            raise
        except (HydraException, ValueError, TypeError, AssertionError, RecursionError) as error:
            reason = str(error).split("Config search path")[0].strip() or str(error.__cause__)
            if "hydra/launcher" in reason:
                reason += "\nLaunchers come with hydra-joblib-launcher and hydra-submitit-launcher."
            raise ConfigError(
                f"cannot compose {' '.join(everything) or self.config_name}: {reason}"
            ) from None

    def tree(self, groups: Sequence[str]) -> tuple[Tree, dict[str, str]]:
        """The settings under these group=option choices, and the option taken in each group."""
        key = tuple(groups)
        if key not in self._trees:
            self._trees[key] = self._compose(key)
        return copy.deepcopy(self._trees[key])

    def _compose(self, groups: tuple[str, ...]) -> tuple[Tree, dict[str, str]]:
        config = self.config(groups)
        choices = {str(k): v for k, v in config.hydra.runtime.choices.items() if v is not None}
        if not config.hydra.launcher._target_.endswith(_BASIC_LAUNCHER):
            self.launcher_groups = groups
        tree: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, _own_keys(config)))
        if "horizon" not in choices and isinstance(tree.get("env"), dict):
            choices["horizon"] = str(tree["env"].get("default_horizon", "paper"))
            self.library.find("horizon", choices["horizon"])
            default = self.tree([f"horizon={choices['horizon']}"])[0]["horizon"]
            given = tree.get("horizon") or {}
            tree["horizon"] = default | given if isinstance(given, dict) else given
        return tree, choices


def _own_keys(config: DictConfig) -> list[str]:
    return [str(key) for key in config if key != "hydra"]


def resolve(tree: Tree) -> Tree:
    """Fill in ${...} references."""
    if "${" not in repr(tree):
        return tree
    try:
        resolved: Any = OmegaConf.to_container(OmegaConf.create(tree), resolve=True)
    except (OmegaConfBaseException, RecursionError) as error:
        key = getattr(error, "full_key", "")
        raise ConfigError(f"{key}: {str(error).splitlines()[0]}") from None
    return resolved
