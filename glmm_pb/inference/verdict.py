"""What a verdict rests on."""

from collections.abc import Sequence
from typing import Any

from glmm_pb.inference.estimate import estimate
from glmm_pb.inference.likelihood.tipping import solve_tipping_point
from glmm_pb.problem.records import Estimate, Finding, Tipping


def _refit(fit: Estimate, p: float, **changes: Any) -> Estimate:
    return estimate(fit.problem.but(p=p, direction=fit.direction, **changes))[0]


def with_profile(fits: Sequence[Estimate], p: float) -> Estimate:
    """Return the curve's fit at this p with its profile interval, fitting it if need be."""
    known = (fit for fit in fits if fit.p == p and fit.problem.options.profile)
    return next(known, None) or _refit(fits[0], p, profile=True)


def judge(fits: Sequence[Estimate], threshold: float | None) -> Finding:
    """Return the finding of the curve that holds these fits. `threshold` is on theta's scale."""
    first = fits[0]
    baseline = with_profile(fits, 1.0)
    if threshold is None and not first.problem.has_null:
        tipping = Tipping(
            status="no_threshold",
            interval="profile",
            level=first.level,
            lowest_p=min(fit.p for fit in fits),
        )
    else:
        tipping = solve_tipping_point(
            fits, "profile", first.null if threshold is None else threshold
        )
    if tipping.p is not None:
        example = (
            None
            if first.problem.rule.slope
            else _refit(first, tipping.p, profile=False, bayes=False)
        )
    elif first.problem.exempt.all():
        example = None
    else:
        shares = [fit.p for fit in fits if fit.p < 1 and "no_omega" not in fit.flags]
        example = with_profile(fits, min(shares, key=lambda p: abs(p - 0.5), default=0.5))
    return Finding(fits, baseline, tipping, threshold, example)
