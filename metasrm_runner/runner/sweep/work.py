"""A block of seeds, what a worker does with one, and how its outcome or failure comes back."""

import os
import pickle
import random
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import tblib

from metasrm_runner.core.errors import RunError
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.fingerprint import code_of, is_edited
from metasrm_runner.core.interface.referee import RuleError, role_of
from metasrm_runner.core.numerics.jit import seconds_compiling
from metasrm_runner.core.numerics.threads import one_thread
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.plugins.pickling import dumps, place_of
from metasrm_runner.simulate import simulate

_GLOBAL_RANDOMNESS = (
    "it draws from np.random or random, so a seed gives other rows each time. Draw from the rng "
    "that it is given."
)


@dataclass(frozen=True)
class Failure:
    """A message for the user, and the exception behind it if there is one."""

    message: str
    error: BaseException | None = None

    @classmethod
    def of(cls, error: BaseException) -> Self:
        """Describe an error by the part that was running, and by the user's last line in it."""
        if isinstance(error, RuleError):
            return cls(str(error), error)
        frames = traceback.walk_tb(error.__traceback__)
        roles = (role_of(frame.f_locals.get("self")) for frame, _ in frames)
        who = next((f"{role} raised " for role in roles if role), "")
        return cls(f"{who}{type(error).__name__}: {error} ({place_of(error)})", error)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.error is None:
            return Failure, (self.message,)
        frames = self.error.__traceback__
        trail = frames and tblib.Traceback(frames).to_dict()
        try:
            pickled = dumps(self.error)
        except Exception:  # it holds something that cannot travel
            pickled = b""
        return _rebuild, (self.message, pickled, trail)


def _rebuild(message: str, pickled: bytes, trail: dict[str, Any] | None) -> Failure:
    """Return the failure in the receiving process, with the traceback that `trail` describes."""
    try:
        error = pickle.loads(pickled)
    except Exception:  # as for a class whose constructor takes other arguments than it keeps
        error = RuntimeError(message)
    frames = tblib.Traceback.from_dict(trail).as_traceback() if trail else None
    return Failure(message, error.with_traceback(frames))


class UnsendableError(RunError):
    """A configuration cannot be pickled, so no worker process can run it."""


class Block(NamedTuple):
    """Some consecutive seeds of one configuration, which are simulated and stored together."""

    configuration: int  # its place in the plan
    seeds: range


@dataclass(frozen=True)
class Outcome:
    """What running a block gave: its arrays or its failure, and the time that it took."""

    block: Block
    arrays: dict[str, Any] | None = None  # None after a failure, or if the worker stored them
    failure: Failure | None = None
    seconds: float = 0.0
    warning: str = ""


@dataclass(frozen=True)
class Parcel:
    """All that a worker needs, data and plug-ins included: it may share no file system with us."""

    modules: frozenset[str]  # of ours, that the worker will use
    code: str  # their hash, as the command has them
    folders: list[str]
    working_folder: str
    pickled: bytes

    @classmethod
    def of(cls, content: Any, configurations: Sequence[Configuration]) -> Self:
        """Pack `content`, with the code of any plug-ins among these configurations."""
        folders = {str(folder): None for each in configurations for folder in each.plugin_folders}
        try:
            pickled = dumps(content) if folders else pickle.dumps(content)
        except Exception as error:
            raise UnsendableError(
                f"it cannot be pickled for the workers: {error}. jobs=1 runs it in this process."
            ) from None
        modules = frozenset([__name__]).union(*(each.modules for each in configurations))
        return cls(modules, code_of(modules), list(folders), str(Path.cwd()), pickled)

    def open(self) -> Any:
        """Return the content, unless this worker has other sources than the command had.

        They are hashed again after unpickling, which may import more of them.
        """
        sys.path.extend(folder for folder in self.folders if folder not in sys.path)
        sys.dont_write_bytecode |= bool(self.folders)  # it could hide a quick edit of a plug-in
        if self.code == code_of(self.modules):
            modules = len(sys.modules)
            content = pickle.loads(self.pickled)
            if len(sys.modules) == modules or not is_edited(self.modules):
                return content
        raise RunError("a worker has another version of metasrm-runner than the command had")


def run_block(block: Block, experiment: Experiment) -> Outcome:
    """Simulate a block, and return its rows or whatever it raised.

    The caller must hold BLAS to one thread, since its rounding depends on the number of threads.
    """
    started = time.perf_counter() - seconds_compiling()
    before = experiment.has_plugins and _global_random_state()
    try:
        arrays = simulate(experiment, block.seeds)
    except (Exception, SystemExit) as error:
        return Outcome(block, failure=Failure.of(error))
    warning = _GLOBAL_RANDOMNESS if before and before != _global_random_state() else ""
    seconds = time.perf_counter() - seconds_compiling() - started
    return Outcome(block, arrays, None, seconds, warning)


def run_parcel(block: Block, parcel: Parcel) -> Outcome:
    """Unpack a configuration in a worker process, and run one block of it."""
    with suppress(OSError):  # for a plug-in's relative paths, if this machine has the folder
        os.chdir(parcel.working_folder)
    try:
        experiment = parcel.open()
    except Exception as error:
        return Outcome(block, failure=Failure(f"a worker could not load it: {error}", error))
    with one_thread():
        return run_block(block, experiment)


def _global_random_state() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))
