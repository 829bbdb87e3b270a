"""The PyTensor plumbing that every kernel shares.

A parameter's last axis runs over the studies, or has length 1. Axes before it are a batch, which a
kernel takes in one call. Each Op's `runner` is plain NumPy that numba can also compile.
"""

import hashlib
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numba import literal_unroll
from numba.extending import register_jitable
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.replace import _vectorize_node
from pytensor.link.numba.dispatch.basic import numba_njit

from glmm_pb.kernels.design import COLUMNS
from glmm_pb.kernels.jit import SOURCE_DIGEST
from glmm_pb.kernels.selection.table import tabulate
from glmm_pb.ops.linking import MATRIX, RUNS, VALUES, callable_from_numba, register_numba_op
from glmm_pb.support.arrays import Array
from glmm_pb.support.system.compat import Op

# PyTensor's cache key ignores our source, so without this stale numbers would come back.
_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
VERSION = int(hashlib.sha256(_SOURCE + SOURCE_DIGEST.encode()).hexdigest()[:12], 16)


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
def _flat(array: Any) -> Any:
    return array.reshape((-1, array.shape[-2], array.shape[-1]))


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


class _Compiled(Op):
    __props__: tuple[str, ...] = ()

    # The kernel's arguments, as numba types them.
    arguments: ClassVar[tuple[Any, ...]] = (MATRIX, VALUES)

    @property
    def kernel(self) -> Any:
        raise NotImplementedError

    def runner(self, kernel: Any) -> Callable[..., Any]:
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        for cell, result in zip(outputs, self.runner(self.kernel)(*inputs), strict=True):
            cell[0] = result


class OutcomeTable(_Compiled):
    """The law of each study's t. The root and P(select) share it, and supply its gradient."""

    @property
    def kernel(self) -> Any:
        """The compiled function."""
        return tabulate

    def make_node(self, design: Any, theta: Any, tau: Any) -> Apply:
        """Return a node whose outputs are the rows and runs of `kernels.table`."""
        parameters, batch = _align([theta, tau])
        runs = pt.tensor(dtype="int64", shape=(*batch, None, 2))
        return Apply(self, [design, *parameters], [pt.dmatrix(), runs])

    def runner(self, kernel: Any) -> Callable[..., Any]:
        """Return the function that computes the outputs."""

        def run(design: Array, theta: Array, tau: Array) -> Any:
            values = _pack(design, (theta, tau))
            rows, runs = kernel(np.ascontiguousarray(design), _flat(values))
            return rows, runs.reshape(values.shape)

        return run

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that no gradient passes through."""
        return [[False, False] for _ in node.inputs]

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Any) -> list[Any]:
        """Return no gradient."""
        return [DisconnectedType()() for _ in inputs]


class KernelOp(_Compiled):
    """A kernel's value for each study, and its slopes in the parameters."""

    __props__ = ("module", "function")
    # The inputs before the parameters, and the parameters that the kernel gives no slope for.
    constants: ClassVar[int] = 1
    outcomes: ClassVar[int] = 0
    # Whether the studies share one value.
    pooled: ClassVar[bool] = False

    def __init__(self, module: str, function: str) -> None:
        # Names, unlike a compiled function, hash and pickle alike in every process.
        self.module = module
        self.function = function

    @property
    def kernel(self) -> Any:
        """The compiled function."""
        return getattr(import_module(f"glmm_pb.kernels.{self.module}"), self.function)

    def make_node(self, *inputs: Any) -> Apply:
        """Return a node whose outputs are the value and the slopes."""
        constants = inputs[: self.constants]
        parameters, batch = _align(inputs[self.constants :])
        shape = (*batch, constants[0].type.shape[0])
        slopes = pt.tensor(dtype="float64", shape=(*shape, len(parameters) - self.outcomes))
        value = pt.tensor(dtype="float64", shape=(*batch, 1) if self.pooled else shape)
        return Apply(self, [*constants, *parameters], [value, slopes])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """Say that the outputs depend on the parameters alone."""
        return [[k >= self.constants] * 2 for k in range(len(node.inputs))]

    @property
    def has_tau(self) -> bool:
        """Whether the parameters begin with theta and tau."""
        return self.function != "log_selection"

    def _again(self, inputs: Sequence[Any], parameters: Sequence[Any]) -> Any:
        """Return the slopes at other values of the parameters."""
        return self(*inputs[: self.constants + self.outcomes], *parameters)[1]

    def _curvature(self, inputs: Sequence[Any], direction: Any) -> Any:
        """Return the Hessian times a direction [..., study, parameter].

        That is the slopes' own slope along it, so two calls of the kernel give it at any size.
        """
        parameters = inputs[self.constants + self.outcomes :]
        # A small tau makes the function narrow in theta and tau, which come first.
        unit = pt.clip(parameters[1], 1e-4, 1.0) if self.has_tau else 1.0
        parts = [direction[..., k] for k in range(len(parameters))]
        sizes = [
            abs(x) / (unit if k < 2 else pt.maximum(abs(p), 1e-2))
            for k, (x, p) in enumerate(zip(parts, parameters, strict=True))
        ]
        size = pt.stack(pt.broadcast_arrays(*sizes)).max(axis=0)
        step = _DIFFERENCE / pt.maximum(
            size.max(axis=-1, keepdims=True) if self.pooled else size, 1e-100
        )
        ahead, behind = (
            [p + sign * step * x for p, x in zip(parameters, parts, strict=True)]
            for sign in (1, -1)
        )
        if not self.has_tau:
            return (self._again(inputs, ahead) - self._again(inputs, behind)) / (
                2 * step[..., None]
            )
        # The function is even in tau, so a step across 0 is mirrored.
        ends = []
        for theta, tau, *rest in (ahead, behind):
            slopes = self._again(inputs, [theta, abs(tau), *rest])
            ends.append(
                pt.switch((tau < 0)[..., None] & pt.eq(pt.arange(len(parts)), 1), -slopes, slopes)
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


class OutcomeOp(KernelOp):
    """A term for the observed outcome. Inputs: the design, the outcome, then the parameters."""

    outcomes = 1

    def runner(self, kernel: Any) -> Callable[..., Any]:
        """Return the function that computes the outputs."""

        def run(design: Array, *parameters: Array) -> Any:
            values = _pack(design, parameters)
            return _unpack(kernel(np.ascontiguousarray(design), _flat(values)), values)

        return run


class TableOp(KernelOp):
    """A sum over outcomes. Inputs: the design, an `OutcomeTable`'s outputs, then the parameters."""

    constants = 3
    arguments = (MATRIX, MATRIX, RUNS, VALUES)

    def _again(self, inputs: Sequence[Any], parameters: Sequence[Any]) -> Any:
        return self(inputs[0], *OutcomeTable()(inputs[0], *parameters[:2]), *parameters)[1]

    def runner(self, kernel: Any) -> Callable[..., Any]:
        """Return the function that computes the outputs."""
        pooled = self.pooled

        def run(design: Array, rows: Array, runs: Any, *parameters: Array) -> Any:
            values = _pack(design, parameters)
            spread = np.empty(values.shape[:-1] + (2,), dtype=np.int64)  # noqa: RUF005
            spread[...] = runs
            design = np.ascontiguousarray(design)
            rows = np.ascontiguousarray(rows)
            value, slopes = _unpack(kernel(design, rows, _flat(spread), _flat(values)), values)
            return (value[..., :1].copy() if pooled else value), slopes

        return run


class RootOp(TableOp):
    """A sum over outcomes and over studies, which gives one value for them all."""

    pooled = True


@_vectorize_node.register(_Compiled)
def _vectorize(op: _Compiled, node: Apply, design: Any, *others: Any) -> Apply:
    if design.ndim != 2:
        raise NotImplementedError("Parameters can have a batch axis, but the design cannot.")
    return op.make_node(design, *others)


@register_numba_op(_Compiled)
def _to_numba(op: _Compiled, **_: Any) -> tuple[Callable[..., Any], int]:
    return numba_njit(op.runner(callable_from_numba(op.kernel, *op.arguments))), VERSION
