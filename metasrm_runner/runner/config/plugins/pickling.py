"""Pickling a user's classes with their code, for workers that may be unable to import them."""

import io
import marshal
import sys
import types
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import cloudpickle

from metasrm_runner.runner.config.plugins.user_code import is_users_module


def dumps(content: object) -> bytes:
    """Pickle `content`, with the code of the user's classes and functions inside the pickle.

    If that fails, as when a module holds a lock, they are pickled by name, and a worker must be
    able to import them.
    """
    try:
        with _user_modules_by_value():
            return _pickle(content)
    except Exception:
        return _pickle(content)


@contextmanager
def _user_modules_by_value() -> Iterator[None]:
    """Have cloudpickle treat the user's modules as it treats __main__, for a while."""
    already_registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if not isinstance(module, types.ModuleType) or not vars(module).get("__file__"):
                continue
            if name == module.__name__ and name not in already_registered and is_users_module(name):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):  # cloudpickle would drop its file name
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _pickle(content: object) -> bytes:
    file = io.BytesIO()
    _Pickler(file).dump(content)
    return file.getvalue()
