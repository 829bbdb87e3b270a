"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from glmm_pb.support.errors import warn
from glmm_pb.support.home import is_temporary

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]


# Helpers allocate nothing, so they can skip the reference counts that a slice would cost.
_HELPER = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def jit(function: F) -> F:
    """Compile a helper that only other kernels call. It may not allocate or return an array."""
    return cast(F, numba.njit(fastmath=False, **_HELPER)(function))


def simd(function: F) -> F:
    """Compile a helper whose sums may be reordered, so that its loops vectorise."""
    return cast(F, numba.njit(fastmath={"reassoc", "contract"}, **_HELPER)(function))


def entry(function: F) -> F:
    """Compile a kernel that Python calls, and keep it on disk."""
    # Numba watches only a function's own file, and would miss a change in a helper.
    function.__qualname__ += f"_{SOURCE_DIGEST}"
    kernel = numba.njit(
        function, error_model="numpy", fastmath=False, nogil=True, no_cfunc_wrapper=True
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
