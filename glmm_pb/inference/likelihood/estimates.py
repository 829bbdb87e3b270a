"""From a maximum to the numbers that are reported."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glmm_pb.inference.layout import COEFFICIENTS, SHAPE, TAU, THETA
from glmm_pb.inference.likelihood.laplace import curvature, invert, tau_interval
from glmm_pb.inference.likelihood.profile import profiles
from glmm_pb.inference.search.maxima import Maximiser, Maximum
from glmm_pb.inference.search.plane import EDGE
from glmm_pb.problem.bias.ways import is_significant
from glmm_pb.problem.levels import cutoff_root, quantile
from glmm_pb.problem.options import MAX_BETA
from glmm_pb.problem.records import Estimate
from glmm_pb.support.text import only_if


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
        maximum=maximum,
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
    theta, tau, shape = point[[THETA, TAU, SHAPE]].tolist()
    scale = surface.scale(maximum.point[None])[0]
    scale[SHAPE] = np.hypot(surface.beta_unit, shape)
    # The likelihood is even in tau, so at 0 tau is uncorrelated with the rest.
    free = sorted(
        [*surface.layout.means, *only_if(tau > 0, [TAU]), *only_if(sloped and shape != 0, [SHAPE])]
    )
    _, information = curvature(lambda x: surface.evaluate(x).table, point, scale, free)
    values = surface.evaluate(point[None])
    anchor = float(values.anchor[0])
    on_edge = anchor < rule.least + 2 * EDGE
    covariance = None if on_edge else invert(information, scale, free)
    happened = {
        "beta_on_bound": on_bound,
        "beta_at_zero": sloped and shape == 0,
        "omega_at_zero": on_edge,
        **({} if sloped or p == 1 else _step_flags(maximiser, maximum)),
        "tau_at_zero": tau == 0 and not problem.holds_tau,
        "tau_not_estimable": problem.tau_is_unknown,
        "not_positive_definite": covariance is None and not on_edge,
        "not_converged": not maximum.converged,
    }
    flags = tuple(flag for flag, raised in happened.items() if raised)
    fit = replace(fit, tau=tau, loglik=float(values.value[0]), flags=flags, shape=shape)
    fit = replace(fit, coefficients=tuple(point[COEFFICIENTS].tolist()))
    if p < 1:
        selection: dict[str, Any] = {rule.anchor: rule.least if on_edge else anchor}
        selection |= {rule.slope: shape} if rule.slope else {}
        fit = replace(fit, **selection)
    if covariance is None:
        return fit
    z = quantile(level)
    se, se_tau = np.sqrt(np.diag(covariance)[[THETA, TAU]]).tolist()
    tau_lower, tau_upper = (0.0, 0.0) if problem.options.common else tau_interval(tau, se_tau, z)
    return replace(
        fit,
        se_theta=se,
        lower=theta - z * se,
        upper=theta + z * se,
        tau_lower=tau_lower,
        tau_upper=tau_upper,
        covariance=covariance,
    )


def summarise(maximiser: Maximiser, maxima: Sequence[Maximum], *, profile: bool) -> list[Estimate]:
    """Return the fit at each maximum, with Laplace intervals and, if asked, profile ones."""
    if not profile:
        return [_laplace(maximiser, maximum) for maximum in maxima]
    problem = maximiser.problem
    fits = []
    for found in profiles(maximiser.surface, maxima, problem.null if problem.has_null else None):
        maximum = found.maximum
        if not np.isfinite(found.estimate) and np.isfinite(maximum.theta):
            maximum = replace(maximum, theta=found.estimate, finite=False)
        fit = _laplace(maximiser, maximum)
        flags = tuple(dict.fromkeys(fit.flags + only_if(not found.sound, ("not_converged",))))
        fits.append(replace(fit, profile_lower=found.lower, profile_upper=found.upper, flags=flags))
    return fits
