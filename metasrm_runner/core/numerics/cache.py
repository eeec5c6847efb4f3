"""Numba's cache of compiled kernels, made safe to share and to lose.

Numba runs whatever a damaged file holds, and lets machines with different CPU models overwrite each
other's files. Here each kernel, version of the sources, signature and CPU model has its own file,
with a checksum against damage (not against tampering). A file that cannot be read or written only
costs a compilation.
"""

import pickle
import sys
import time
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, serialize

from metasrm_runner.core.console import report
from metasrm_runner.core.fingerprint import code_of, digest

_KERNEL_SUFFIX = ".nbc"
_MARK_SUFFIX = ".mark"  # of empty files, such as a kernel's lock
_LOCK_TIMEOUT_SECONDS = 60  # the process that holds a lock may have been suspended
_CHECKSUM_BYTES = 4
_KEEP_OLD_SECONDS = 24 * 3600  # another installation may still be using an old version


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Stores and loads one compiled kernel.

    `version` is text that tells apart compiled forms which Numba's signature does not, such as
    those for two NamedTuples of one name. When the kernel is missing, we lock its file and put the
    lock on `locks`, which the caller closes once the kernel is compiled and stored.

    Like Numba's own cache, this raises RuntimeError where no folder is writable.
    """

    def __init__(self, function: Callable[..., Any], version: str, locks: ExitStack) -> None:
        super().__init__(function)
        self._locks = locks
        self._module = function.__module__
        self._kernel_name = f"{function.__module__}.{function.__name__}"
        self._version = version

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored kernel, or None if this process is to compile it."""
        file = self._file(signature, context.codegen())
        kernel = self._load(file, context)
        if kernel is not None:
            return kernel
        _announce_the_first_compilation()
        with suppress(OSError, NotImplementedError):  # a timeout, or a disk without locks
            self._acquire_lock(file.with_suffix(_MARK_SUFFIX))
        return self._load(file, context)  # another process may have stored it meanwhile

    def _load(self, file: Path, context: Any) -> Any:
        """Load a stored kernel, without first importing all that Numba could compile."""
        try:
            content = file.read_bytes()
            checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(pickled):
                return self._impl.rebuild(context, pickle.loads(pickled))
        except Exception:  # missing, unreadable or of other libraries: compile it again
            pass
        return None

    def _acquire_lock(self, path: Path) -> None:
        """Take the kernel's lock, so that of several workers only one compiles it."""
        from filelock import FileLock

        lock = FileLock(path, thread_local=False, fallback_to_soft=False, preserve_lock_file=True)
        self._locks.enter_context(lock.acquire(_LOCK_TIMEOUT_SECONDS))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a kernel that has just been compiled."""
        with suppress(AttributeError):  # a Numba with other private names only costs the cache
            if self._impl.check_cachable(compiled):
                self._save(signature, compiled)

    def _save(self, signature: Any, compiled: Any) -> None:
        file = self._file(signature, compiled.codegen)
        partial = file.with_name(f"{file.stem}.{uuid.uuid4().hex}{_KERNEL_SUFFIX}")
        pickled = serialize.dumps(self._impl.reduce(compiled))
        with suppress(OSError):
            try:
                _prune(file)
                file.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(_checksum(pickled) + pickled)
                partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)

    def _file(self, signature: Any, codegen: Any) -> Path:
        """Return the file of the kernel for these argument types, on this processor."""
        machine = codegen.magic_tuple(), numba.__version__, llvmlite.__version__, sys.version
        variant = digest(repr((signature, self._version, machine)))
        arguments = getattr(signature, "args", signature)
        code = code_of(frozenset([self._module, *_modules_of(arguments)]))
        return Path(self.cache_path, f"{self._kernel_name}-{code}-{variant}{_KERNEL_SUFFIX}")


def _modules_of(types: Iterable[Any]) -> Iterator[str]:
    """Yield the modules of the NamedTuples among Numba types, whose methods are compiled in."""
    for numba_type in types:
        if isinstance(numba_type, numba.types.BaseNamedTuple):
            yield numba_type.instance_class.__module__
        if isinstance(numba_type, numba.types.BaseTuple):
            yield from _modules_of(numba_type.types)


def _prune(current: Path) -> None:
    """Remove a kernel's files for other versions of its code that are more than a day old."""
    kernel_name, code, variant = current.stem.split("-")
    for file in current.parent.glob(f"{kernel_name}-*-{variant}.*"):
        with suppress(OSError):
            if code not in file.name and time.time() - file.stat().st_mtime > _KEEP_OLD_SECONDS:
                file.unlink()


def _announce_the_first_compilation() -> None:
    """Say why the first run is slow, unless a file in the cache shows that this has been said."""
    try:
        # Numba has a cache folder for each folder of sources. Any function of this file finds ours.
        folder = Path(caching.FunctionCache(_checksum).cache_path)
        mark = folder / f"announced-{code_of(frozenset([__name__]))}{_MARK_SUFFIX}"
        mark.touch(exist_ok=False)
    except OSError:
        return
    report("Compiling. The first use of each algorithm takes some seconds more than later ones.")


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")
