"""The constraint on p, 1/p = mean(1 / P(select | n_i)), as variables of any PyMC model."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.optimize import root_scalar

from glmm_pb.problem.bias.ways import FARTHEST
from glmm_pb.problem.effects import is_symbolic
from glmm_pb.support.checks import check_number
from glmm_pb.support.errors import InputError

Chances = Callable[[Any], Any]


def _mean_inverse(chances: Any, weights: Any) -> Any:
    """Return the constraint's side for 1/p. Rows in a cluster have weights, and others None."""
    return pt.mean(1 / chances) if weights is None else pt.sum(weights / chances) / weights.sum()


def find_root(p_select: Chances, p: Any, weights: Any = None) -> Any:
    """Return the value at which a rising P(select | size) meets the constraint, or else NaN."""
    place = pt.dscalar("place")
    # A sum of curves can put a chance that is all but 0 just below it.
    chances = pt.maximum(p_select(pt.sinh(place)), 1e-12)
    excess = pt.log(_mean_inverse(chances, weights) * pt.mean(p))
    # The ends are forced to differ in sign, so that a p which is out of reach gives a root there.
    excess = pt.switch((abs(place) < FARTHEST) & ~pt.isnan(excess), excess, -pt.sign(place))
    ends = {"bracket": (np.float64(-FARTHEST), np.float64(FARTHEST))}
    # PyTensor 2 takes the bracket only among SciPy's options. It also needs NumPy's floats, which
    # TOMS 748 keeps and Brent's method does not.
    bracket = ends if "bracket" in signature(root_scalar).parameters else {"optimizer_kwargs": ends}
    # The last term keeps the root's gradient finite where the chances no longer change.
    root, _ = root_scalar(excess - 1e-14 * place, place, "toms748", **bracket)
    (root,) = graph_replace([root], {place: pt.constant(0.0, dtype="float64")})
    return pt.switch(abs(root) < FARTHEST - 1e-3, pt.sinh(root), np.nan)


def add_constraint(
    solve: Callable[[Any], Any],
    p_select: Chances,
    p: Any,
    *,
    anchor: str,
    p_tolerance: float,
    dims: str | None,
    name: str | None = None,
    flat: bool = False,
    weights: Any = None,
) -> Any:
    """Add the constraint, and return its root under the name `anchor`.

    `solve` gives the root at a share published, and `p_select` gives P(select | size) at a root.
    """
    share = p
    if check_number("p_tolerance", p_tolerance, 0) > 0:
        # The free variable is the implied logit p, in units of the tolerance. A free root would
        # leave NUTS a thin curved ridge.
        offset = (pm.Flat if flat else pm.Normal)(variable_name("logit_p_offset", name))
        # PyMC would rewrite a scalar's sum for the observed variable alone, and solve twice.
        centre = pm.math.logit(pt.atleast_1d(p))
        share = pm.math.invlogit(centre + p_tolerance * offset[None])
        pm.Deterministic(variable_name("p_implied", name), share[0])
    root = pm.Deterministic(variable_name(anchor, name), solve(share))
    chances = pm.Deterministic(variable_name("p_select", name), p_select(root), dims=dims)
    if p_tolerance > 0:
        # The penalty is on the gap that the root achieves. The offset's own density has already
        # counted the gap that was aimed at, so that prior draws and the evidence are right too.
        penalty = -0.5 * (logit_gap(chances, p, weights) / p_tolerance) ** 2
        penalty += 0.0 if flat else 0.5 * offset**2
        pm.Potential(
            variable_name("p_constraint", name), pt.switch(pt.isnan(penalty), -np.inf, penalty)
        )
    return root


def logit_gap(chances: Any, p: Any, weights: Any) -> Any:
    """Return the logit of the share that these chances imply, less that of p."""
    # logit(1 / m) is -log(m - 1).
    return -pt.log(_mean_inverse(chances, weights) - 1) - pm.math.logit(p)


def variable_name(variable: str, name: str | None) -> str:
    """Return what a variable is called in the constraint of this name."""
    if name is not None and not (isinstance(name, str) and name):
        raise InputError(f'name = {name!r} cannot be used. Give a word, such as "harm".')
    return variable if name is None else f"{name}_{variable}"


def constrain(
    p_select: Chances,
    p: Any,
    *,
    p_tolerance: float = 0.01,
    dims: str | None = None,
    name: str | None = None,
) -> Any:
    """Add the constraint on p to the current model, for any P(select | size).

    Parameters
    ----------
    p_select : callable
        Takes a scalar tensor α, and returns each study's chance of publication, whatever its
        outcome. The chances must rise with α.
    p : tensor_like
        The share published, a scalar between 0 and 1.
    p_tolerance : float
        The standard deviation of logit p about its assumed value. 0 fixes p exactly.
    dims : str, optional
        The name of the studies' coordinate.
    name : str, optional
        Goes before the name of each variable that is added, so that a model can have two.

    Returns
    -------
    TensorVariable
        The Deterministic `alpha`, at which mean(1 / P(select | size)) = 1 / p. The model also gets
        `p_select` and the Potential `p_constraint`, which is -inf where no α reaches p. Unless p
        is exact, it gets `logit_p_offset` and `p_implied` too.

    Examples
    --------
    >>> import pymc as pm
    >>> import glmm_pb as pb
    >>> design, y = pb.ops.prepare(pb.load_example("catheters"))
    >>> with pm.Model():
    ...     alpha = pb.ops.constrain(
    ...         lambda alpha: pb.ops.p_select(design, -1.0, 0.6, alpha, -1.0), 0.7, p_tolerance=0
    ...     )
    >>> round(float(alpha.eval(mode="FAST_COMPILE")), 4)
    -0.0762
    """
    if not callable(p_select):
        raise InputError("constrain takes a function of alpha, and not the chances themselves.")
    probe = pt.dscalar()
    if probe not in ancestors([pt.as_tensor(p_select(probe))]):
        raise InputError("The function that constrain was given does not depend on its alpha.")
    if not is_symbolic(p) and not 0 < check_number("p", p) < 1:
        raise InputError(f"p = {p:g} is outside (0, 1). At p = 1 there is nothing to constrain.")
    alpha = add_constraint(
        lambda share: find_root(p_select, share),
        p_select,
        pt.cast(p, "float64"),
        anchor="alpha",
        p_tolerance=p_tolerance,
        dims=dims,
        name=name,
    )
    if not p_tolerance:
        pm.Potential(variable_name("p_constraint", name), pt.switch(pt.isnan(alpha), -np.inf, 0.0))
    return alpha
