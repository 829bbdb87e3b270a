"""From a maximum to the numbers that are reported."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glmm_pb.inference.density import ANCHOR
from glmm_pb.inference.likelihood.laplace import curvature, invert, tau_interval
from glmm_pb.inference.likelihood.maxima import Maximiser, Maximum
from glmm_pb.inference.likelihood.plane import EDGE
from glmm_pb.inference.likelihood.profile import profile_limits
from glmm_pb.inference.likelihood.surface import SHAPE, TAU, THETA
from glmm_pb.problem.levels import cutoff_root, quantile
from glmm_pb.problem.options import MAX_BETA
from glmm_pb.problem.records import Estimate
from glmm_pb.problem.rules import is_significant


def _step_flags(maximiser: Maximiser, maximum: Maximum) -> dict[str, bool]:
    problem = maximiser.problem
    lost = maximiser.unadjusted_loglik - maximum.loglik
    significant = is_significant(problem.t, maximum.point[SHAPE])
    rivals = maximum.rivals
    across = (rivals.points[:, THETA] - problem.null) * (maximum.theta - problem.null) < 0
    close = rivals.values > maximum.loglik - 0.5 * cutoff_root(problem, maximum.p) ** 2
    return {
        "all_significant": bool(significant.all()),
        "none_significant": not significant.any(),
        "two_modes": bool((across & close).any()),
        # Unlike a slope, a step cannot vanish, so it can force the fit far from the data.
        "poor_fit": lost > max(10, len(problem.studies)),
    }


def _laplace(maximiser: Maximiser, maximum: Maximum) -> Estimate:
    surface = maximiser.surface
    problem = maximiser.problem
    p = maximum.p
    level = problem.options.level
    fit = Estimate(
        model=problem.family.name,
        p=p,
        unpublished=problem.unpublished(p),
        direction=maximiser.direction,
        theta=float(maximum.theta),
        loglik=float(maximum.loglik),
        level=level,
        problem=problem,
    )
    if not maximum.finite:
        return replace(fit, flags=("no_finite_estimate",))
    if np.isnan(maximum.loglik):
        return replace(
            fit, flags=("not_converged" if problem.rule.slope or p == 1 else "no_omega",)
        )

    point = surface.natural(maximum.point[None])[0]
    rule = problem.rule
    sloped = p < 1 and problem.rule.slope is not None
    on_bound = abs(point[SHAPE]) > MAX_BETA - 1e-9
    point[SHAPE] = np.sign(point[SHAPE]) * MAX_BETA if on_bound else point[SHAPE] + 0.0
    theta, tau, shape = map(float, point[:3])
    scale = surface.scale(maximum.point[None])[0] * [1, 1, np.hypot(surface.beta_unit, shape)]
    # The likelihood is even in tau, so at 0 tau is uncorrelated with the rest.
    free = [THETA, *[TAU] * (tau > 0), *[SHAPE] * (sloped and shape != 0)]
    values, information = curvature(surface.evaluate, point, scale, free)
    on_edge = values[ANCHOR] < rule.least + 2 * EDGE
    covariance = None if on_edge else invert(information, scale, free)
    happened = {
        "beta_on_bound": on_bound,
        "beta_at_zero": sloped and shape == 0,
        "omega_at_zero": on_edge,
        **({} if sloped or p == 1 else _step_flags(maximiser, maximum)),
        "tau_at_zero": tau == 0,
        "not_positive_definite": covariance is None and not on_edge,
        "not_converged": not maximum.converged,
    }
    flags = tuple(flag for flag, raised in happened.items() if raised)
    fit = replace(fit, tau=tau, loglik=float(values[0]), flags=flags, shape=shape)
    if p < 1:
        selection: dict[str, Any] = {rule.anchor: rule.least if on_edge else float(values[ANCHOR])}
        selection |= {rule.slope: shape} if rule.slope else {}
        fit = replace(fit, **selection)
    if covariance is None:
        return fit
    z = quantile(level)
    se, se_tau, _ = np.sqrt(np.diag(covariance)).tolist()
    tau_lower, tau_upper = tau_interval(tau, se_tau, z)
    return replace(
        fit,
        se_theta=se,
        lower=theta - z * se,
        upper=theta + z * se,
        tau_lower=tau_lower,
        tau_upper=tau_upper,
        covariance=tuple(map(tuple, covariance.tolist())),
    )


def summarise(maximiser: Maximiser, maxima: Sequence[Maximum], *, profile: bool) -> list[Estimate]:
    """Return the fit at each maximum, with Laplace intervals and, if asked, profile ones."""
    fits = [_laplace(maximiser, maximum) for maximum in maxima]
    if profile:
        limits = profile_limits(maximiser.surface, maxima)
        for k, (lower, upper, sound) in enumerate(limits):
            flags = tuple(dict.fromkeys(fits[k].flags + (() if sound else ("not_converged",))))
            fits[k] = replace(fits[k], profile_lower=lower, profile_upper=upper, flags=flags)
    return fits
