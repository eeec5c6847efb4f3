"""Telling a user's own code from ours, Python's and that of installed libraries."""

import sys
import sysconfig
import traceback
from functools import cache
from pathlib import Path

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
