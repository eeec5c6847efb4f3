"""Filling in the ${...} in a point's settings.

OmegaConf does the work. Hydra's resolvers ${now:...} and ${hydra:...} need Hydra's global state,
so we replace them by equivalents that read a `hydra:` block which we add to the settings.
"""

import inspect
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from metasrm_runner.core.coercion import map_leaves
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.hydra_adapter.compose import Tree
from metasrm_runner.runner.config.hydra_adapter.hydra_node import HydraNode
from metasrm_runner.runner.config.request import key_of


class Interpolator:
    """Fills in ${...}. A command has just one, so that ${now:...} is one moment throughout."""

    def __init__(self, arguments: Sequence[str], config_name: str) -> None:
        self._arguments = list(arguments)
        self._config_name = config_name
        self._started = datetime.now().isoformat()

    def resolve(self, tree: Tree, hydra: HydraNode, choices: dict[str, str]) -> Tree:
        """Return a point's settings with every ${...} filled in."""
        to_fill_in = [key for key, value in tree.items() if "${" in repr(value)]
        if not to_fill_in:
            return tree
        _register_resolver("metasrm_runner.now", _now)
        _register_resolver("metasrm_runner.bases", _pulls_per_basis_arm)
        with_hydra = tree | {"hydra": self._hydra_block(hydra, choices, tree)}
        try:
            config = OmegaConf.create(map_leaves(_with_our_resolvers, with_hydra))
            return tree | {key: _filled_in(config[key]) for key in to_fill_in}
        except (OmegaConfBaseException, RecursionError) as error:
            key = getattr(error, "full_key", "")
            raise ConfigError(f"{key}: {str(error).splitlines()[0]}") from None

    def _hydra_block(self, hydra: HydraNode, choices: dict[str, str], tree: Tree) -> Tree:
        """Return what ${hydra:...} can ask for, with the overrides that Hydra itself never saw."""
        content = hydra.content
        job = {
            "name": hydra.changed.get("hydra.job.name", "metasrm-run"),
            "override_dirname": self._override_dirname(hydra),
            "config_name": self._config_name,
        }
        runtime = {
            "cwd": str(Path.cwd()),
            "version": content["runtime"]["version"],
            "choices": content["runtime"]["choices"] | choices,
        }
        if tree.get("output_dir"):
            runtime["output_dir"] = "${output_dir}"
        return {
            "started": self._started,
            "mode": hydra.mode,
            "job": job,
            "runtime": runtime,
            "overrides": {"task": self._arguments},
            **{key: content[key] for key in ("run", "sweep", "launcher", "output_subdir")},
        }

    def _override_dirname(self, hydra: HydraNode) -> str:
        """Return the command's overrides as a folder's name, spelled as Hydra spells it."""
        style = hydra.content["job"]["config"]["override_dirname"]
        shown = [text for text in self._arguments if key_of(text) not in style["exclude_keys"]]
        return style["item_sep"].join(sorted(shown)).replace("=", style["kv_sep"])


def _register_resolver(name: str, resolver: Callable[..., Any]) -> None:
    # OmegaConf 2.4 deprecates register_new_resolver, and gives its arguments to register_resolver.
    register: Any = OmegaConf.register_resolver
    if "replace" not in inspect.signature(register).parameters:
        register = OmegaConf.register_new_resolver
    register(name, resolver, replace=True)


def _now(pattern: str, *, _root_: DictConfig) -> str:
    """Resolve ${now:pattern} to the time at which the command started."""
    return datetime.fromisoformat(_root_.hydra.started).strftime(pattern)


def _pulls_per_basis_arm(rounds: Any, dim_or_vector: Any) -> int:
    """Resolve ${metasrm_runner.bases:n,d} to how often d basis arms can be pulled in n rounds.

    conf/experiment/authors_code.yaml uses this. A vector of length d may stand for d.
    """
    dim = len(dim_or_vector) if OmegaConf.is_list(dim_or_vector) else dim_or_vector
    try:
        return max(1, int(rounds) // int(dim))
    except (TypeError, ValueError, ZeroDivisionError):
        return 1  # the check of horizon.rounds or env.dim will say what is wrong


def _with_our_resolvers(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return value.replace("${now:", "${metasrm_runner.now:").replace("${hydra:", "${hydra.")


def _filled_in(node: Any) -> Any:
    return OmegaConf.to_container(node, resolve=True) if OmegaConf.is_config(node) else node
