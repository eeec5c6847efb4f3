"""Compiling a helper only as far as a kernel needs in order to inline it.

Numba would optimise each helper and turn it into machine code, and then do both again inside every
function that calls it. Helpers nest several deep, so leaving that to the kernel takes about a third
off the time to compile.
"""

from typing import Any

from numba.core import codegen, compiler


class _Unoptimised(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A helper's code, which is optimised and emitted only as a part of each kernel."""

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.linkage.name == "external":
                function.linkage = "available_externally"  # for inlining, and not to be emitted


class HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's usual compiler, with an `_Unoptimised` library for its output."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Unoptimised(target.codegen(), "helper"), *others)
