"""A block of seeds, what a worker does with one, and how its outcome or failure comes back."""

import os
import pickle
import random
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import tblib

from metasrm_runner.core.errors import RunError
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.fingerprint import code_of, is_edited
from metasrm_runner.core.interface.blame import RuleError, role_of
from metasrm_runner.core.numerics.jit import seconds_compiling
from metasrm_runner.core.numerics.threads import one_thread
from metasrm_runner.core.scoring import Columns
from metasrm_runner.runner.config.check import Configuration
from metasrm_runner.runner.config.plugins.pickling import dumps
from metasrm_runner.runner.config.plugins.user_code import place_of
from metasrm_runner.simulate import simulate

_GLOBAL_RANDOMNESS = (
    "it draws from np.random or random, so a seed gives other rows each time. Draw from the rng "
    "that it is given."
)
_OTHER_VERSION = "a worker has another version of metasrm-runner than the command had"
_REPEATED_SEEDS = 10  # to see whether a plug-in gives the same rows twice


class Block(NamedTuple):
    """Some consecutive seeds of one configuration, which are simulated and stored together."""

    configuration: int  # its place in the plan
    seeds: range


@dataclass(frozen=True)
class Failure:
    """A message for the user, and the exception behind it if there is one."""

    message: str
    error: BaseException | None = None

    @classmethod
    def of(cls, error: BaseException) -> Self:
        """Describe an error, with the last line of the user's code that it passed through.

        The message blames the outermost environment or algorithm in the traceback, as in "the
        environment Clustered raised ...".
        """
        if isinstance(error, RuleError):
            return cls(str(error), error)
        description = f"{type(error).__name__}: {error} ({place_of(error)})"
        for frame, _ in traceback.walk_tb(error.__traceback__):
            role = role_of(frame.f_locals.get("self"))
            if role:
                return cls(f"{role} raised {description}", error)
        return cls(description, error)

    def __reduce__(self) -> tuple[Callable[..., "Failure"], tuple[object, ...]]:
        """Pickle the error together with its traceback, which pickle alone would drop."""
        if self.error is None:
            return Failure, (self.message,)
        frames = None
        if self.error.__traceback__ is not None:
            frames = tblib.Traceback(self.error.__traceback__).to_dict()
        try:
            pickled_error = dumps(self.error)
        except Exception:  # it holds something that cannot be pickled
            pickled_error = b""
        return _unpickle_failure, (self.message, pickled_error, frames)


def _unpickle_failure(message: str, pickled_error: bytes, frames: dict[str, Any] | None) -> Failure:
    try:
        error = pickle.loads(pickled_error)
    except Exception:  # as for a class whose constructor takes other arguments than it keeps
        error = RuntimeError(message)
    if frames is not None:
        error = error.with_traceback(tblib.Traceback.from_dict(frames).as_traceback())
    return Failure(message, error)


@dataclass(frozen=True)
class Outcome:
    """What running a block gave: its arrays or its failure, and the time that it took."""

    block: Block
    arrays: Columns | None = None  # None after a failure, or if the worker stored them
    failure: Failure | None = None
    seconds: float = 0.0
    warning: str = ""


class UnsendableError(RunError):
    """A configuration cannot be pickled, so no worker process can run it."""


@dataclass(frozen=True)
class WorkItem:
    """Work that is pickled for another process, with all its data and the code of its plug-ins.

    The worker may share no file system with the command, the process that packed the work. It
    checks `code_hash` and `python_version` against its own before it unpickles anything else.
    """

    pickled: bytes
    modules: frozenset[str]  # those of this package that the worker will use
    code_hash: str  # of those modules, as the command has them
    python_version: str
    plugin_folders: list[str]  # empty if there are no plug-ins
    working_folder: str

    @classmethod
    def pack(cls, content: object, configurations: Sequence[Configuration]) -> Self:
        """Pickle `content`, with the code of any plug-ins among these configurations."""
        modules = {__name__}
        folders: list[str] = []
        for configuration in configurations:
            modules |= configuration.modules
            folders += map(str, configuration.plugin_folders)
        try:
            pickled = dumps(content) if folders else pickle.dumps(content)
        except Exception as error:
            raise UnsendableError(
                f"it cannot be pickled for the workers: {error}. jobs=1 runs it in this process."
            ) from None
        return cls(
            pickled=pickled,
            modules=frozenset(modules),
            code_hash=code_of(frozenset(modules)),
            python_version=_python_version(),
            plugin_folders=list(dict.fromkeys(folders)),
            working_folder=str(Path.cwd()),
        )

    def unpack(self) -> Any:
        """Return the content, or raise a RunError if this process would run other code."""
        if self.plugin_folders:
            self._prepare_for_plugins()
        if code_of(self.modules) != self.code_hash:
            raise RunError(_OTHER_VERSION)
        imported_before = len(sys.modules)
        content = pickle.loads(self.pickled)
        # Unpickling may have imported modules whose files were edited after they were hashed.
        if len(sys.modules) != imported_before and is_edited(self.modules):
            raise RunError(_OTHER_VERSION)
        return content

    def _prepare_for_plugins(self) -> None:
        # A plug-in travels as bytecode, which would crash any other minor version of Python.
        if _python_version() != self.python_version:
            raise RunError(
                f"the worker has {_python_version()} and the command has {self.python_version}, "
                "but a plug-in needs the same version on both"
            )
        for folder in self.plugin_folders:
            if folder not in sys.path:
                sys.path.append(folder)
        sys.dont_write_bytecode = True  # a .pyc file could hide a quick edit of a plug-in


def _python_version() -> str:
    return f"Python {sys.version_info[0]}.{sys.version_info[1]}"


def run_block(block: Block, experiment: Experiment) -> Outcome:
    """Simulate a block, and return its rows or whatever it raised.

    The caller must hold BLAS to one thread, since its rounding depends on the number of threads.
    """
    random_state = _global_random_state() if experiment.has_plugins else None
    started = _clock()
    try:
        arrays = simulate(experiment, block.seeds)
    except (Exception, SystemExit) as error:
        return Outcome(block, failure=Failure.of(error))
    outcome = Outcome(block, arrays, seconds=_clock() - started)
    if experiment.has_plugins and _global_random_state() != random_state:
        return replace(outcome, warning=_GLOBAL_RANDOMNESS)
    return outcome


def run_work_item(block: Block, item: WorkItem, shares_process: bool = False) -> Outcome:
    """Unpack an experiment in a worker process, and run one block of it.

    `shares_process` says that other code runs in this process meanwhile, as Dask's does. That code
    may draw from the global random generators too. A plug-in is then only accused of doing so if
    it really gives other rows a second time.
    """
    with suppress(OSError):  # for a plug-in's relative paths, if this machine has the folder
        os.chdir(item.working_folder)
    try:
        experiment = item.unpack()
    except (Exception, SystemExit) as error:
        return Outcome(block, failure=Failure(f"a worker could not load it: {error}", error))
    with one_thread():
        outcome = run_block(block, experiment)
        if outcome.warning and shares_process and _is_repeatable(outcome, experiment):
            return replace(outcome, warning="")
    return outcome


def _is_repeatable(outcome: Outcome, experiment: Experiment) -> bool:
    """Simulate the first seeds of a block again, and return whether they give the same arrays."""
    seeds = outcome.block.seeds[:_REPEATED_SEEDS]
    again = run_block(outcome.block._replace(seeds=seeds), experiment)
    if outcome.arrays is None or again.arrays is None:
        return False
    return all(
        values[: len(seeds)].tobytes() == again.arrays[name].tobytes()
        for name, values in outcome.arrays.items()
    )


def _clock() -> float:
    """Return the time in seconds, by a clock that stands still while kernels are compiled."""
    return time.perf_counter() - seconds_compiling()


def _global_random_state() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))
