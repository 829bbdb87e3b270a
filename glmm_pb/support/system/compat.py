"""Everything that differs between PyMC 5 and PyMC 6, in models."""

import warnings
from typing import Any

import pymc
import pytensor.graph.op


class Op(pytensor.graph.op.Op):
    """An Op whose gradient is `pullback` in both generations."""

    if not hasattr(pytensor.graph.op.Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            """Forward PyTensor 2's name for the gradient."""
            return self.pullback(inputs, outputs, cotangents)


def truncated(prior: Any, lower: float | None, upper: float) -> Any:
    """Return a distribution cut to these bounds."""
    with warnings.catch_warnings():
        # PyMC 5's inverse gamma mistakes the uniform that Truncated draws for a model's variable.
        warnings.filterwarnings("ignore", "RandomVariables .*uniform_rv", UserWarning)
        return pymc.Truncated.dist(prior, lower=lower, upper=upper)
