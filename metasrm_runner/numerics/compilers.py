"""Numba's compiler, spared the work that our kernels gain nothing from.

Numba would optimise each helper and turn it into machine code, though a helper is only ever inlined
into a kernel. It would also unroll every loop, though ours are short. Leaving all that out
nearly halves the time to compile.
"""

from typing import Any

from numba.core import codegen, compiler


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code, whose loops are left as they were written."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            function.attributes.add("optsize")
        super().add_ir_module(module)


class _HelperLibrary(_KernelLibrary):
    """A helper's code, which is optimised and emitted only as a part of each kernel."""

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.linkage.name == "external":
                function.linkage = "available_externally"


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's usual compiler, with one of the libraries above for its output."""

    library_class = _KernelLibrary

    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        library = self.library_class(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others)


class HelperCompiler(KernelCompiler):
    """The compiler of helpers, and of the methods that kernels call."""

    library_class = _HelperLibrary
