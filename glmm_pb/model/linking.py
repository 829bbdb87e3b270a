"""Calls to a compiled kernel from PyTensor's numba backend.

numba copies a function into each one that calls it, and optimises it again. PyTensor nests its
functions several deep, so a model would compile every kernel several times. A call by symbol
reaches the one compiled copy, and still needs no GIL.

That rests on the internals of both libraries. If they move, a model calls its kernels in the
ordinary way, with the same results and a longer compile.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite.binding import add_symbol
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic
from pytensor.link.numba.dispatch import basic

from glmm_pb.support.errors import warn

MATRIX = types.float64[:, ::1]
VALUES = types.float64[:, :, ::1]
RUNS = types.int64[:, :, ::1]


def _by_symbol(kernel: Any, *arguments: Any) -> Any:
    """Return a function for compiled code that calls the kernel with arguments of these types."""
    kernel.compile(arguments)
    compiled = kernel.overloads[arguments]
    result = compiled.signature.return_type
    symbol = f"{kernel.__module__}.{kernel.__name__}"
    # Cached callers find the symbol too, since PyTensor converts each Op before it loads them.
    add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        function = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(result, arguments), symbol
        )
        status, out = convention.call_function(
            builder, function, result, arguments, cgutils.unpack_tuple(builder, values[0])
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return out

    def call(context: Any, *given: Any) -> Any:
        # No kernel writes to its arguments, so a read-only array will do.
        kinds = [
            x.copy(readonly=False) if isinstance(x, types.Array) else types.unliteral(x)
            for x in given
        ]
        if tuple(kinds) != arguments:
            return None
        return result(types.StarArgTuple.from_types(list(map(types.unliteral, given)))), emit

    return intrinsic(call)


def _check_conventions() -> None:
    """Raise if a name that `emit` uses has gone, which would otherwise fail only mid-compile."""
    convention = cpu_target.target_context.call_conv
    for name in ("get_function_type", "call_function", "return_status_propagate"):
        getattr(convention, name)
    for name in ("get_or_insert_function", "unpack_tuple", "if_unlikely"):
        getattr(cgutils, name)


def callable_from_numba(kernel: Any, *arguments: Any) -> Any:
    """Return what compiled code calls to reach the kernel with arguments of these types."""
    if numba.config.DISABLE_JIT:
        return kernel
    try:
        _check_conventions()
        return _by_symbol(kernel, *arguments)
    except (AttributeError, KeyError, TypeError) as error:
        warn(f"This numba cannot share compiled kernels ({error}), so models compile slowly.")
        return kernel


def register_numba_op(op: type) -> Callable[[Any], Any]:
    """Return a decorator for a function that gives an Op's numba code and its cache version."""
    if hasattr(basic, "register_funcify_default_op_cache_key"):
        return basic.register_funcify_default_op_cache_key(op)

    def uncached(convert: Any) -> Any:
        basic.numba_funcify.register(op)(lambda *given, **named: convert(*given, **named)[0])
        return convert

    return uncached
