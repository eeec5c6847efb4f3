"""Hydra's composition of the config groups, without @hydra.main and its global state."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Sequence
from copy import deepcopy
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from metasrm_runner.core.coercion import user_path
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.hydra_adapter.hydra_node import HydraNode, refuse_sweepers
from metasrm_runner.runner.config.hydra_adapter.yaml_source import YamlFile, YamlSource, load_yaml
from metasrm_runner.runner.config.request import Request, key_of
from metasrm_runner.runner.config.search_path import (
    BUILT_IN,
    GROUPS,
    SearchPath,
    read_text,
    yaml_files,
)

Tree = dict[str, Any]
_OUR_TOP_LEVEL = BUILT_IN / "config.yaml"
_HYDRAS_ERRORS = HydraException, ValueError, TypeError, KeyError, AssertionError, RecursionError


class Composed(NamedTuple):
    """The settings that Hydra composed for one choice of options.

    The points of a sweep share it, so it is never changed.
    """

    tree: Tree
    choices: dict[str, str]  # the option taken in each group
    hydra: HydraNode
    groups: tuple[str, ...]  # the overrides that gave it


class Launcher(NamedTuple):
    """What is needed to compose the settings of a Hydra launcher again, when jobs start."""

    composer: Composer
    groups: tuple[str, ...]  # choices under which a launcher is set


class Composer:
    """Asks Hydra to compose the settings.

    Composing is slow, so it is done once for each choice of options, and values are set later.
    """

    def __init__(self, request: Request, hydra_overrides: Sequence[str] = ()) -> None:
        refuse_sweepers(hydra_overrides)
        leading = [request.config_path] if request.config_path else []
        at_first = SearchPath.with_folders(request.config_dirs, leading)
        self.top_level = at_first.top_level(request.config_name)
        self.hydra_overrides = list(hydra_overrides)
        leading += self._search_path()
        self.search_path = SearchPath.with_folders(request.config_dirs, leading)
        self._composed: dict[tuple[str, ...], Composed] = {}
        self._options: dict[tuple[str, str], Tree] = {}

    @cached_property
    def loader(self) -> ConfigLoaderImpl:
        """Hydra's loader, which reads the files on our search path."""
        setup_globals()
        Plugins.instance().register(YamlSource)
        Plugins.instance().register(YamlFile)
        # A user's top-level file may be called config too, and still build on ours.
        files = {self._name: self.top_level}
        files |= {"config": _OUR_TOP_LEVEL} if self.top_level.stem == "config" else {}
        sources = [f"{YamlFile.scheme()}://{name}/{file}" for name, file in files.items()]
        sources += [f"{YamlSource.scheme()}://{folder}" for folder in self.search_path.folders]
        search_path = create_config_search_path(None)
        for source in reversed(sources):
            search_path.prepend("main", source)
        return ConfigLoaderImpl(search_path)

    def config(self, overrides: Sequence[str]) -> DictConfig:
        """Return the top-level file as Hydra composes it under some overrides."""
        return self._load(self._name, [*self.hydra_overrides, *overrides])

    def compose(self, chosen: dict[str, str]) -> Composed:
        """Return the settings for the option that `chosen` names in each of some groups.

        A group outside `GROUPS` keeps the + before its name.
        """
        others = sorted(f"{group}='{chosen[group]}'" for group in chosen.keys() - {*GROUPS})
        own = {group: name for group, name in chosen.items() if group in GROUPS}
        listed: Collection[str] = GROUPS  # the groups that Hydra fills in; we fill in the rest
        if self._has_our_defaults and self._stand_alone(chosen):  # so one composition serves
            listed = ()
        elif self.top_level != _OUR_TOP_LEVEL:  # it may spell a group out, as a snapshot does
            listed = self._once(tuple(others)).hydra.content["runtime"]["choices"]
        for_hydra = sorted(f"{group}='{name}'" for group, name in own.items() if group in listed)
        composed = self._once((*others, *for_hydra))
        spelled = {group: name for group, name in own.items() if group not in listed}
        nodes = {group: self.option(group, name) for group, name in spelled.items()}
        return composed._replace(tree=composed.tree | nodes, choices=composed.choices | spelled)

    def option(self, group: str, name: str) -> Any:
        """Return the settings of one option by itself."""
        if (group, name) not in self._options:
            config = load_yaml(self.search_path.find(group, name))
            if "defaults" in config or group in config:
                config = self._load(None, [f"+{group}='{name}'"]).get(group)
            self._options[group, name] = _container(config)
        return self._options[group, name]

    @property
    def _has_our_defaults(self) -> bool:
        """Whether the user has replaced none of our files, and has set no key of Hydra's."""
        is_changed = self.hydra_overrides or self.search_path.leading
        return self.top_level == _OUR_TOP_LEVEL and not is_changed

    def _stand_alone(self, chosen: dict[str, str]) -> bool:
        """Return whether no option can touch another, as a user's may by a header or defaults."""
        if not self.search_path.added:
            return True
        files = (self.search_path.find(group, name) for group, name in chosen.items())
        texts = (read_text(file) for file in files if not file.is_relative_to(BUILT_IN))
        return chosen.keys() <= {*GROUPS} and not any(re.search("@|defaults", t) for t in texts)

    @property
    def _name(self) -> str:
        """The name under which Hydra is offered the top-level file."""
        return "config" if self.top_level == _OUR_TOP_LEVEL else f"{self.top_level.stem}_file"

    def _search_path(self) -> list[str]:
        """Return the folders of hydra.searchpath, from the top-level file or from the command."""
        entries: Any = []
        if self.top_level != _OUR_TOP_LEVEL:
            if not (top := load_yaml(self.top_level)):
                raise ConfigError(
                    f"{self.top_level} is empty. Start it with 'defaults: [config, _self_]'."
                )
            try:
                entries = list(OmegaConf.select(top, "hydra.searchpath") or [])
            except (OmegaConfBaseException, TypeError) as error:
                raise ConfigError(f"{self.top_level}: hydra.searchpath: {error}") from None
        for argument in self.hydra_overrides:
            if key_of(argument) == "hydra.searchpath":
                text = argument.partition("=")[2]
                entries = [each.strip(" '\"") for each in text.strip("[]").split(",") if each]
        folders = [str(each).removeprefix("file://") for each in entries]
        return [each for each in folders if user_path(each).is_dir()]

    def _once(self, groups: tuple[str, ...]) -> Composed:
        """Compose under these choices of options, unless that has been done already."""
        if groups not in self._composed:
            is_plain = self._has_our_defaults and not groups
            tree = _built_in_settings() if is_plain else _container(self.config(groups))
            hydra = tree.pop("hydra")
            node = HydraNode(hydra, {})
            if not is_plain:
                node = HydraNode.checked(hydra, _built_in_settings()["hydra"], self.hydra_overrides)
            choices = {k: v for k, v in hydra["runtime"]["choices"].items() if v is not None}
            self._composed[groups] = Composed(tree, choices, node, groups)
        return self._composed[groups]

    def _load(self, name: str | None, overrides: list[str]) -> DictConfig:
        """Have Hydra compose a file, and turn whatever it raises into a ConfigError."""
        try:
            with warnings.catch_warnings():  # a snapshot names folders that it may no longer need
                warnings.filterwarnings("ignore", "provider=hydra.searchpath in main")
                return self.loader.load_configuration(name, overrides, RunMode.RUN)
        except ConfigError:
            raise
        except _HYDRAS_ERRORS as error:
            reason = str(error).split("Config search path")[0].strip() or str(error.__cause__)
            if "hydra/launcher" in reason:
                reason += "\nLaunchers come with hydra-joblib-launcher and hydra-submitit-launcher."
            raise ConfigError(
                f"cannot compose {' '.join(overrides) or self.top_level}: {reason}"
            ) from None


def _container(config: Any) -> Any:
    return OmegaConf.to_container(config) if OmegaConf.is_config(config) else config


def _built_in_settings() -> Tree:
    """Return what our own files give when nothing is set.

    Composing them would be most of a small run, so a process does it again only after an edit.
    """
    files = (file for group in ("", *GROUPS) for file in yaml_files(BUILT_IN / group))
    return deepcopy(_composed_from(tuple(file.read_bytes() for file in files)))


@lru_cache(maxsize=1)
def _composed_from(contents: tuple[bytes, ...]) -> Tree:
    return _container(Composer(Request()).config([]))
