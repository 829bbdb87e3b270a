"""What a verdict rests on."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from glmm_pb.inference.estimate import estimate
from glmm_pb.inference.likelihood.tipping import solve_tipping_point
from glmm_pb.problem.options import GRID
from glmm_pb.problem.records import Estimate, Finding, Tipping, widest_so_far


def _refit(fit: Estimate, p: float, **changes: Any) -> Estimate:
    return estimate(fit.problem.but(p=p, direction=fit.direction, **changes))[0]


def with_profile(fits: Sequence[Estimate], p: float) -> Estimate:
    """Return the curve's fit at this p with its profile interval, fitting it if need be."""
    known = (fit for fit in fits if fit.p == p and fit.problem.options.profile)
    return next(known, None) or _refit(fits[0], p, profile=True)


def _facing(threshold: float | None, baseline: Estimate) -> float | None:
    """Return a comparison's threshold on the estimate's side of the null."""
    if threshold is None or baseline.problem.scale.one_group:
        return threshold
    across = (threshold - baseline.null) * (baseline.theta - baseline.null) < 0
    return 2 * baseline.null - threshold if across else threshold


def hidden_harm(fits: Sequence[Estimate], shares: Iterable[float]) -> list[Estimate]:
    """Return fits under selection that hides a harm, where these fits assume the opposite."""
    problem = fits[0].problem
    side = problem.hidden_side(fits[0].direction)
    selected = [p for p in dict.fromkeys(shares) if p < 1]
    if side is None or not selected:
        return []
    return estimate(problem.but(p=selected, direction=side, bayes=False))


def _along_the_way(fits: Sequence[Estimate], *others: Estimate | None) -> list[Estimate]:
    """Return these fits, with those at the usual shares above the lowest, if asked for or not."""
    first = fits[0]
    known = {fit.p: fit for fit in (*fits, *others) if fit is not None}
    lowest = min(fit.p for fit in fits)
    gaps = [p for p in GRID if p > lowest and p not in known]
    if first.problem.options.profile and gaps:
        filled = first.problem.but(p=gaps, direction=first.direction, bayes=False)
        known |= {fit.p: fit for fit in estimate(filled)}
    return list(known.values())


def judge(fits: Sequence[Estimate], threshold: float | None) -> Finding:
    """Return the finding of the curve that holds these fits. `threshold` is on theta's scale."""
    first = fits[0]
    baseline = with_profile(fits, 1.0)
    threshold = _facing(threshold, baseline)
    if threshold is None and not first.problem.has_null:
        tipping = Tipping(
            status="no_threshold",
            interval="profile",
            level=first.level,
            lowest_p=min(fit.p for fit in fits),
        )
    else:
        target = first.null if threshold is None else threshold
        # A comparison must clear its threshold away from the null. One group may lie either side.
        outwards = 0 if first.problem.scale.one_group else np.sign(target - first.null)
        tipping = solve_tipping_point(fits, "profile", target, outwards)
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
    known = _along_the_way(fits, baseline, example if tipping.p is None else None)
    hidden = hidden_harm(fits, (fit.p for fit in known))
    cautious = widest_so_far((x.p, x.profile_lower, x.profile_upper) for x in known + hidden)
    return Finding(fits, baseline, tipping, threshold, example, cautious, hidden)
