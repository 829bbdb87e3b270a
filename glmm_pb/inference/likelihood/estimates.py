"""From a maximum to the numbers that are reported."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from glmm_pb.inference.layout import COEFFICIENTS, SHAPE, TAU, THETA
from glmm_pb.inference.likelihood.laplace import curvatures, invert, tau_interval
from glmm_pb.inference.likelihood.profile import profiles
from glmm_pb.inference.search.base import Search
from glmm_pb.inference.search.maxima import Maximiser, Maximum
from glmm_pb.inference.search.plane import EDGE
from glmm_pb.problem.bias.ways import is_significant
from glmm_pb.problem.levels import cutoff_root, quantile
from glmm_pb.problem.options import MAX_BETA
from glmm_pb.support.arrays import Array
from glmm_pb.support.text import only_if

# The arguments of a `Fit`. A number that does not exist is left out.
Fields = dict[str, Any]


class _Top(NamedTuple):
    """A finite maximum on the natural scale, and the covariance there if it has one."""

    point: Array
    loglik: float
    anchor: float
    covariance: Array | None


def _tops(surface: Search, maxima: Sequence[Maximum]) -> dict[Maximum, _Top]:
    """Return the top of each maximum. Either every p is 1 or none is."""
    if not maxima:
        return {}
    searched = np.array([maximum.point for maximum in maxima])
    points = surface.natural(searched)
    shapes = points[:, SHAPE] + 0.0
    points[:, SHAPE] = np.where(abs(shapes) > MAX_BETA - 1e-9, np.sign(shapes) * MAX_BETA, shapes)
    scales = surface.scale(searched)
    scales[:, SHAPE] = np.hypot(surface.beta_unit, points[:, SHAPE])
    # The likelihood is even in tau, so at 0 tau is uncorrelated with the rest.
    others = [TAU, *only_if(maxima[0].p < 1 and surface.problem.rule.slope, [SHAPE])]
    frees = [sorted([*surface.layout.means, *(k for k in others if x[k])]) for x in points]

    def with_anchor(at: Array) -> Array:
        values = surface.evaluate(at)
        return np.column_stack([values.table, values.anchor])

    found = curvatures(with_anchor, points, scales, frees)
    return {
        maximum: _Top(point, float(out[0]), float(out[-1]), invert(information, scale, free))
        for maximum, point, scale, free, (out, information) in zip(
            maxima, points, scales, frees, found, strict=True
        )
    }


def _step_flags(maximiser: Maximiser, maximum: Maximum) -> dict[str, bool]:
    problem = maximiser.problem
    lost = maximiser.unadjusted_loglik - maximum.loglik
    significant = is_significant(problem.t, maximum.point[SHAPE])[~problem.exempt]
    level = maximiser.surface.level
    rivals = maximum.rivals
    across = (level(rivals.points) - problem.null) * (level(maximum.point) - problem.null) < 0
    close = rivals.values > maximum.loglik - 0.5 * cutoff_root(problem, maximum.p) ** 2
    return {
        "all_significant": bool(significant.all()),
        "none_significant": not significant.any(),
        "two_modes": bool((across & close).any()),
        # Unlike a slope, a step cannot vanish, so it can force the fit far from the data.
        "poor_fit": lost > max(10, len(problem.studies)),
    }


def _numbers(maximiser: Maximiser, maximum: Maximum, top: _Top | None) -> Fields:
    problem = maximiser.problem
    p = maximum.p
    known = {
        "problem": problem,
        "p": p,
        "direction": maximiser.direction,
        "theta": float(maximum.theta),
        "loglik": float(maximum.loglik),
        "maximum": maximum,
    }
    if not maximum.finite:
        return known | {"flags": ("no_finite_estimate",)}
    if top is None:
        return known | {"flags": ("not_converged" if problem.rule.slope or p == 1 else "no_omega",)}
    rule = problem.rule
    sloped = p < 1 and rule.slope is not None
    theta, tau, shape = top.point[[THETA, TAU, SHAPE]].tolist()
    on_edge = top.anchor < rule.least + 2 * EDGE
    covariance = None if on_edge else top.covariance
    happened = {
        "beta_on_bound": abs(shape) == MAX_BETA,
        "beta_at_zero": sloped and shape == 0,
        "omega_at_zero": on_edge,
        **({} if sloped or p == 1 else _step_flags(maximiser, maximum)),
        "tau_at_zero": tau == 0 and not problem.holds_tau,
        "tau_not_estimable": problem.tau_is_unknown,
        "not_positive_definite": covariance is None and not on_edge,
        "not_converged": not maximum.converged,
    }
    known |= {
        "tau": tau,
        "loglik": top.loglik,
        "flags": tuple(flag for flag, raised in happened.items() if raised),
        "shape": shape,
        "term_values": tuple(top.point[COEFFICIENTS].tolist()),
    }
    if p < 1:
        known[rule.anchor] = rule.least if on_edge else top.anchor
        known |= {rule.slope: shape} if rule.slope else {}
    if covariance is None:
        return known
    z = quantile(problem.options.level)
    se, se_tau = np.sqrt(np.diag(covariance)[[THETA, TAU]]).tolist()
    tau_lower, tau_upper = (0.0, 0.0) if problem.options.common else tau_interval(tau, se_tau, z)
    return known | {
        "se_theta": se,
        "lower": theta - z * se,
        "upper": theta + z * se,
        "tau_lower": tau_lower,
        "tau_upper": tau_upper,
        "covariance": covariance,
    }


def with_laplace(maximiser: Maximiser, maxima: Sequence[Maximum]) -> list[Fields]:
    """Return the numbers at each maximum, with Laplace intervals where they exist."""
    found = [x for x in maxima if x.finite and not np.isnan(x.loglik)]
    tops = _tops(maximiser.surface, [x for x in found if x.p == 1])
    tops |= _tops(maximiser.surface, [x for x in found if x.p < 1])
    return [_numbers(maximiser, maximum, tops.get(maximum)) for maximum in maxima]


def with_profiles(maximiser: Maximiser, maxima: Sequence[Maximum]) -> list[Fields]:
    """Return the same with profile intervals, whose search may find a higher maximum."""
    problem = maximiser.problem
    traced = profiles(maximiser.surface, maxima, problem.null if problem.has_null else None)
    maxima = [
        replace(x.maximum, theta=x.estimate, finite=False)
        if not np.isfinite(x.estimate) and np.isfinite(x.maximum.theta)
        else x.maximum
        for x in traced
    ]
    fits = with_laplace(maximiser, maxima)
    for fit, found in zip(fits, traced, strict=True):
        flags = tuple(dict.fromkeys(fit["flags"] + only_if(not found.sound, ("not_converged",))))
        fit |= {"profile_lower": found.lower, "profile_upper": found.upper, "flags": flags}
    return fits
