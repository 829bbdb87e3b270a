"""Random outcomes under any selection function, which is given as a table."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable, RNGConsumerOp
from pytensor.tensor.rewriting.basic import register_useless

from glmm_pb.kernels import design as d
from glmm_pb.kernels.selection.draws import draw_by_table
from glmm_pb.ops.base import VERSION
from glmm_pb.ops.linking import GENERATOR, MATRIX, VALUES, callable_from_numba
from glmm_pb.support.system.compat import Op


class _Tabled(RandomVariable):
    """A published outcome, given its mean, tau, values of t and the chance at each."""

    name = "tabled"

    def rng_fn(self, rng: np.random.Generator, design: Any, *arguments: Any) -> Any:
        mean, tau, nodes, chances, size = arguments
        shape = size or np.broadcast_shapes(design.shape[:-1], mean.shape, chances.shape[:-1])
        rows = np.array(np.broadcast_to(design, (*shape, d.COLUMNS)), order="C")
        values = np.stack([np.broadcast_to(x, shape) for x in (mean, tau)], axis=-1)
        table = np.stack([np.broadcast_to(x, (*shape, x.shape[-1])) for x in (nodes, chances)])
        flat = np.ascontiguousarray(table.reshape(2, -1, nodes.shape[-1]))
        drawn = draw_by_table(rng, rows.reshape(-1, d.COLUMNS), values.reshape(1, -1, 2), flat)
        return drawn.reshape(shape)


@numba_core_rv_funcify.register(_Tabled)
def _to_numba(op: _Tabled, node: Any) -> tuple[Callable[..., Any], int]:
    draw = callable_from_numba(draw_by_table, GENERATOR, MATRIX, VALUES, VALUES)

    @numba_njit
    def one(rng: Any, design: Any, mean: float, tau: float, nodes: Any, chances: Any) -> Any:
        values = np.array([mean, tau]).reshape((1, 1, 2))
        table = np.concatenate((nodes, chances)).reshape((2, 1, -1))
        return draw(rng, design.copy().reshape((1, -1)), values, table)[0, 0]

    return one, VERSION


def tabled(design: Any, mean: Any, tau: Any, nodes: Any, chances: Any, dtype: str) -> Any:
    """Return each study's random published outcome."""
    outcome = _Tabled(signature="(d),(),(),(m),(m)->()", dtype=dtype)
    rng = pytensor.shared(np.random.default_rng())
    return outcome.make_node(rng, None, design, mean, tau, nodes, chances).default_output()


class IfDrawn(Op):
    """Its second input if the first is drawn at random, and otherwise its third.

    Prior and posterior predictive draws come from one graph, but a way that has been summed out
    must be drawn from its prior in the first and from its posterior in the second.
    """

    __props__ = ()

    def make_node(self, probe: Any, drawn: Any, given: Any) -> Apply:
        """Return a node, which is resolved when a function is compiled."""
        return Apply(self, [probe, drawn, given], [given.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        """Resolve it now, if rewriting was switched off."""
        outputs[0][0] = inputs[_chosen(node)].copy()


def _chosen(node: Apply) -> int:
    ops = (variable.owner.op for variable in ancestors(node.inputs[:1]) if variable.owner)
    return 1 if any(isinstance(op, RNGConsumerOp) for op in ops) else 2


@register_useless
@node_rewriter([IfDrawn])
def _resolve_if_drawn(fgraph: Any, node: Apply) -> list[Any]:
    return [node.inputs[_chosen(node)]]
