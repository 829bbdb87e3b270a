"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]


def jit(function: F) -> F:
    """Compile a helper that only other kernels call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", fastmath=False, **options)(function))


def simd(function: F) -> F:
    """Compile a helper whose sums may be reordered, so that its loops vectorise."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    flags = {"reassoc", "contract"}
    return cast(F, numba.njit(error_model="numpy", fastmath=flags, **options)(function))


def entry(function: F) -> F:
    """Compile a kernel that Python calls, and keep it on disk."""
    # Numba watches only a function's own file, and would miss a change in a helper.
    function.__qualname__ += f"_{SOURCE_DIGEST}"
    return cast(F, numba.njit(error_model="numpy", fastmath=False, cache=True)(function))
