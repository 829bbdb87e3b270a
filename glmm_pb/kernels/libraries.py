"""Helpers that reach machine code only inside the kernels that call them.

Numba optimises and compiles each helper on its own, and again inside every caller above it. Ours
nest six deep and Python never calls them, so that work is wasted. Here a helper stops at LLVM's
intermediate code, and a kernel links all that it needs and optimises them together.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Helper(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self.finalize()
        return 0

    @property
    def codegen(self) -> Any:
        # With no machine code there is no address at which to keep numba's environment.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


def _with_their_callees(libraries: list[Any]) -> list[Any]:
    found = dict.fromkeys(libraries)
    for library in libraries:
        if isinstance(library, _Helper):
            found |= dict.fromkeys(_with_their_callees(library._linking_libraries))
    return list(found)


class _Kernel(JITCodeLibrary):  # type: ignore[misc]
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        self._linking_libraries = _with_their_callees(self._linking_libraries)
        super().finalize()


class HelperCompiler(Compiler):  # type: ignore[misc]
    """Numba's own passes, for a function that only compiled code calls."""

    library: Any = _Helper

    def compile_extra(self, function: Any) -> Any:
        """Compile the function into a library of this compiler's kind."""
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class KernelCompiler(HelperCompiler):
    """The same, for a function that Python calls."""

    library = _Kernel


# This rests on numba's internals. A release that we have not tested compiles in the ordinary way,
# with the same results and a longer wait.
if numba.version_info.short > (0, 68):
    HelperCompiler = KernelCompiler = Compiler  # type: ignore[misc]
