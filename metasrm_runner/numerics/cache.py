"""Numba's cache of compiled kernels, made safe to share and to lose.

Numba unpickles and runs whatever its files hold, and lets processors race for one file name. Here
each kernel, version of the sources, signature and processor has a file of its own, with a checksum.
A file that cannot be read or written only costs a compilation.
"""

import pickle
import sys
import time
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from metasrm_runner.fingerprint import SIMULATION_CODE, digest

_SUFFIX = ".nbc"
_CHECKSUM_BYTES = 4
_UNUSED_SECONDS = 24 * 3600  # until then, another installation may still be using an old version


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Stores and loads one compiled kernel.

    Like Numba's own, it raises RuntimeError where no folder is writable.
    """

    def __init__(self, function: Callable[..., Any], kinds: tuple[type, ...]) -> None:
        super().__init__(function)
        self._stem = f"{function.__module__}.{function.__name__}"
        self._kinds = kinds  # a signature names a NamedTuple's class, but not its module

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load a stored kernel, without first importing all that Numba could compile."""
        try:
            content = self._file(signature, context.codegen()).read_bytes()
            checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(pickled):
                return self._impl.rebuild(context, pickle.loads(pickled))
        except Exception:  # missing, unreadable or of other libraries: compile it again
            pass
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        file = self._file(signature, compiled.codegen)
        partial = file.with_name(f"{file.stem}.{uuid.uuid4().hex}{_SUFFIX}")
        pickled = serialize.dumps(self._impl.reduce(compiled))
        with suppress(OSError):
            try:
                self._prune()
                file.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(_checksum(pickled) + pickled)
                partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)

    def _file(self, signature: Any, codegen: Any) -> Path:
        machine = codegen.magic_tuple(), numba.__version__, sys.version
        variant = digest(repr((signature, self._kinds, machine)))
        return Path(self.cache_path, f"{self._stem}-{SIMULATION_CODE}-{variant}{_SUFFIX}")

    def _prune(self) -> None:
        for file in Path(self.cache_path).glob("*.nb[ci]"):  # the folder holds only our kernels
            with suppress(OSError):
                is_old = time.time() - file.stat().st_mtime > _UNUSED_SECONDS
                if is_old and SIMULATION_CODE not in file.name:
                    file.unlink()


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")
