"""The outcome of a published study, as a PyMC distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from glmm_pb import design as d
from glmm_pb.errors import InputError
from glmm_pb.kernels.draws import draw_published
from glmm_pb.ops.base import VERSION
from glmm_pb.ops.functions import log_marginal, log_selection, p_select


class _Outcome(RandomVariable):
    """An outcome given theta and tau, and if they follow, alpha and beta."""

    name = "published"
    _print_name = ("Published", "\\operatorname{Published}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, design: Any, *arguments: Any) -> Any:
        *parameters, size = arguments
        parameters = parameters if len(parameters) == 4 else [*parameters, np.inf, 0.0]
        shape = size or np.broadcast_shapes(design.shape[:-1], *map(np.shape, parameters))
        values = np.stack([np.broadcast_to(x, shape) for x in parameters], axis=-1, dtype=float)
        rows = np.array(np.broadcast_to(design, (*shape, d.COLUMNS)), order="C")
        values = np.ascontiguousarray(values.reshape(1, -1, 4))
        return draw_published(rng, rows.reshape(-1, d.COLUMNS), values).reshape(shape)


@_logprob.register(_Outcome)
def _log_density(
    op: Any, values: Any, rng: Any, size: Any, design: Any, *rest: Any, **_: Any
) -> Any:
    (y,), (theta, tau, *selection) = values, rest
    design = design.squeeze(tuple(range(design.ndim - 2)))
    density = log_marginal(design, y, theta, tau)
    if not selection:
        return density
    chance = p_select(design, theta, tau, *selection)
    return density + log_selection(design, y, *selection) - pt.log(chance)


@_support_point.register(_Outcome)
def _typical(op: Any, rv: Any, rng: Any, size: Any, design: Any, *rest: Any) -> Any:
    return pt.broadcast_to(design[..., d.LOW], rv.shape).astype(rv.dtype)


@numba_core_rv_funcify.register(_Outcome)
def _to_numba(op: _Outcome, node: Any) -> tuple[Callable[..., Any], int]:
    @numba_njit
    def selected(rng: Any, design: Any, theta: float, tau: float, alpha: float, beta: float) -> Any:
        values = np.array([theta, tau, alpha, beta]).reshape((1, 1, 4))
        return draw_published(rng, design.copy().reshape((1, -1)), values)[0, 0]

    @numba_njit
    def unselected(rng: Any, design: Any, theta: float, tau: float) -> Any:
        return selected(rng, design, theta, tau, np.inf, 0.0)

    return (selected if len(op.ndims_params) == 5 else unselected), VERSION


def published(
    name: str,
    design: Any,
    theta: Any,
    tau: Any,
    alpha: Any = None,
    beta: Any = None,
    *,
    observed: Any,
    dims: str | None = None,
) -> Any:
    """Add the outcomes of the published studies to the current model, as an observed variable.

    Its pointwise log-density is log f(y) + log Φ(α + βt) - log P(select | size), and its random
    draws are outcomes of published studies.

    Parameters
    ----------
    name : str
        The variable's name.
    design : tensor_like
        From `prepare`.
    theta, tau : tensor_like
        The mean and standard deviation of the true effects.
    alpha, beta : tensor_like, optional
        The selection function. Leave both out if every study is published.
    observed : tensor_like
        The outcomes from `prepare`, whose type says whether they are counts.
    dims : str, optional
        The name of the studies' coordinate.

    Returns
    -------
    TensorVariable
        The observed variable.
    """
    if (alpha is None) != (beta is None):
        raise InputError("Give both alpha and beta, or neither if every study is published.")
    parameters = [theta, tau] if alpha is None else [theta, tau, alpha, beta]
    dtype = "float64" if pt.as_tensor(observed).dtype.startswith("float") else "int64"
    outcome = _Outcome(signature=f"(d){',()' * len(parameters)}->()", dtype=dtype)
    rng = pytensor.shared(np.random.default_rng())
    node = outcome.make_node(rng, None, design, *(pt.cast(x, "float64") for x in parameters))
    variable = node.default_output()
    axes = None if dims is None else (dims,)
    return pm.modelcontext(None).register_rv(variable, name, observed=observed, dims=axes)
