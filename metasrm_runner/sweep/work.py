"""A block of seeds, and what a worker does with one."""

from __future__ import annotations

import pickle
import sys
import traceback
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import threadpool_limits

from metasrm_runner.config.configuration import Configuration
from metasrm_runner.fingerprint import simulation_code
from metasrm_runner.simulate import simulate


class Block(NamedTuple):
    configuration: int  # its place in the plan
    seeds: range


@dataclass(frozen=True)
class Outcome:
    block: Block
    arrays: dict[str, Any] | None = None  # None after a failure, or if the worker stored them
    failure: str | None = None


def pack(configuration: Configuration) -> bytes:
    """All that a worker needs, data and plug-ins included: it may share no file system with us."""
    folders = [str(folder) for folder in configuration.plugin_folders]
    try:
        experiment = cloudpickle.dumps(configuration.experiment)
    except Exception as error:  # reported as this configuration's failure, like any other
        return pickle.dumps((None, folders, f"it cannot be pickled for the workers: {error}"))
    return pickle.dumps((simulation_code(), folders, experiment))


def run_block(block: Block, packed: bytes) -> Outcome:
    code, folders, experiment = pickle.loads(packed)
    if code is None:
        return Outcome(block, failure=experiment)
    if code != simulation_code():
        return Outcome(
            block, failure="a worker has another version of metasrm-runner than this one"
        )
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    try:
        with threadpool_limits(1):  # the workers fill the cores, and BLAS rounds by thread count
            return Outcome(block, simulate(pickle.loads(experiment), block.seeds))
    except (Exception, SystemExit) as error:
        return Outcome(block, failure=_explain(error))


def _explain(error: BaseException) -> str:
    """The error, and the line that raised it: the plug-in's, if one was involved."""
    frames = traceback.extract_tb(error.__traceback__)
    foreign = [f for f in frames if "metasrm_runner" not in f.filename]
    foreign = [f for f in foreign if not f.filename.startswith((sys.prefix, sys.base_prefix, "<"))]
    frame = (foreign or frames)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"
