"""Saying whose fault it is when a plug-in breaks a rule."""

import inspect
from collections.abc import Callable

from metasrm_runner.core.errors import RunError
from metasrm_runner.core.interface.algorithm import BaseAlgorithm, Baseline
from metasrm_runner.core.interface.environment import Environment
from metasrm_runner.core.interface.learner import MetaLearner
from metasrm_runner.core.interface.task import Task

Method = Callable[..., object]

_ROLES: dict[type, str] = {
    MetaLearner: "meta-learner",
    BaseAlgorithm: "base algorithm",
    Baseline: "baseline",
    Environment: "environment",
    Task: "environment's task",
}


class RuleError(RunError):
    """A plug-in returned what it must not. The message names it, and where its method is."""


def role_of(part: object) -> str | None:
    """Return words such as 'the meta-learner Forgetful', or None for an object with no role."""
    for cls in type(part).__mro__:
        if cls in _ROLES:
            return f"the {_ROLES[cls]} {type(part).__name__}"
    return None


def blame(method: Method, fault: str) -> RuleError:
    """Return the error that names a method's owner, its fault, and where the method is written."""
    owner = "a plug-in"
    function: object = method
    if inspect.ismethod(method):
        owner = role_of(method.__self__) or f"the prior {type(method.__self__).__name__}"
        function = method.__func__
    if not inspect.isfunction(function):  # such as a functools.partial
        return RuleError(f"{owner}: one of its methods {fault}")
    code = function.__code__
    place = f"{code.co_filename}, line {code.co_firstlineno}"
    return RuleError(f"{owner}: {function.__name__}() {fault} ({place})")
