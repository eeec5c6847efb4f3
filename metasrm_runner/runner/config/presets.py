"""Presets: settings that an experiment file gives for each kind of environment.

conf/experiment/authors_code.yaml is one. It has a table like this, and each key in it is set
wherever it exists, unless the command line sets it too:

    _by_env_:
      gaussian:
        env.noise_sd: 1.0
        base.warmup: true
"""

from functools import cache
from typing import Any

from metasrm_runner.core.errors import ConfigError
from metasrm_runner.runner.config.components import Components
from metasrm_runner.runner.config.hydra_adapter.compose import Composer
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.search_path import SearchPath

BY_ENV = "_by_env_"


def preset_for(table: Any, env_name: str, env_class: type) -> dict[str, Any] | None:
    """Return the settings that a `_by_env_` table has for an environment, if it has any.

    The name of a built-in option stands for that option's class. So `gaussian` also covers a user's
    file that builds on it, and a subclass. If several classes fit, the nearest one counts. Any
    other name covers just the option of that name, and goes first.
    """
    if not isinstance(table, dict) or not all(isinstance(row, dict) for row in table.values()):
        raise ConfigError(f"{BY_ENV} must give keys for each env, as in linear: {{env.dim: 2}}")
    built_in = _built_in_environments()
    if env_name in table and env_name not in built_in:
        return table[env_name]
    by_class = {_class_of(name): settings for name, settings in table.items() if name in built_in}
    for cls in env_class.__mro__:
        if cls in by_class:
            return by_class[cls]
    return None


@cache
def _built_in_environments() -> frozenset[str]:
    return frozenset(SearchPath().options("env"))


@cache
def _class_of(built_in_env: str) -> type:
    settings = Composer(Request()).option("env", built_in_env).settings
    return Components(SearchPath()).class_of("env", built_in_env, settings)
