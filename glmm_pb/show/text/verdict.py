"""The verdict: how many missing studies would undo a finding, in words to quote."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from glmm_pb.problem.pose import Problem
from glmm_pb.show.blocks import significant
from glmm_pb.show.scales import Scale, percent, scale_for, share
from glmm_pb.show.text.direction import favoured, shift_of
from glmm_pb.show.text.published import headline
from glmm_pb.show.text.sentences import five_percent
from glmm_pb.support.text import only_if, with_article

if TYPE_CHECKING:
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.analyses.fit import Fit
    from glmm_pb.inference.likelihood.tipping import TippingPoint

# With fewer studies than this, the verdict says how little they can tell.
FEW = 10


def value_text(problem: Problem, theta: float) -> str:
    """Return, for instance, "an odds ratio of 0.8"."""
    return f"{with_article(problem.scale.natural)} of {problem.scale.to_natural(theta):.4g}"


def _target(curve: Curve) -> str:
    problem = curve.baseline.problem
    no_effect = curve.threshold is None and not problem.null and not problem.scale.one_group
    return "no effect" if no_effect else value_text(problem, curve.target)


def movement_of(curve: Curve) -> float:
    """Return how far allowing for selection moves the estimate that is shown."""
    answer = curve.answer
    if answer is not None and curve.baseline.problem.rule.slope:
        return answer.shift(at_half=True)
    return shift_of([curve.baseline, *curve.fits, *filter(None, [curve.example])])


def assumed(curve: Curve) -> str:
    """Return which studies a finding takes to be more likely to appear."""
    return favoured(curve.baseline.problem, curve.baseline.direction, movement_of(curve))


def missing(count: float) -> str:
    """Return, for instance, "about 8 more studies"."""
    # A small count keeps a decimal, so that it agrees with the share beside it.
    text = f"{count:,.{int(count < 9.5)}f}".removesuffix(".0")
    return "just one more study" if text == "1" else f"about {text} more studies"


def _what_if(curve: Curve, scale: Scale) -> str:
    example = curve.example
    assert example is not None
    which = "whether that hid the harm or exaggerated it"
    text = (
        f"if {missing(example.unpublished)} had gone unpublished ({share(example.p)} "
        f"published), {which if curve.hidden else f'and {assumed(curve)}'}, "
    )
    if math.isnan(example.profile_lower):
        return text + "there would be no result."
    # Beside the averaged answer, a second adjusted estimate would only confuse.
    lower, upper = curve.cautious[example.p]
    if curve.answer is None and math.isfinite(example.theta) and not curve.hidden:
        label = f"{percent(example.level)} CI "
        text += f"the {scale.kind.natural} would be {scale.of_fit(example, label, (lower, upper))}."
    else:
        limits = scale.between(lower, upper)
        text += f"the interval would be {limits}{scale.unit}."
    known = [fit for fit in curve.fits if not math.isnan(fit.profile_lower)]
    if curve.answer is None and known and (least := min(fit.p for fit in known)) < example.p:
        low, high = curve.cautious[least]
        text += (
            f" Down to {share(least)} published, the intervals reach from "
            f"{scale.between(low, high)}{scale.unit}."
        )
    return text


def _tipping(curve: Curve, scale: Scale) -> str:
    point = curve.tipping
    problem = curve.baseline.problem
    target = _target(curve)
    usual = curve.threshold is None
    subject = "this" if curve.answer is None else "the finding"
    cautious = ""
    if curve.answer is not None:
        cautious = "on the cautious view, "
        cautious += only_if(
            problem.rule.slope, "which lets selection be as strong as the data allow, "
        )
    level = only_if(point.level != 0.95, f" at the {percent(round(1 - point.level, 10))} level")
    if whole := point.in_whole_studies:
        count, published = whole
        event = f"{subject} would stop being significant{level}"
        return (
            f"{cautious}{event if usual else f'the interval would reach {target}'} if "
            f"{missing(count)} had gone unpublished ({share(published)} published), and "
            f"{assumed(curve)}."
        )
    if point.status == "none":
        held = (
            f"{subject} stays significant{level}"
            if usual
            else f"the interval does not reach {target}"
        )
        if point.lowest_p == 1:
            return f"{held}, since this rule allows no share below 100% published."
        return (
            f"{cautious}{held} at every share tried, down to {share(point.lowest_p)} published "
            f"({missing(problem.unpublished(point.lowest_p))}), if {assumed(curve)}."
        )
    included = (
        f"{subject} is not significant{level}" if usual else f"the interval includes {target}"
    )
    if curve.is_too_small:
        included = f"the effect is smaller than the least that matters, {target},"
    opening = {
        "never_significant": f"{included} even if every study was published. ",
        "no_interval": "there is no interval to judge. ",
        "no_threshold": "",
    }[point.status]
    return opening + _sentence(cautious + _what_if(curve, scale))


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def _if_hidden(curve: Curve, scale: Scale) -> list[str]:
    """Say how large a harm could be, where the tipping point takes it to be exaggerated."""
    known = [fit for fit in curve.hidden if not math.isnan(fit.profile_lower)]
    if not known or curve.tipping.status not in ("found", "none"):
        return []
    fit = min(known, key=lambda fit: abs(fit.p - 0.5))
    limit = curve.cautious[fit.p][fit.direction == "negative"]
    return [
        f"If selection hid the harm instead, the interval would reach {scale.spoken(limit)} at "
        f"{share(fit.p)} published."
    ]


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


def paragraph(curve: Curve) -> list[str]:
    """Return the verdict's sentences, the estimate first."""
    baseline = curve.baseline
    problem = baseline.problem
    scale = scale_for([baseline])
    lines = [headline(baseline, scale)]
    if problem.exempt.all():
        return [*lines, "Every study is exempt, so none is taken to be missing."]
    lines += [_sentence(_tipping(curve, scale)), *_odds(curve.example)]
    if not problem.rule.slope:
        lines[-1] += five_percent(problem)
    lines += _if_hidden(curve, scale)
    if curve.tipping.flags:
        lines.append("The calculation did not settle at some shares, so do not rely on this.")
    if baseline.problem.count < FEW:
        lines.append(
            f"With only {baseline.problem.count} studies the data can tell little about selection, "
            "so this rests mostly on the assumption."
        )
    return lines


def outcome_of(tipping: TippingPoint, threshold: bool, too_small: bool = False) -> str:
    """Return a verdict in a few words."""
    if whole := tipping.in_whole_studies:
        count, published = whole
        event = "reaches the threshold" if threshold else "loses significance"
        return f"{event} with {count:,} missing ({share(published)} published)"
    as_published = "includes the threshold" if threshold else "not significant"
    if too_small:
        as_published = "smaller than the threshold, even"
    return {
        "none": f"holds down to {share(tipping.lowest_p)} published",
        "never_significant": f"{as_published} as published",
        "no_interval": "no interval",
        "no_threshold": "no null or threshold to judge by",
    }[tipping.status]
