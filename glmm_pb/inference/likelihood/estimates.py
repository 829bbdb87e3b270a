"""From a maximum to the numbers that are reported: errors, intervals and a prediction.

A new study's interval is the posterior predictive interval under Jeffreys' prior (Bodnar et al.
2017), on the fit's own likelihood. At each tau the means are integrated out by Laplace's method.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy  # Its slower parts load on first use.
from scipy.special import ndtr

from glmm_pb.inference.layout import COEFFICIENTS, SHAPE, TAU, THETA
from glmm_pb.inference.likelihood.profile import profiles
from glmm_pb.inference.search.maxima import Maximiser, Maximum
from glmm_pb.inference.search.newton import climb
from glmm_pb.inference.search.peaks import EDGE, Search
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.problem.bias.ways import is_significant
from glmm_pb.problem.families import empirical, is_informative
from glmm_pb.problem.levels import Limits, cutoff_root, quantile
from glmm_pb.problem.options import MAX_BETA
from glmm_pb.support.arrays import Array
from glmm_pb.support.progress import progress
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


_DIFFERENCE = 1e-5


def curvatures(
    evaluate: Callable[[Array], Array], points: Array, scales: Array, frees: Sequence[list[int]]
) -> list[tuple[Array, Array]]:
    """Return `evaluate` at each point, and the information in its free parameters, from one call.

    The information comes from central differences of the analytic gradient.
    """
    unit = _DIFFERENCE * np.eye(points.shape[1])
    shifts = [unit[free] * scale[free, None] for scale, free in zip(scales, frees, strict=True)]
    stencils = [np.vstack([x, x + h, x - h]) for x, h in zip(points, shifts, strict=True)]
    outs = np.split(evaluate(np.vstack(stencils)), np.cumsum(list(map(len, stencils)))[:-1])
    found = []
    for out, shift, free in zip(outs, shifts, frees, strict=True):
        ahead, behind = np.split(out[1:, 1:][:, free], 2)
        hessian = (ahead - behind) / (2 * shift.sum(axis=1, keepdims=True))
        found.append((out[0], -0.5 * (hessian + hessian.T)))
    return found


def invert(information: Array, scale: Array, free: list[int]) -> Array | None:
    """Return the covariance, 0 for a held parameter, or None if there is none."""
    scaled = information * np.outer(scale[free], scale[free])
    # Below this an eigenvalue is the noise of the differences.
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < 1e-7:
        return None
    covariance = np.zeros((len(scale), len(scale)))
    covariance[np.ix_(free, free)] = np.linalg.inv(information)
    return covariance


def tau_interval(tau: float, se: float, z: float) -> tuple[float, float]:
    """Return the interval for tau, taken on the log scale."""
    if tau == 0 or z * se / tau > 700:
        return 0.0, np.inf
    return tau * float(np.exp(-z * se / tau)), tau * float(np.exp(z * se / tau))


_NODES = 32
# With two studies the posterior of tau falls only as its inverse square, so it reaches far.
_FARTHEST = 2000.0
# A value of tau with less than this share of the highest density is outside the posterior.
_TRACE = 1e-6


def _given_tau(surface: Likelihood, places: Array, unit: float) -> tuple[Array, Array, Array]:
    """Return the log posterior at each asinh(tau / unit), and theta and its variance there."""
    studies = surface.problem.studies
    tau = unit * np.sinh(places)
    free = surface.layout.means
    starts = np.tile(surface.rough, (len(tau), 1))
    starts[:, TAU] = tau
    peaks = climb(surface, starts, np.arange(len(tau)), free, 1e-6)
    scales = surface.scale(peaks.points)
    bends = curvatures(surface, peaks.points, scales, [free] * len(tau))
    information = np.array([matrix for _, matrix in bends])
    sign, log_size = np.linalg.slogdet(information)
    sound = (sign > 0) & np.isfinite(peaks.values)
    information[~sound] = np.eye(len(free))
    variances = empirical(studies)[1][is_informative(studies)] ** 2
    prior = np.linalg.norm(tau[:, None] / (variances + tau[:, None] ** 2), axis=1)
    logs = peaks.values - 0.5 * log_size + np.log(prior * np.cosh(places))
    variance = np.abs(np.linalg.inv(information)[:, 0, 0])
    return np.where(sound, logs, -np.inf), peaks.points[:, THETA], variance


def prediction_limits(fit: Fit) -> Limits:
    """Return the interval, which exists at p = 1 only, and contains that of the mean."""
    if fit.p < 1 or fit.problem.holds_tau or not np.isfinite(fit.theta + fit.tau):
        return np.nan, np.nan
    surface = Likelihood(fit.problem, 0)
    unit = 0.5 * surface.typical_se
    top = min(_FARTHEST * np.hypot(surface.typical_se, fit.tau), surface.high[TAU])
    edges = np.linspace(0.0, np.arcsinh(top / unit), _NODES + 1)
    with progress("Predicting"):
        # The second and third rounds close in on a posterior that many studies make narrow.
        for _ in range(3):
            places = 0.5 * (edges[1:] + edges[:-1])
            logs, theta, variance = _given_tau(surface, places, unit)
            weights = np.exp(logs - logs.max())
            heavy = np.flatnonzero(weights > _TRACE)
            if len(heavy) > _NODES / 3:
                break
            start, stop = edges[np.clip([heavy[0] - 1, heavy[-1] + 2], 0, _NODES)]
            edges = np.linspace(start, stop, _NODES + 1)
    parts = fit.problem.effects.normals.at(theta, unit * np.sinh(places))
    shares, mean, own_sd = map(np.array, zip(*parts, strict=True))
    weights = np.outer(shares, weights)
    sd = np.sqrt(variance + own_sd**2)

    def limit(share: float) -> float:
        def excess(x: float) -> float:
            return float(np.average(ndtr((x - mean) / sd), weights=weights)) - share

        reach = np.min(mean - 9 * sd), np.max(mean + 9 * sd)
        return float(scipy.optimize.brentq(excess, *reach, xtol=1e-9 * unit))

    _, lower, upper = fit.leading
    tail = ndtr(-cutoff_root(fit.problem, 1.0))
    return min(limit(tail), lower), max(limit(1 - tail), upper)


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
    mean_effect = maximiser.surface.mean_effect
    rivals = maximum.rivals
    across = (mean_effect(rivals.points) - problem.null) * (
        mean_effect(maximum.point) - problem.null
    ) < 0
    close = rivals.values > maximum.loglik - 0.5 * cutoff_root(problem, maximum.p) ** 2
    return {
        "all_significant": bool(significant.all()),
        "none_significant": not significant.any(),
        "two_modes": bool((across & close).any()),
        # Unlike beta's rule, a step cannot vanish, so it can force the fit far from the data.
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
    has_beta = p < 1 and rule.slope is not None
    theta, tau, shape = top.point[[THETA, TAU, SHAPE]].tolist()
    on_edge = top.anchor < rule.least + 2 * EDGE
    covariance = None if on_edge else top.covariance
    happened = {
        "beta_on_bound": abs(shape) == MAX_BETA,
        "beta_at_zero": has_beta and shape == 0,
        "omega_at_zero": on_edge,
        **({} if has_beta or p == 1 else _step_flags(maximiser, maximum)),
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
