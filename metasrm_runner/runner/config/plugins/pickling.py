"""Telling a user's code from installed code, and pickling it for workers that cannot import it."""

import io
import marshal
import sys
import sysconfig
import traceback
import types
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

_OUR_PACKAGE = Path(__file__).parents[3]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


@cache
def is_users_file(name: str) -> bool:
    """Return whether a file is neither ours, nor Python's, nor an installed library's.

    A notebook's cell counts as the user's file.
    """
    path = Path(name)
    if name.startswith("<frozen") or "site-packages" in path.parts or "dist-packages" in path.parts:
        return False
    return not path.is_relative_to(_OUR_PACKAGE) and not path.is_relative_to(_STANDARD_LIBRARY)


def is_users_module(name: str | None) -> bool:
    """Return whether a module is the user's own, which a worker may be unable to import."""
    if name == "__main__":
        return True
    module = sys.modules.get(name or "")
    file = getattr(module, "__file__", None)
    if file:
        return file.endswith(".py") and is_users_file(file)
    return getattr(module, "__spec__", None) is None  # no import made it, or it is gone


def place_of(error: BaseException) -> str:
    """Return the last line of the user's that an error passed through, or where it was raised."""
    places = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    in_users_files = [(code, line) for code, line in places if is_users_file(code.co_filename)]
    code, line = (in_users_files or places)[-1]
    return f"{code.co_filename}, line {line}, in {code.co_name}"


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
