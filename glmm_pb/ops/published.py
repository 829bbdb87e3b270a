"""The outcome of a published study, as a PyMC distribution."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from glmm_pb.kernels import design as d
from glmm_pb.ops.base import VERSION
from glmm_pb.ops.functions import log_marginal
from glmm_pb.ops.linking import GENERATOR, MATRIX, VALUES, callable_from_numba
from glmm_pb.ops.selection import chance_by_size, log_chance
from glmm_pb.ops.step import check_side
from glmm_pb.problem.bias.ways import RULES, Selection
from glmm_pb.support.errors import InputError


class _Outcome(RandomVariable):
    """An outcome given theta and tau, and if they follow, a rule's anchor and shape."""

    name = "published"
    _print_name = ("Published", "\\operatorname{Published}")

    __props__ = (*RandomVariable.__props__, "rule")

    def __init__(self, *, rule: str, **options: Any) -> None:
        super().__init__(**options)
        self.rule = rule

    def rng_fn(self, rng: np.random.Generator, design: Any, *arguments: Any) -> Any:
        *parameters, size = arguments
        rule = RULES[self.rule]
        parameters = parameters if len(parameters) == 4 else [*parameters, rule.no_selection, 0.0]
        shape = size or np.broadcast_shapes(design.shape[:-1], *map(np.shape, parameters))
        values = np.stack([np.broadcast_to(x, shape) for x in parameters], axis=-1, dtype=float)
        rows = np.array(np.broadcast_to(design, (*shape, d.COLUMNS)), order="C")
        values = np.ascontiguousarray(values.reshape(1, -1, 4))
        return rule.kernels.draw(rng, rows.reshape(-1, d.COLUMNS), values).reshape(shape)


@_logprob.register(_Outcome)
def _log_density(
    op: Any, values: Any, rng: Any, size: Any, design: Any, *rest: Any, **_: Any
) -> Any:
    (y,) = values
    theta, tau, *selection = rest
    design = design.squeeze(tuple(range(design.ndim - 2)))
    density = log_marginal(design, y, theta, tau)
    if not selection:
        return density
    rule = RULES[op.rule]
    chance = chance_by_size(rule, design, theta, tau, *selection)
    density += log_chance(rule, design, y, *selection) - pt.log(chance)
    # Outside the kernels' domain there is no P(select).
    density = pt.switch(pt.isnan(density), -np.inf, density)
    if rule.least == -np.inf:
        return density
    return check_parameters(density, pt.ge(selection[0], rule.least), msg=f"{rule.anchor} exists")


@_support_point.register(_Outcome)
def _typical(op: Any, rv: Any, rng: Any, size: Any, design: Any, *rest: Any) -> Any:
    return pt.broadcast_to(design[..., d.LOW], rv.shape).astype(rv.dtype)


@numba_core_rv_funcify.register(_Outcome)
def _to_numba(op: _Outcome, node: Any) -> tuple[Callable[..., Any], int]:
    draw = callable_from_numba(RULES[op.rule].kernels.draw, GENERATOR, MATRIX, VALUES)
    no_selection = RULES[op.rule].no_selection

    @numba_njit
    def selected(
        rng: Any, design: Any, theta: float, tau: float, anchor: float, shape: float
    ) -> Any:
        values = np.array([theta, tau, anchor, shape]).reshape((1, 1, 4))
        return draw(rng, design.copy().reshape((1, -1)), values)[0, 0]

    @numba_njit
    def unselected(rng: Any, design: Any, theta: float, tau: float) -> Any:
        return selected(rng, design, theta, tau, no_selection, 0.0)

    return (selected if len(op.ndims_params) == 5 else unselected), VERSION


def observe(
    name: str,
    rule: Selection,
    design: Any,
    parameters: Sequence[Any],
    observed: Any,
    dims: str | None,
) -> Any:
    """Add the observed variable, given theta and tau and, under selection, the anchor and shape."""
    dtype = "float64" if pt.as_tensor(observed).dtype.startswith("float") else "int64"
    outcome = _Outcome(rule=rule.name, signature=f"(d){',()' * len(parameters)}->()", dtype=dtype)
    rng = pytensor.shared(np.random.default_rng())
    node = outcome.make_node(rng, None, design, *(pt.cast(x, "float64") for x in parameters))
    axes = None if dims is None else (dims,)
    return pm.modelcontext(None).register_rv(
        node.default_output(), name, observed=observed, dims=axes
    )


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
    omega: Any = None,
    side: int | None = None,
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
    omega, side : optional
        A step rule, as for `solve_omega`, in place of `alpha` and `beta`.

    Returns
    -------
    TensorVariable
        The observed variable.
    """
    if (alpha is None) != (beta is None):
        raise InputError("Give both alpha and beta, or neither if every study is published.")
    if omega is not None or side is not None:
        if omega is None or alpha is not None:
            raise InputError("A step rule takes omega and side, and neither alpha nor beta.")
        return observe(
            name, RULES["step"], design, [theta, tau, omega, check_side(side)], observed, dims
        )
    parameters = [theta, tau] if alpha is None else [theta, tau, alpha, beta]
    return observe(name, RULES["probit"], design, parameters, observed, dims)
