"""Compiling a helper only as far as a kernel needs in order to inline it.

Numba would optimise each helper, and then do so again inside every function that calls it. Helpers
nest several deep, so leaving that to the kernel takes over a quarter off the time to compile.
"""

from typing import Any

from numba.core import codegen, compiler


class _Unoptimised(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A helper's code, which is optimised only once it has been linked into a kernel."""

    def _optimize_final_module(self) -> None:
        pass


class HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's usual compiler, with an `_Unoptimised` library for its output."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Unoptimised(target.codegen(), "helper"), *others)
