"""Sending a user's code to workers as code, since they may be unable to import it."""

import io
import marshal
import sys
import sysconfig
import traceback
import types
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

_NOT_USERS = Path(__file__).parents[3], Path(sysconfig.get_path("stdlib"))


@cache
def is_users_file(name: str) -> bool:
    """Return whether a file is neither ours, nor Python's, nor an installed library's.

    A notebook's cell counts as the user's.
    """
    path = Path(name)
    is_installed = name.startswith("<frozen") or {"site-packages", "dist-packages"} & {*path.parts}
    return not is_installed and not any(path.is_relative_to(folder) for folder in _NOT_USERS)


def is_users_module(name: str | None) -> bool:
    """Return whether a module is the user's own, which a worker may be unable to import."""
    module = sys.modules.get(name or "")
    if file := getattr(module, "__file__", None):
        return name == "__main__" or (file.endswith(".py") and is_users_file(file))
    return name == "__main__" or getattr(module, "__spec__", None) is None


def place_of(error: BaseException) -> str:
    """Return the last line of the user's that an error passed through, or where it was raised."""
    frames = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    code, line = ([each for each in frames if is_users_file(each[0].co_filename)] or frames)[-1]
    return f"{code.co_filename}, line {line}, in {code.co_name}"


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):  # cloudpickle would drop the name of its file
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def dumps(content: Any) -> bytes:
    """Pickle `content`. What the user's modules define travels as code if it can, else by name."""
    known = cloudpickle.list_registry_pickle_by_value()
    with suppress(Exception), ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            is_file = isinstance(module, types.ModuleType) and vars(module).get("__file__")
            if is_file and name == module.__name__ and name not in known and is_users_module(name):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return _pickled(content)
    return _pickled(content)


def _pickled(content: Any) -> bytes:
    _Pickler(file := io.BytesIO()).dump(content)
    return file.getvalue()
