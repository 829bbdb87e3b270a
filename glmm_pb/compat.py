"""Everything that differs between PyMC 5 and PyMC 6, and the libraries that come with each."""

from typing import Any

import pytensor.graph.op


class Op(pytensor.graph.op.Op):
    """An Op whose gradient is `pullback` in both generations."""

    if not hasattr(pytensor.graph.op.Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            """Forward PyTensor 2's name for the gradient."""
            return self.pullback(inputs, outputs, cotangents)
