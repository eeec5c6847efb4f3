"""The names that modules had when they were released, where anything still rests on them."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "metasrm_runner."
# Users' YAML files name these modules in `_target_`, so each can still be imported by its old name.
_TARGETS = {
    "data.mnist": "envs.mnist",
    "data.table": "envs.table",
    "base.halving": "baselines.halving",
    "base.lingape": "baselines.lingape",
}
# These define public names outside core/. A user's object that holds one is hashed by its module.
_PUBLIC = {
    "api.advisor": "advice.advisor",
    "api.checking": "runner.checking",
    "api.comparing": "runner.comparing",
    "api.results": "results.results",
}


def first_target(target: str) -> str:
    """Return the first name of the class that a `_target_` names, on which `config_id` rests."""
    module, _, name = target.rpartition(".")
    return f"{_earlier(module, _TARGETS)}.{name}"


def hashed_module(module: str) -> str:
    """Return the name under which a module enters the hash of a user's object."""
    if module.startswith(f"{_PREFIX}core."):
        return module.replace(".core.", ".", 1)
    from_data = {old: new for old, new in _TARGETS.items() if old.startswith("data.")}
    return _earlier(module, _PUBLIC | from_data)


def _earlier(module: str, moves: dict[str, str]) -> str:
    return next((_PREFIX + old for old, new in moves.items() if _PREFIX + new == module), module)


class OldTargets:
    """An entry of `sys.meta_path`, which imports a moved module when its old name is asked for."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        is_ours = any(f"{_PREFIX}{old}.".startswith(f"{name}.") for old in _TARGETS)
        return ModuleSpec(name, self, is_package=True) if is_ours else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make an empty module, which is all that `data` needs."""

    def exec_module(self, module: ModuleType) -> None:
        if new := _TARGETS.get(module.__name__.removeprefix(_PREFIX)):
            sys.modules[module.__name__] = importlib.import_module(_PREFIX + new)
