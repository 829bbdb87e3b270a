"""The PyTensor plumbing that every kernel shares.

A parameter's last axis runs over the studies, or has length 1. Axes before it are a batch, which a
kernel takes in one call. If the true effects are a mixture, its components are the last of those.
Each Op's `runner` is plain NumPy that numba can also compile.
"""

import hashlib
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pytensor.graph.op
import pytensor.tensor as pt
from numba import literal_unroll, types
from numba.extending import register_jitable
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.replace import _vectorize_node
from pytensor.link.numba.dispatch import basic
from pytensor.link.numba.dispatch.basic import numba_njit

from glmm_pb.kernels import observed, rules
from glmm_pb.kernels.design import COLUMNS, Normals
from glmm_pb.kernels.draws import draw_outcomes
from glmm_pb.kernels.jit import SOURCE_DIGEST
from glmm_pb.kernels.table import tabulate
from glmm_pb.model.linking import MATRIX, RUNS, VALUES, callable_from_numba, register_numba_op
from glmm_pb.problem.bias.ways import Selection
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError

# PyTensor's cache key ignores our source, so without this stale numbers would come back.
_SOURCE = Path(__file__).read_bytes()
_VERSION = int(hashlib.sha256(_SOURCE + SOURCE_DIGEST.encode()).hexdigest()[:12], 16)


# The relative step of the central differences that give second derivatives.
_DIFFERENCE = 1e-5


@register_jitable
def _pack(design: Array, parameters: Any) -> Array:
    if design.shape[1] != COLUMNS:
        raise ValueError("The design matrix must come from glmm_pb.ops.prepare.")
    shape = np.broadcast_shapes(parameters[0].shape, (len(design),))
    for parameter in literal_unroll(parameters):
        shape = np.broadcast_shapes(shape, parameter.shape)
    if shape[-1] != len(design):
        raise ValueError("A parameter must be a scalar or have one value for each study.")
    values = np.empty(shape + (len(parameters),))  # noqa: RUF005
    k = 0
    for column in literal_unroll(parameters):
        values[..., k] = column
        k += 1  # noqa: SIM113 (numba cannot enumerate an unrolled tuple)
    return values


@register_jitable
def _flat(array: Any, parts: int) -> Any:
    """Return [point, study, :], with the studies once for each component of the true effects."""
    return array.reshape((-1, parts * array.shape[-2], array.shape[-1]))


@register_jitable
def _tiled(design: Array, parts: int) -> Array:
    return np.ascontiguousarray(design[np.arange(parts * len(design)) % len(design)])


@register_jitable
def _unpack(out: Array, values: Array) -> tuple[Array, Array]:
    out = out.reshape(values.shape[:-1] + (out.shape[-1],))  # noqa: RUF005
    return out[..., 0].copy(), out[..., 1:].copy()


def _align(parameters: Sequence[Any]) -> tuple[list[Any], tuple[int | None, ...]]:
    """Return the parameters with equal dimensions, and the static shape of their batch."""
    tensors = [pt.as_tensor(x) for x in parameters]
    ndim = max(1, *(x.ndim for x in tensors))
    tensors = [pt.atleast_Nd(x, n=ndim) for x in tensors]
    axes = zip(*(x.broadcastable[:-1] for x in tensors), strict=True)
    return tensors, tuple(1 if all(axis) else None for axis in axes)


class Op(pytensor.graph.op.Op):
    """An Op whose gradient is `pullback` in both generations."""

    if not hasattr(pytensor.graph.op.Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            """Forward PyTensor 2's name for the gradient."""
            return self.pullback(inputs, outputs, cotangents)


class _Compiled(Op):
    __props__: tuple[str, ...] = ("parts",)

    # The kernel, and its arguments as numba types them.
    kernel: ClassVar[Any]
    arguments: ClassVar[tuple[Any, ...]] = (MATRIX, VALUES)

    def __init__(self, parts: int = 1) -> None:
        # The number of components of the true effects.
        self.parts = parts

    def runner(self, kernel: Any) -> Callable[..., Any]:
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        for cell, result in zip(outputs, self.runner(self.kernel)(*inputs), strict=True):
            cell[0] = result


class OutcomeTable(_Compiled):
    """The distribution of each t. The root and P(select) share it, and supply its gradient."""

    kernel = staticmethod(tabulate)

    def make_node(self, design: Any, theta: Any, tau: Any) -> Apply:
        """Return a node whose outputs are the rows and runs of `kernels.table`."""
        parameters, batch = _align([theta, tau])
        runs = pt.tensor(dtype="int64", shape=(*batch, None, 2))
        return Apply(self, [design, *parameters], [pt.dmatrix(), runs])

    def runner(self, kernel: Any) -> Callable[..., Any]:
        """Return the function that computes the outputs."""
        parts = self.parts

        def run(design: Array, theta: Array, tau: Array) -> Any:
            values = _pack(design, (theta, tau))
            rows, runs = kernel(_tiled(design, parts), _flat(values, parts))
            return rows, runs.reshape(values.shape)

        return run

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that no gradient passes through."""
        return [[False, False] for _ in node.inputs]

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Any) -> list[Any]:
        """Return no gradient."""
        return [DisconnectedType()() for _ in inputs]


class KernelOp(_Compiled):
    """A kernel's value for each study, and its derivatives in the parameters."""

    __props__ = ("rule", "parts")
    # The inputs before the parameters, and the parameters that the kernel gives no derivative for.
    constants: ClassVar[int] = 1
    outcomes: ClassVar[int] = 0
    # Whether the studies share one value.
    pooled: ClassVar[bool] = False
    # Whether the parameters begin with theta and tau.
    has_tau: ClassVar[bool] = True

    def __init__(self, rule: int | None = None, parts: int = 1) -> None:
        super().__init__(parts)
        self.rule = rule

    def make_node(self, *inputs: Any) -> Apply:
        """Return a node whose outputs are the value and the derivatives."""
        constants = inputs[: self.constants]
        parameters, batch = _align(inputs[self.constants :])
        shape = (*batch, constants[0].type.shape[0])
        derivatives = pt.tensor(dtype="float64", shape=(*shape, len(parameters) - self.outcomes))
        value = pt.tensor(dtype="float64", shape=(*batch, 1) if self.pooled else shape)
        return Apply(self, [*constants, *parameters], [value, derivatives])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that the outputs depend on the parameters alone."""
        return [[k >= self.constants] * 2 for k in range(len(node.inputs))]

    def _again(self, inputs: Sequence[Any], parameters: Sequence[Any]) -> Any:
        """Return the derivatives at other values of the parameters."""
        return self(*inputs[: self.constants + self.outcomes], *parameters)[1]

    def _curvature(self, inputs: Sequence[Any], direction: Any) -> Any:
        """Return the Hessian times a direction [..., study, parameter].

        That is the derivatives' own derivative along it, so two calls of the kernel give it at any
        size.
        """
        parameters = inputs[self.constants + self.outcomes :]
        # A small tau makes the function narrow in theta and tau, which come first.
        unit = pt.clip(parameters[1], 1e-4, 1.0) if self.has_tau else 1.0
        moves = [direction[..., k] for k in range(len(parameters))]
        sizes = [
            abs(x) / (unit if k < 2 else pt.maximum(abs(p), 1e-2))
            for k, (x, p) in enumerate(zip(moves, parameters, strict=True))
        ]
        size = pt.stack(pt.broadcast_arrays(*sizes)).max(axis=0)
        if self.pooled:
            size = size.max(axis=(-1, -2) if self.parts > 1 else -1, keepdims=True)
        step = _DIFFERENCE / pt.maximum(size, 1e-100)
        ahead, behind = (
            [p + sign * step * x for p, x in zip(parameters, moves, strict=True)]
            for sign in (1, -1)
        )
        if not self.has_tau:
            return (self._again(inputs, ahead) - self._again(inputs, behind)) / (
                2 * step[..., None]
            )
        # The function is even in tau, so a step across 0 is mirrored.
        ends = []
        for theta, tau, *rest in (ahead, behind):
            derivatives = self._again(inputs, [theta, abs(tau), *rest])
            ends.append(
                pt.switch(
                    (tau < 0)[..., None] & pt.eq(pt.arange(len(moves)), 1),
                    -derivatives,
                    derivatives,
                )
            )
        return (ends[0] - ends[1]) / (2 * step[..., None])

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Any) -> list[Any]:
        """Return the gradient in each parameter."""
        first = self.constants + self.outcomes
        gradients = [DisconnectedType()() for _ in range(self.constants)]
        gradients += [
            grad_not_implemented(self, k, inputs[k]) for k in range(self.constants, first)
        ]
        terms = []
        if not isinstance(cotangents[0].type, DisconnectedType):
            terms.append(cotangents[0][..., None] * outputs[1])
        if not isinstance(cotangents[1].type, DisconnectedType):
            terms.append(self._curvature(inputs, cotangents[1]))
        weighted = sum(terms[1:], terms[0])
        for k, parameter in enumerate(inputs[first:]):
            axes = [axis for axis, single in enumerate(parameter.broadcastable) if single]
            gradients.append(weighted.sum(axis=axes, keepdims=True)[..., k])
        return gradients


class LogMarginal(KernelOp):
    """log f(y). Inputs: the design, y, theta and tau."""

    kernel = staticmethod(observed.log_marginal)
    outcomes = 1

    def runner(self, kernel: Any) -> Callable[..., Any]:
        """Return the function that computes the outputs."""
        parts = self.parts

        def run(design: Array, *parameters: Array) -> Any:
            values = _pack(design, parameters)
            return _unpack(kernel(_tiled(design, parts), _flat(values, parts)), values)

        return run


class LogProbitMarginal(LogMarginal):
    """The Copas-Heckman integral. Inputs: the design, y, theta, tau, a and b."""

    kernel = staticmethod(observed.log_probit_marginal)


class LogSelection(KernelOp):
    """The log chance that an outcome is published. Inputs: the design, y, the anchor and shape."""

    kernel = staticmethod(rules.log_selection)
    arguments = (MATRIX, VALUES, types.int64)
    outcomes = 1
    has_tau = False

    def runner(self, kernel: Any) -> Callable[..., Any]:
        """Return the function that computes the outputs."""
        rule = self.rule

        def run(design: Array, *parameters: Array) -> Any:
            values = _pack(design, parameters)
            return _unpack(kernel(np.ascontiguousarray(design), _flat(values, 1), rule), values)

        return run


class PSelect(KernelOp):
    """P(select | size). Inputs: the design, an `OutcomeTable`, theta, tau, the anchor and shape."""

    kernel = staticmethod(rules.by_size)
    arguments = (MATRIX, MATRIX, RUNS, VALUES, types.int64, types.int64)
    constants = 3

    def on(self, design: Any, *parameters: Any) -> Any:
        """Return the outputs. PyTensor merges the tables of Ops that share theta and tau."""
        return self(design, *OutcomeTable(self.parts)(design, *parameters[:2]), *parameters)

    def _again(self, inputs: Sequence[Any], parameters: Sequence[Any]) -> Any:
        return self.on(inputs[0], *parameters)[1]

    def runner(self, kernel: Any) -> Callable[..., Any]:
        """Return the function that computes the outputs."""
        rule = self.rule
        parts = self.parts
        solved = parts if self.pooled else 0

        def run(design: Array, rows: Array, runs: Any, *parameters: Array) -> Any:
            values = _pack(design, parameters)
            spread = np.empty(values.shape[:-1] + (2,), dtype=np.int64)  # noqa: RUF005
            spread[...] = runs
            table = np.ascontiguousarray(rows), _flat(spread, parts)
            out = kernel(_tiled(design, parts), *table, _flat(values, parts), rule, solved)
            value, derivatives = _unpack(out, values)
            if solved:
                return value[..., :1].copy(), solved * derivatives
            return value, derivatives

        return run


class SolveAnchor(PSelect):
    """The constraint's root. Inputs: as for `PSelect`, but ending with the shape, p and a weight.

    It comes once for each component of the true effects. Only their mean has the right gradient.
    """

    pooled = True


class Draw(Op):
    """The outcomes of a review whose studies were published by one of some ways of selection.

    Inputs: a seed, the way's place, the design, each study's mean, tau, anchor, shape and s0,
    and the three fields of the true effects' `Normals`. A way of None publishes all.
    """

    __props__ = ("ways",)

    def __init__(self, ways: Sequence[Selection | None]) -> None:
        self.ways = tuple(ways)

    def make_node(self, *inputs: Any) -> Apply:
        """Return a node whose output has the shape of the means."""
        tensors = list(map(pt.as_tensor, inputs))
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=tensors[3].type.shape)])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        """Draw them."""
        seed, place, design, mean, tau, *selection = inputs[:-3]
        normals = Normals(*(x.ravel() for x in inputs[-3:]))
        rng = np.random.default_rng(int(seed))
        design = design.reshape(-1, COLUMNS)
        if (way := self.ways[int(place)]) is None:
            outputs[0][0] = draw_outcomes(rng, design, mean, tau, normals)
        else:
            outputs[0][0] = way.draw(rng, design, mean, tau, normals, *selection)


@basic.numba_funcify.register(Draw)
def _draw_in_python(op: Draw, node: Apply, **_: Any) -> Callable[..., Any]:
    # One call draws a whole review, so leaving compiled code costs nothing worth a warning.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return basic.generate_fallback_impl(op, node)


def tensors(design: Any, *parameters: Any) -> list[Any]:
    """Return the inputs of an Op."""
    design = pt.as_tensor(design)
    if design.ndim != 2:
        raise InputError("The first argument must be the design matrix from ops.prepare.")
    # PyTensor would store 0.5 as float32, and a gradient would inherit that.
    return [design, *(pt.atleast_1d(pt.cast(x, "float64")) for x in parameters)]


@_vectorize_node.register(_Compiled)
def _vectorize(op: _Compiled, node: Apply, design: Any, *others: Any) -> Apply:
    if design.ndim != 2:
        raise NotImplementedError("Parameters can have a batch axis, but the design cannot.")
    return op.make_node(design, *others)


@register_numba_op(_Compiled)
def _to_numba(op: _Compiled, **_: Any) -> tuple[Callable[..., Any], int]:
    return numba_njit(op.runner(callable_from_numba(op.kernel, *op.arguments))), _VERSION
