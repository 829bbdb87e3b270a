"""Calls to a compiled kernel from PyTensor's numba backend.

numba copies a function into each one that calls it, and optimises it again. PyTensor nests its
functions several deep, so a model would compile every kernel several times. A call by symbol
reaches the one compiled copy, and still needs no GIL.
"""

from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

MATRIX = types.float64[:, ::1]
VALUES = types.float64[:, :, ::1]
RUNS = types.int64[:, :, ::1]
GENERATOR = typeof(np.random.default_rng(0))


def by_symbol(kernel: Any, *arguments: Any) -> Any:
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
        kinds = [x.copy(readonly=False) if isinstance(x, types.Array) else x for x in given]
        if tuple(kinds) != arguments:
            return None
        return result(types.StarArgTuple.from_types(given)), emit

    return intrinsic(call)
