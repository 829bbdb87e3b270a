"""How the kernels are compiled and cached."""

import functools
import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from glmm_pb.kernels.libraries import HelperCompiler, KernelCompiler
from glmm_pb.support.errors import warn
from glmm_pb.support.home import is_temporary

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]


# Helpers allocate nothing, so they can skip the reference counts that a slice would cost.
_HELPER = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "pipeline_class": HelperCompiler,
}


class _FloatMath:
    """The math module, but giving infinities and NaN where Python's own would raise."""

    def __getattr__(self, name: str) -> Any:
        unbounded = ("exp", "expm1", "log", "log1p", "sqrt", "sinh")
        return getattr(np if name in unbounded else math, name)


def _interpreted(function: F) -> F:
    """Run a kernel as Python, for debugging, with the arithmetic that numba would give it."""
    function.__globals__["math"] = _FloatMath()

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*(np.float64(x) if type(x) is float else x for x in arguments))

    return cast(F, run)


def jit(function: F) -> F:
    """Compile a helper that only other kernels call. It may not allocate or return an array."""
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    return cast(F, numba.njit(fastmath=False, **_HELPER)(function))


def simd(function: F) -> F:
    """Compile a helper whose sums may be reordered, so that its loops vectorise."""
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    return cast(F, numba.njit(fastmath={"reassoc", "contract"}, **_HELPER)(function))


def entry(function: F) -> F:
    """Compile a kernel that Python calls, and keep it on disk."""
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    # Numba watches only a function's own file, and would miss a change in a helper.
    function.__qualname__ += f"_{SOURCE_DIGEST}"
    kernel = numba.njit(
        function,
        error_model="numpy",
        fastmath=False,
        nogil=True,
        no_cfunc_wrapper=True,
        pipeline_class=KernelCompiler,
    )
    try:
        kernel.enable_caching()
        kept = not is_temporary(kernel.stats.cache_path)
    except RuntimeError:
        kept = False
    if not kept:
        warn(
            "No folder can be written to keep the compiled code, so each run compiles it again. "
            "Set NUMBA_CACHE_DIR to a writable folder."
        )
    return cast(F, kernel)
