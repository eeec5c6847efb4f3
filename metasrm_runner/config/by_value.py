"""Sending a user's code to workers as code, since they may be unable to import it."""

import io
import marshal
import sys
import sysconfig
import traceback
import types
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import cloudpickle

_NOT_USERS = Path(__file__).parent.parent, Path(sysconfig.get_path("stdlib"))


def is_users_file(name: str) -> bool:
    """Neither ours, nor Python's, nor an installed library's. A notebook's cell counts."""
    path = Path(name)
    is_installed = name.startswith("<frozen") or {"site-packages", "dist-packages"} & {*path.parts}
    return not is_installed and not any(path.is_relative_to(folder) for folder in _NOT_USERS)


def place_of(error: BaseException) -> str:
    """The last line of the user's that an error passed through, or else where it was raised."""
    frames = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    code, line = ([each for each in frames if is_users_file(each[0].co_filename)] or frames)[-1]
    return f"{code.co_filename}, line {line}, in {code.co_name}"


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):  # cloudpickle would drop the name of its file
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def dumps(content: Any, modules: Iterable[str] = ()) -> bytes:
    """What `modules` define travels by value if it can, and else by name."""
    known = cloudpickle.list_registry_pickle_by_value()
    if loaded := [
        sys.modules[name] for name in modules if name in sys.modules and name not in known
    ]:
        with suppress(Exception), ExitStack() as stack:
            for module in loaded:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return dumps(content)
    _Pickler(file := io.BytesIO()).dump(content)
    return file.getvalue()
