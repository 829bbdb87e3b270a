"""The constraint on p, as variables of a PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from glmm_pb.ops.selection import chance_by_size, solve_anchor
from glmm_pb.problem.bias.ways import RULES, Selection
from glmm_pb.support.checks import check_number


def add_constraint(
    rule: Selection,
    design: Any,
    parameters: Sequence[Any],
    p: Any,
    p_tolerance: float,
    dims: str | None,
    *,
    flat: bool = False,
) -> Any:
    """Add the constraint, given theta, tau and the rule's shape, and return the anchor."""
    theta, tau, shape = parameters
    share = p
    if p_tolerance > 0:
        # The free variable is the implied logit p, in units of the tolerance. A free anchor would
        # leave NUTS a thin curved ridge.
        offset = pm.Flat("logit_p_offset") if flat else pm.Normal("logit_p_offset")
        # PyMC would rewrite a scalar's sum for the observed variable alone, and solve twice.
        centre = pm.math.logit(pt.atleast_1d(p))
        share = pm.math.invlogit(centre + p_tolerance * offset[None])
        pm.Deterministic("p_implied", share[0])
    anchor = pm.Deterministic(rule.anchor, solve_anchor(rule, design, theta, tau, shape, share))
    chances = chance_by_size(rule, design, theta, tau, anchor, shape)
    chances = pm.Deterministic("p_select", chances, dims=dims)
    if p_tolerance > 0:
        # logit(1 / m) is -log(m - 1).
        gap = -pt.log(pt.mean(1 / chances) - 1) - pm.math.logit(p)
        # The penalty is on the gap that the anchor achieves. The offset's own density has already
        # counted the gap that was aimed at, so that prior draws and the evidence are right too.
        penalty = -0.5 * (gap / p_tolerance) ** 2 + (0.0 if flat else 0.5 * offset**2)
        pm.Potential("p_constraint", pt.switch(pt.isnan(penalty), -np.inf, penalty))
    return anchor


def constrain_alpha(
    design: Any,
    theta: Any,
    tau: Any,
    beta: Any,
    p: Any,
    *,
    p_tolerance: float = 0.01,
    dims: str | None = None,
) -> Any:
    """Add the constraint on p to the current model, as `build_model` does under the probit rule.

    Parameters
    ----------
    design, theta, tau, beta, p : tensor_like
        As for `solve_alpha`.
    p_tolerance : float
        The standard deviation of logit p about its assumed value. 0 fixes p exactly.
    dims : str, optional
        The name of the studies' coordinate.

    Returns
    -------
    TensorVariable
        The Deterministic `alpha`. The model also gets `p_select` and, unless p is exact,
        `logit_p_offset`, `p_implied` and the Potential `p_constraint`.
    """
    p_tolerance = check_number("p_tolerance", p_tolerance, 0)
    return add_constraint(RULES["probit"], design, [theta, tau, beta], p, p_tolerance, dims)
