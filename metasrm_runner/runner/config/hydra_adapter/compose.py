"""Having Hydra compose the settings, without @hydra.main and its global state.

Hydra composes every choice of options, such as env=linear alg=bmeta. One composition takes nearly
a tenth of a second, so the results are cached, and expand.py sets the values of single keys later.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.hydra_adapter.hydra_node import (
    HydraNode,
    refuse_sweepers,
    sweep_in,
)
from metasrm_runner.runner.config.hydra_adapter.locating import locate
from metasrm_runner.runner.config.hydra_adapter.yaml_source import (
    FileRead,
    FolderSource,
    Lookups,
    TopLevelSource,
    load_yaml,
    recording_lookups,
)
from metasrm_runner.runner.config.request import Request, key_of
from metasrm_runner.runner.config.search_path import BUILT_IN_TOP_LEVEL, GROUPS, read_text
from metasrm_runner.runner.config.snapshot.manifest import SEARCH_PATH

Tree = dict[str, Any]  # settings as YAML gives them: {"env": {"arms": 8, ...}, "seeds": 100, ...}
_HYDRAS_ERRORS = HydraException, ValueError, TypeError, KeyError, AssertionError, RecursionError
_CACHE_SIZE = 2_000


class Composed(NamedTuple):
    """The settings for one choice of options. Many points share them, so never change them."""

    tree: Tree
    choices: dict[str, str]  # the option taken in each group
    hydra: HydraNode
    hydra_arguments: tuple[str, ...]  # the choices as Hydra was given them: env='linear'
    files: dict[str, FileRead]  # all that were read but the top-level file, by name: env/linear


class Option(NamedTuple):
    """The settings of one option by itself, and the files that they come from."""

    settings: Tree
    files: dict[str, FileRead]


class Launcher(NamedTuple):
    """What is needed to compose the settings of a Hydra launcher again, when jobs start."""

    composer: Composer
    hydra_arguments: tuple[str, ...]  # choices under which a launcher is set


class _RawResult(NamedTuple):
    """What Hydra returned, not yet checked as a `Composed` is, and what it looked up."""

    tree: Tree  # with the `hydra:` block
    lookups: Lookups


# This cache outlives a command, as in a notebook, so its files are checked at each use. The key is
# the config sources, the name of the top-level file, and the overrides.
_cache: dict[tuple[tuple[str, ...], str | None, tuple[str, ...]], _RawResult] = {}


class Composer:
    """Composes the settings of one command."""

    def __init__(self, request: Request, hydra_overrides: Sequence[str] = ()) -> None:
        """`hydra_overrides` are the arguments that Hydra itself applies: hydra/launcher=joblib."""
        refuse_sweepers(hydra_overrides)
        self.locations = locate(request)
        self.top_level = self.locations.top_level
        self.search_path = self.locations.search_path
        self._hydra_overrides = [text for text in hydra_overrides if key_of(text) != SEARCH_PATH]
        # Within one command, the files are taken to stay as they are.
        self._composed: dict[tuple[tuple[str, str], ...], Composed] = {}
        self._options: dict[tuple[str, str], Option] = {}

    def compose(self, chosen: Mapping[str, str]) -> Composed:
        """Return the settings for a choice such as {"env": "linear", "+experiment": "grid"}."""
        key = tuple(sorted(chosen.items()))
        if key not in self._composed:
            try:
                self._composed[key] = self._compose_top_level(chosen)
            except ConfigError:  # it is no mistake if the top-level file spells a group out
                spelled_out = self._spelled_out_groups(chosen)
                if not spelled_out:
                    raise
                self._composed[key] = self._compose_replacing(spelled_out, chosen)
        return self._composed[key]

    def option(self, group: str, name: str) -> Option:
        """Return the settings of one option, without the top-level file or any other group."""
        if (group, name) not in self._options:
            self._options[group, name] = self._read_option(group, name)
        return self._options[group, name]

    def sweep_in_top_level(self) -> tuple[str, ...]:
        """Return the top-level file's own hydra.sweeper.params, without composing anything."""
        return sweep_in(_as_tree(load_yaml(self.top_level)).get("hydra", {}))

    def config(self, overrides: Sequence[str]) -> DictConfig:
        """Return a fresh composition of the top-level file in Hydra's own form, for a launcher."""
        return self._ask_hydra(self._top_level_name, [*self._hydra_overrides, *overrides])

    @cached_property
    def loader(self) -> ConfigLoaderImpl:
        """Hydra's loader, which reads the files on our search path."""
        setup_globals()
        Plugins.instance().register(FolderSource)
        Plugins.instance().register(TopLevelSource)
        search_path = create_config_search_path(None)
        for source in reversed(self._sources):
            search_path.prepend("main", source)
        return ConfigLoaderImpl(search_path)

    @property
    def _top_level_name(self) -> str:
        """Hydra's name for the top-level file. Only ours is `config`, which a user's builds on."""
        if self.top_level == BUILT_IN_TOP_LEVEL:
            return "config"
        return f"{self.top_level.stem}_file"

    @cached_property
    def _sources(self) -> tuple[str, ...]:
        """The places in which Hydra looks for files, in order and written as URLs."""
        files = {self._top_level_name: self.top_level}
        if self.top_level.stem == "config":  # its 'defaults: [config]' must not mean itself
            files["config"] = self._underlying_top_level()
        return (
            *(f"{TopLevelSource.scheme()}://{name}/{file}" for name, file in files.items()),
            *(f"{FolderSource.scheme()}://{folder}" for folder in self.search_path.folders),
        )

    def _underlying_top_level(self) -> Path:
        """Return our config.yaml, or a snapshot's copy of the config.yaml that its run built on."""
        manifest = self.locations.manifest
        if manifest and (manifest.options_folder / "config.yaml").is_file():
            return manifest.options_folder / "config.yaml"
        return BUILT_IN_TOP_LEVEL

    def _compose_top_level(self, chosen: Mapping[str, str]) -> Composed:
        # Sorted, so that the order of typing does not matter. Groups with a + come first.
        arguments = tuple(sorted(f"{group}='{name}'" for group, name in chosen.items()))
        composition = self._composition(self._top_level_name, [*self._hydra_overrides, *arguments])
        tree = dict(composition.tree)
        hydra = HydraNode.checked(tree.pop("hydra"), _hydras_defaults(), self._hydra_overrides)
        files = dict(composition.lookups.files)
        del files[self._top_level_name]
        return Composed(tree, hydra.choices, hydra, arguments, files)

    def _spelled_out_groups(self, chosen: Mapping[str, str]) -> list[str]:
        """Return the chosen groups that are missing from the top-level file's defaults list.

        A snapshot's config.yaml, for one, spells out the settings of `alg` instead. Hydra refuses
        alg=sh there, and would merge +alg=sh into those settings where we want to replace them.
        """
        ours = [group for group in chosen if group in GROUPS]
        if not ours:
            return []
        others = {group: name for group, name in chosen.items() if group not in GROUPS}
        listed = self.compose(others).hydra.content["runtime"]["choices"]
        return [group for group in ours if group not in listed]

    def _compose_replacing(self, spelled_out: list[str], chosen: Mapping[str, str]) -> Composed:
        """Compose the other groups, and replace each spelled-out group by its chosen option."""
        others = {group: name for group, name in chosen.items() if group not in spelled_out}
        composed = self.compose(others)
        for group in spelled_out:
            option = self.option(group, chosen[group])
            composed = composed._replace(
                tree=composed.tree | {group: option.settings},
                choices=composed.choices | {group: chosen[group]},
                files=composed.files | option.files,
            )
        return composed

    def _read_option(self, group: str, name: str) -> Option:
        file = self.search_path.find(group, name)
        content, text = load_yaml(file), read_text(file)
        if "defaults" not in content and "@package" not in text:  # there is nothing to compose
            return Option(_as_tree(content), {f"{group}/{name}": FileRead(file, text)})
        composition = self._composition(None, [f"+{group}='{name}'"])
        return Option(composition.tree.get(group, {}), composition.lookups.files)

    def _composition(self, top_level_name: str | None, overrides: list[str]) -> _RawResult:
        """Return Hydra's composition, from the cache unless one of its files has changed."""
        key = self._sources, top_level_name, tuple(overrides)
        cached = _cache.get(key)
        if cached and cached.lookups.are_up_to_date():
            return cached
        with recording_lookups() as lookups:
            config = self._ask_hydra(top_level_name, overrides)
        composition = _RawResult(_as_tree(config), lookups)
        if len(_cache) >= _CACHE_SIZE:
            _cache.clear()
        # An environment variable in a defaults list could choose another option next time.
        if not any("${oc.env" in file.text for file in lookups.files.values()):
            _cache[key] = composition
        return composition

    def _ask_hydra(self, top_level_name: str | None, overrides: list[str]) -> DictConfig:
        """Have Hydra compose a file, and turn whatever it raises into a ConfigError."""
        try:
            return self.loader.load_configuration(top_level_name, overrides, RunMode.RUN)
        except ConfigError:
            raise
        except _HYDRAS_ERRORS as error:
            reason = str(error).split("Config search path")[0].strip() or str(error.__cause__)
            if "hydra/launcher" in reason:
                reason += "\nLaunchers come with hydra-joblib-launcher and hydra-submitit-launcher."
            subject = " ".join(overrides) or self.top_level
            raise ConfigError(f"cannot compose {subject}: {reason}") from None


def _as_tree(config: DictConfig) -> Tree:
    tree: Any = OmegaConf.to_container(config)
    return tree


@cache
def _hydras_defaults() -> Tree:
    """Return the `hydra:` block as it is when nothing is set."""
    return _as_tree(Composer(Request())._ask_hydra(None, []))["hydra"]
