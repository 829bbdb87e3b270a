"""Priors for theta, tau and beta: the defaults, flat ones, and a user's own."""

import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.abstract import MeasurableOp
from pymc.logprob.transforms import IntervalTransform

from glmm_pb.problem.bias.priors import BETA_SD, Prior, coefficient_factor
from glmm_pb.problem.options import MAX_BETA
from glmm_pb.problem.pose import Problem, reach_of
from glmm_pb.support.errors import InputError, require_choice

Priors = Mapping[str, Any] | Literal["flat", "cochrane"] | None

PARAMETERS = ("theta", "tau", "beta", "coefficients")
# A prior with more of its mass than this beyond the kernels' reach is cut there.
_BEYOND_REACH = 1e-8


class _Bounds(Interval):
    """An interval transform whose Jacobian has its usual value and slope, but no curvature.

    `pm.find_MAP` leaves the Jacobian out and `pm.find_hessian` puts it in. Without its curvature,
    the Hessian at the mode is the observed information.
    """

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        # Rounding holds the value with no gradient, and unlike disconnected_grad survives rewrites.
        held = pt.floor(value * 2.0**30) / 2.0**30
        jacobian = super().log_jac_det(held, *inputs)
        return jacobian + pytensor.grad(jacobian.sum(), held) * (value - held)


def flat(name: str, low: float | None, high: float | None, start: float, **shape: Any) -> Any:
    """Add a variable of log-density 0 between two bounds, so that logp is the log-likelihood."""
    # An initval would stop PyMC from transforming the model, so the start is a support point.
    return pm.CustomDist(
        name,
        logp=lambda value: pt.zeros_like(value),
        support_point=lambda rv, size: (
            pt.full(size, start, dtype=rv.dtype) if shape else pt.constant(start, dtype=rv.dtype)
        ),
        default_transform=None if low is None else _Bounds(low, high),
        **shape,
    )


def _copy(name: str, prior: Any) -> Any:
    if isinstance(prior, Prior):
        return getattr(pm, prior.family).dist(**prior.parameters)
    op = getattr(getattr(prior, "owner", None), "op", None)
    if not isinstance(op, MeasurableOp) or prior.ndim or not prior.dtype.startswith("float"):
        raise InputError(
            f"priors[{name!r}] must be a continuous distribution of one value, made with .dist(), "
            "such as pm.HalfNormal.dist(sigma=1)."
        )
    if type(op).__name__.startswith("DiracDelta"):
        remedy = " To hold tau at 0, give common=True." if name == "tau" else ""
        raise InputError(
            f"priors[{name!r}] is a single point, which is no continuous distribution. Give a "
            f"narrow one about it, such as a pm.Uniform.dist.{remedy}"
        )
    return change_dist_size(prior, ())


def support_of(prior: Any) -> tuple[float, float]:
    """Return the range of values that a distribution allows."""
    transform = _default_transform(prior.owner.op, prior)
    if transform is None:
        return -np.inf, np.inf
    far = pt.as_tensor(np.array([-700.0, 700.0]))
    ends = transform.backward(far, *prior.owner.inputs).eval(mode="FAST_COMPILE")
    return float(ends.min()), float(ends.max())


def _truncated(prior: Any, lower: float | None, upper: float) -> Any:
    """Return a distribution cut to these bounds."""
    with warnings.catch_warnings():
        # PyMC 5's inverse gamma mistakes the uniform that Truncated draws for a model's variable.
        warnings.filterwarnings("ignore", "RandomVariables .*uniform_rv", UserWarning)
        return pm.Truncated.dist(prior, lower=lower, upper=upper)


def _within_domain(name: str, prior: Any, problem: Problem) -> Any:
    """Return a prior for theta or tau cut to where the kernels reach, if it has mass beyond."""
    box = reach_of(problem)[PARAMETERS.index(name)]
    try:
        below, upto = np.exp(pm.logcdf(prior, np.array(box)).eval(mode="FAST_COMPILE"))
    except NotImplementedError:
        # With no distribution function it cannot be cut. The log-density is -inf beyond all the
        # same.
        return prior
    if below + 1 - upto < _BEYOND_REACH:
        return prior
    return _truncated(prior, box[0] if name == "theta" else None, box[1])


def _own(name: str, prior: Any, side: int, problem: Problem) -> Any:
    model = pm.modelcontext(None)
    prior = _copy(name, prior)
    low, high = support_of(prior)
    if name == "beta" and side < 0 and high <= 0:
        return model.register_rv(prior, name)
    if name == "p" and (low < 0 or high > 1):
        raise InputError(
            "priors['p'] allows values outside 0 to 1, but p is a share. Give a prior such as "
            "pm.Beta.dist(5, 2)."
        )
    if low < 0 and name != "theta":
        reason = "tau cannot be negative" if name == "tau" else f"direction sets the sign of {name}"
        raise InputError(
            f"priors[{name!r}] allows negative values, but {reason}. Give a prior on positive "
            f"values for the size of {name}, such as pm.HalfNormal.dist(sigma=1)."
        )
    if name == "beta" and side < 0:
        return pm.Deterministic("beta", -model.register_rv(prior, "beta_size"))
    if (
        name not in ("theta", "tau")
        or problem.is_normal
        or (cut := _within_domain(name, prior, problem)) is prior
    ):
        return model.register_rv(prior, name)
    # The prior keeps its own transform, and so the name of its value.
    inputs = prior.owner.inputs
    transform = _default_transform(prior.owner.op, prior)
    if isinstance(transform, IntervalTransform):
        bounds = transform.args_fn(*inputs)
        transform = Interval(bounds_fn=lambda *_: bounds)
    return model.register_rv(cut, name, default_transform=transform)


def check_priors(priors: Any) -> None:
    """Refuse what cannot be the priors of one rule's model."""
    if not isinstance(priors, str | Mapping | None):
        raise InputError(f'priors must be a dict with keys from {PARAMETERS}, or "flat".')
    for key in priors if isinstance(priors, Mapping) else ():
        require_choice("a key of priors", key, PARAMETERS)


def add_prior(name: str, problem: Problem, priors: Priors, side: int) -> Any:
    """Add one parameter to the current model. `side` is beta's sign, or 0 for either."""
    if isinstance(priors, str):
        require_choice("priors", priors, ["flat", "cochrane"])
        if name == "beta":
            return flat(name, -MAX_BETA * (side <= 0), MAX_BETA * (side >= 0), side)
        return flat(name, None, None, 0.0) if name == "theta" else flat(name, 0.0, None, 0.5)
    if priors and name in priors:
        return _own(name, priors[name], side, problem)
    mean, sd, tau_scale = problem.scale.priors(problem.studies)
    if name == "beta":
        if side == 0:
            return pm.Normal(name, 0.0, BETA_SD)
        bound = {"lower": 0.0} if side > 0 else {"upper": 0.0}
        return pm.TruncatedNormal(name, mu=0.0, sigma=BETA_SD, **bound)
    return pm.Normal(name, mean, sd) if name == "theta" else pm.HalfNormal(name, tau_scale)


def add_coefficients(problem: Problem, priors: Priors) -> Any:
    """Add the moderators' coefficients to the current model."""
    name = "coefficients"
    count = len(problem.moderators)
    if isinstance(priors, str):
        return flat(name, None, None, 0.0, shape=(count,), dims="term")
    if priors and name in priors:
        prior = change_dist_size(_copy(name, priors[name]), (count,))
        return pm.modelcontext(None).register_rv(prior, name, dims="term")
    factor = coefficient_factor(problem)
    if not np.tril(factor, -1).any():
        return pm.Normal(name, 0.0, np.diag(factor), dims="term")
    return pm.MvNormal(name, np.zeros(count), chol=factor, dims="term")
