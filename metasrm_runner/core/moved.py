"""The old names of modules that have moved since they were released.

Two things still rest on those names. Users' YAML files import them in `_target_`, and they enter
hashes such as `config_id`, which must never change.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "metasrm_runner."

# Each table leads from an old name to today's.
_DATA_MODULES = {"data.mnist": "envs.mnist", "data.table": "envs.table"}
# These can be named in `_target_`, so each can still be imported by its old name.
_TARGET_MODULES = _DATA_MODULES | {
    "base.halving": "baselines.halving",
    "base.lingape": "baselines.lingape",
}
# These keep their old names in the hash of a user's object that holds one of their classes.
_HASHED_MODULES = _DATA_MODULES | {
    "api.advisor": "advice.advisor",
    "api.checking": "runner.checking",
    "api.comparing": "runner.comparing",
    "api.results": "results.results",
}


def first_target(target: str) -> str:
    """Return the name under which the class of a `_target_` was first released."""
    module, _, class_name = target.rpartition(".")
    return f"{_old_name(module, _TARGET_MODULES)}.{class_name}"


def hashed_module(module: str) -> str:
    """Return the name under which a module enters the hash of a user's object."""
    if module.startswith(f"{_PREFIX}core."):  # those were once at the top of the package
        return module.replace(".core.", ".", 1)
    return _old_name(module, _HASHED_MODULES)


def _old_name(module: str, moves: dict[str, str]) -> str:
    """Return the module's name before it moved, or its name today if it is not among `moves`."""
    for old, new in moves.items():
        if module == _PREFIX + new:
            return _PREFIX + old
    return module


class OldTargets:
    """An entry of `sys.meta_path`, which imports a moved module when its old name is asked for."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Claim an old module, and also its package if that is gone, as `data` is."""
        for old in _TARGET_MODULES:
            old_name = _PREFIX + old
            if old_name == name or old_name.startswith(f"{name}."):
                return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make an empty module, which is all that a lost package needs."""

    def exec_module(self, module: ModuleType) -> None:
        """Put today's module in the place of the empty one."""
        new = _TARGET_MODULES.get(module.__name__.removeprefix(_PREFIX))
        if new:
            sys.modules[module.__name__] = importlib.import_module(_PREFIX + new)
