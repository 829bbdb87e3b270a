"""The sensitivity analysis in words: how many unpublished studies would undo a finding."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from glmm_pb.problem.pose import Problem
from glmm_pb.show.blocks import significant
from glmm_pb.show.scales import percent, scale_for, share
from glmm_pb.show.text.direction import favoured, shift_of
from glmm_pb.show.text.published import headline
from glmm_pb.support.text import count_of, only_if, with_article

if TYPE_CHECKING:
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.analyses.fit import Fit
    from glmm_pb.inference.likelihood.tipping import TippingPoint

SOURCE = "Hu, Zhou and Hattori 2024"
# With fewer studies than this, the result says how little they can tell.
FEW = 10


def value_text(problem: Problem, theta: float) -> str:
    """Return, for instance, "an odds ratio of 0.8"."""
    return f"{with_article(problem.scale.natural)} of {problem.scale.to_natural(theta):.4g}"


def target_of(problem: Problem, threshold: float | None) -> str:
    """Return the value that an interval is asked to reach."""
    if threshold is None and not problem.null and not problem.scale.one_group:
        return "the null"
    return value_text(problem, problem.null if threshold is None else threshold)


def tipping(point: TippingPoint, target: str = "the null", *, too_small: bool = False) -> str:
    """Return what an interval does, such as "reaches the null with 8 unpublished studies"."""
    if whole := point.in_whole_studies:
        count, published = whole
        studies = count_of(count, "unpublished study")
        return f"reaches {target} with {studies} ({share(published)} published)"
    already = "falls short of" if too_small else "includes"
    return {
        "none": f"excludes {target} down to {share(point.lowest_p)} published",
        "never_significant": f"{already} {target} as published",
        "no_interval": "does not exist",
        "no_threshold": "has no null or threshold to reach",
    }[point.status]


def tipping_of(curve: Curve) -> str:
    """Return what a curve's profile interval does."""
    target = target_of(curve.problem, curve.threshold)
    return tipping(curve.tipping, target, too_small=curve.is_too_small)


def tipping_line(point: TippingPoint, problem: Problem) -> str:
    """Return a tipping point of the null for a statistician, with its own p."""
    name = {"laplace": "Laplace"}.get(point.interval, point.interval)
    text = f"The {percent(point.level)} {name} interval {tipping(point, target_of(problem, None))}"
    text += "" if point.p is None else f", at p = {point.p:.3g}"
    return (
        text + only_if(point.flags, ", which rests on flagged fits and is not to be trusted") + "."
    )


def assumed(curve: Curve) -> str:
    """Return which studies the analysis takes to be more likely to be published."""
    problem = curve.baseline.problem
    if curve.answer is not None and problem.rule.slope:
        shift = curve.answer.shift(at_half=True)
    else:
        shift = shift_of([curve.baseline, *curve.fits, *filter(None, [curve.example])])
    return favoured(problem, curve.baseline.direction, shift)


def five_percent(problem: Problem) -> list[str]:
    """Say so if a step rule's level of significance is not the intervals'."""
    line = (
        "For being published, a study counts as significant at the 5% level, though the intervals "
        f"here are {percent(problem.options.level)} ones."
    )
    return only_if(not problem.rule.slope and problem.options.level != 0.95, [line])


def _at_a_half(curve: Curve) -> str:
    """Give the interval near 50% published, where the tipping point alone says too little."""
    scale = scale_for([curve.baseline])
    found = curve.tipping.status in ("found", "none")
    fits = curve.hidden if found else filter(None, [curve.example])
    known = [fit for fit in fits if not math.isnan(fit.profile_lower)]
    if not known:
        return ""
    fit = min(known, key=lambda fit: abs(fit.p - 0.5))
    either = only_if(curve.hidden, ", allowing for selection that hides the harm")
    limits = scale.between(*curve.envelope[fit.p]) + scale.unit
    return f"is {limits} at {share(fit.p)} published{either}"


def _odds(fit: Fit | None) -> list[str]:
    if fit is None or math.isnan(fit.omega):
        return []
    if fit.omega == 0:
        return [f"At {share(fit.p)} published, no study would appear unless it was significant."]
    times = significant(1 / fit.omega, 2 + (1 / fit.omega < 1.1))
    return [
        f"At {share(fit.p)} published, a significant study would have to be {times} times as "
        "likely to appear as any other."
    ]


def sensitivity_lines(curve: Curve) -> list[str]:
    """Return the sentences on the sensitivity analysis."""
    problem = curve.baseline.problem
    if problem.exempt.all():
        return ["Every study is exempt from selection, so there is no sensitivity analysis."]
    interval = f"the {percent(curve.baseline.level)} confidence interval"
    half = _at_a_half(curve)
    found = [tipping_of(curve), *only_if(half, [half])]
    if half and curve.tipping.status == "no_threshold":
        found = [half]
    lines = [
        f"In the sensitivity analysis ({SOURCE}), {interval} {', and '.join(found)}.",
        f"This assumes that {assumed(curve)}.",
        *_odds(curve.example),
        *five_percent(problem),
    ]
    if curve.tipping.flags:
        lines.append("The search did not converge at some shares, so do not rely on this.")
    if problem.count < FEW:
        lines.append(
            f"With only {problem.count} studies the data say little about selection, so the result "
            "rests mostly on that assumption."
        )
    return lines


def paragraph(curve: Curve) -> list[str]:
    """Return the estimate as published, and then the sensitivity analysis."""
    return [headline(curve.baseline, scale_for([curve.baseline])), *sensitivity_lines(curve)]
