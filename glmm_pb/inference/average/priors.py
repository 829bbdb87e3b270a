"""The mixture's own priors, as functions of arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

from glmm_pb.model.mixture import mixture_priors
from glmm_pb.model.priors import add_prior, support_of
from glmm_pb.model.selection import add_effects
from glmm_pb.problem.pose import Problem, reach_of
from glmm_pb.problem.prior_scales import prior_scales
from glmm_pb.support.arrays import Array

_KNOWN: dict[Any, "Priors"] = {}


@dataclass(frozen=True)
class Prior:
    """A log-density, and the range outside which it is 0 or the kernels do not reach."""

    log_density: Callable[[Array], Array]
    low: float
    high: float


class Priors(NamedTuple):
    """The priors of theta, of tau unless it is 0, and of the size of beta."""

    theta: Prior
    tau: Prior | None
    slope: Prior


def _prior(variable: Any, sign: int = 1) -> Prior:
    values = pt.dvector()
    density = pm.logp(variable, sign * values, warn_rvs=False)
    function = pytensor.function([values], density, mode=Mode("py", "fast_compile"))

    def log_density(x: Array) -> Array:
        with np.errstate(all="ignore"):
            # A copy, since a compiled function keeps its working memory.
            return np.asarray(function.copy()(x.ravel())).reshape(x.shape)

    low, high = sorted(sign * end for end in support_of(variable))
    return Prior(log_density, low if abs(low) > 1e-300 else 0.0, high)


def _compile(problem: Problem, asked: Any, side: int) -> Priors:
    priors = mixture_priors(problem, asked)
    with pm.Model(model=None) as model:
        add_effects(problem, priors, side)
        add_prior("beta", problem, priors, side)
    tau = None if problem.options.common else _prior(model["tau"])
    slope = _prior(model["beta_size"]) if "beta_size" in model else _prior(model["beta"], side)
    return Priors(_prior(model["theta"]), tau, slope)


def _within(prior: Prior, reach: tuple[float, float]) -> Prior:
    return Prior(prior.log_density, max(prior.low, reach[0]), min(prior.high, reach[1]))


def priors_of(problem: Problem, asked: Any, side: int) -> Priors:
    """Return the priors that `write_mixture` would use."""
    if isinstance(asked, str | None):
        key = asked, side, problem.scale.natural, problem.is_normal, problem.options.common
        key += prior_scales(problem)  # type: ignore[assignment]
        if len(_KNOWN) > 64:
            _KNOWN.clear()
        found = _KNOWN[key] = _KNOWN.get(key) or _compile(problem, asked, side)
    else:
        found = _compile(problem, asked, side)
    if problem.is_normal:
        return found
    theta, tau = reach_of(problem)
    return Priors(_within(found.theta, theta), found.tau and _within(found.tau, tau), found.slope)
