"""Moderators' coefficients and subgroups' effects, each with its own profile."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import TYPE_CHECKING

import numpy as np

from glmm_pb.inference.layout import FIRST_COEFFICIENT
from glmm_pb.inference.likelihood.profile import profiles
from glmm_pb.inference.likelihood.tipping import Margins, TippingPoint
from glmm_pb.inference.search.maxima import Maximum, search_of
from glmm_pb.problem.options import SIDES
from glmm_pb.support.progress import progress
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


@dataclass(frozen=True, kw_only=True)
class Coefficient:
    """A moderator's coefficient, or a subgroup's own effect, at one p."""

    term: str
    p: float
    estimate: float
    se: float
    lower: float
    upper: float
    flags: tuple[str, ...]

    @classmethod
    def unknown(cls, term: str, p: float) -> Coefficient:
        """Return that of a category whose studies tell nothing."""
        numbers = dict.fromkeys(("estimate", "se", "lower", "upper"), nan)
        return cls(term=term, p=p, flags=("no_finite_estimate",), **numbers)


def profiled_terms(
    fits: Sequence[Fit], null: float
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


def coefficients_of(fit: Fit) -> list[tuple[Coefficient, TippingPoint]]:
    """Return each coefficient at this fit's p, and the largest p at which its interval holds 0."""
    if not fit.problem.moderators:
        return []
    with progress("Profiling the moderators"):
        (found,), (maximum,) = profiled_terms([fit], 0.0)
        known = [replace(fit, maximum=maximum)]
        margins = [Margins(known, "profile", 0.0, FIRST_COEFFICIENT + k) for k in range(len(found))]
        # The maxima along p are the same whichever coefficient is judged.
        for each in margins:
            each.maxima = margins[0].maxima
        return [(x, each.tipping_point()) for x, each in zip(found, margins, strict=True)]
