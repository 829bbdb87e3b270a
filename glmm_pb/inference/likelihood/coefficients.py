"""Moderators' coefficients and subgroups' effects, each with its own profile."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from glmm_pb.inference.layout import FIRST_COEFFICIENT
from glmm_pb.inference.likelihood.estimates import summarise
from glmm_pb.inference.likelihood.profile import profiles
from glmm_pb.inference.likelihood.tipping import Margins
from glmm_pb.inference.search.maxima import Maximiser, Maximum, improved, search_of
from glmm_pb.problem.levels import stretch
from glmm_pb.problem.options import SIDES
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Coefficient, Estimate, Grouped, Tipping
from glmm_pb.support.system.progress import progress
from glmm_pb.support.text import only_if


def _profiled(
    fits: Sequence[Estimate], null: float
) -> tuple[list[list[Coefficient]], list[Maximum]]:
    """Return each fit's coefficients, and its maximum with every point that the profiles met."""
    problem = fits[0].problem
    maxima = [fit.maximum for fit in fits]
    found: list[list[Coefficient]] = [[] for _ in fits]
    for column, term in enumerate(problem.moderators.terms, FIRST_COEFFICIENT):
        results = profiles(search_of(problem, SIDES[fits[0].direction], column), maxima, null)
        maxima = [result.maximum for result in results]
        for fit, result, row in zip(fits, results, found, strict=True):
            estimate = result.estimate if np.isfinite(result.maximum.loglik) else np.nan
            variance = np.nan if fit.covariance is None else fit.covariance[column, column]
            flags = [flag for flag in fit.flags if flag != "no_finite_estimate"]
            flags += only_if(not np.isfinite(estimate), ["no_finite_estimate"])
            flags += only_if(not result.sound, ["not_converged"])
            row.append(
                Coefficient(
                    term=term,
                    p=fit.p,
                    estimate=estimate,
                    se=float(np.sqrt(variance)) if np.isfinite(estimate) else np.nan,
                    lower=result.lower,
                    upper=result.upper,
                    flags=tuple(dict.fromkeys(flags)),
                )
            )
    return found, maxima


def coefficients_of(fit: Estimate) -> list[tuple[Coefficient, Tipping]]:
    """Return each coefficient at this fit's p, and the largest p at which its interval holds 0."""
    if not fit.problem.moderators:
        return []
    with progress("Profiling the moderators"):
        (found,), (maximum,) = _profiled([fit], 0.0)
        known = [replace(fit, maximum=maximum)]
        margins = [Margins(known, "profile", 0.0, FIRST_COEFFICIENT + k) for k in range(len(found))]
        # The maxima along p are the same whichever coefficient is judged.
        for each in margins:
            each.maxima = margins[0].maxima
        return [(x, each.tipping_point()) for x, each in zip(found, margins, strict=True)]


def grouped(problem: Problem) -> Grouped:
    """Return each subgroup's effect at each p, and the likelihood-ratio test of their equality."""
    with progress("Fitting the subgroups"):
        pooled = Maximiser(problem.but(grouped_by=None))
        maximiser = Maximiser(problem, pooled.direction)
        fits = summarise(maximiser, maximiser.at(problem.grid), profile=False)
        effects, maxima = _profiled(fits, problem.null)
        alike = [improved(pooled.surface, x) for x in pooled.at(problem.grid)]
        hidden: list[list[Coefficient]] = []
        if side := problem.hidden_side(pooled.direction):
            other = Maximiser(problem, side)
            fits_if_hidden = summarise(other, other.at(problem.grid), profile=False)
            hidden = _profiled(fits_if_hidden, problem.null)[0]
    deviances = [
        2 * np.maximum(a.loglik - b.loglik, 0.0) / stretch(problem, a.p)
        for a, b in zip(maxima, alike, strict=True)
    ]
    return Grouped(
        problem=problem,
        direction=pooled.direction,
        effects=effects,
        hidden=hidden,
        taus=[fit.tau for fit in fits],
        chi_squared=list(map(float, deviances)),
        p_values=chdtrc(len(problem.moderators) - 1, deviances).tolist(),
    )
