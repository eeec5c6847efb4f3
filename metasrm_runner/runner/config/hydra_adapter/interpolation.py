"""Filling in ${...}, with Hydra's resolvers but without its global state."""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.hydra_adapter.compose import Tree
from metasrm_runner.runner.config.hydra_adapter.hydra_node import HydraNode
from metasrm_runner.runner.config.request import key_of

_NOW = "metasrm_runner.now"
# OmegaConf 2.4 gave the first name the arguments of the second, which it deprecates.
_IS_NEW = "replace" in inspect.signature(OmegaConf.register_resolver).parameters
_register: Any = OmegaConf.register_resolver if _IS_NEW else OmegaConf.register_new_resolver
_REWRITTEN = {"${now:": f"${{{_NOW}:", "${hydra:": "${hydra."}


class Interpolator:
    """Fills in ${...}. A command has just one, so that ${now:...} is one moment throughout."""

    def __init__(self, arguments: Sequence[str], config_name: str) -> None:
        self._arguments, self._config_name = list(arguments), config_name
        self._started = datetime.now().isoformat()

    def resolve(self, tree: Tree, hydra: HydraNode, choices: dict[str, str]) -> Tree:
        """Return a point's settings with every ${...} filled in."""
        if "${" not in repr(tree):
            return tree
        _register(_NOW, _now, replace=True)
        _register("metasrm_runner.bases", _bases, replace=True)
        try:
            with_hydra = tree | {"hydra": self._hydra(hydra, choices, tree)}
            whole = OmegaConf.create(_rewritten(with_hydra))
            return {
                key: _resolved(whole, key) if "${" in repr(value) else value
                for key, value in tree.items()
            }
        except (OmegaConfBaseException, RecursionError) as error:
            key = getattr(error, "full_key", "")
            raise ConfigError(f"{key}: {str(error).splitlines()[0]}") from None

    def _hydra(self, hydra: HydraNode, choices: dict[str, str], tree: Tree) -> Tree:
        """Return what ${hydra:...} can ask for, with the overrides that Hydra itself never saw."""
        job, runtime = hydra.content["job"], hydra.content["runtime"]
        naming = job["config"]["override_dirname"]
        items = [each for each in self._arguments if key_of(each) not in naming["exclude_keys"]]
        dirname = naming["item_sep"].join(sorted(items)).replace("=", naming["kv_sep"])
        name = job["name"] if "hydra.job.name" in hydra.changed else "metasrm-run"
        return {
            "started": self._started,
            "mode": hydra.mode,
            "job": {"name": name, "override_dirname": dirname, "config_name": self._config_name},
            "overrides": {"task": self._arguments},
            "runtime": {
                "cwd": str(Path.cwd()),
                "version": runtime["version"],
                "choices": runtime["choices"] | choices,
            }
            | ({"output_dir": "${output_dir}"} if tree.get("output_dir") else {}),
            **{key: hydra.content[key] for key in ("run", "sweep", "launcher", "output_subdir")},
        }


def _now(pattern: str, *, _root_: Any) -> str:
    return datetime.fromisoformat(_root_.hydra.started).strftime(pattern)


def _bases(rounds: Any, parameter: Any) -> int:
    """Return how many bases fit into a task, given d or a vector of that length."""
    with suppress(TypeError, ValueError, ZeroDivisionError):  # which the keys' own checks will word
        dim = len(parameter) if OmegaConf.is_list(parameter) else parameter
        return max(1, int(rounds) // int(dim))
    return 1


def _resolved(whole: Any, key: str) -> Any:
    value = whole[key]
    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value


def _rewritten(value: Any) -> Any:
    """Return the value with Hydra's resolvers, which need its global state, replaced by ours."""
    if isinstance(value, dict):
        return {key: _rewritten(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rewritten(each) for each in value]
    for old, new in _REWRITTEN.items() if isinstance(value, str) else ():
        value = value.replace(old, new)
    return value
