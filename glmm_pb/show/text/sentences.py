"""The assumptions and findings of an analysis, in plain words."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from glmm_pb.problem.families import size_columns
from glmm_pb.problem.flags import DISTRUSTED, MEANINGS
from glmm_pb.problem.moderators import Category
from glmm_pb.problem.pose import Problem, cautions
from glmm_pb.show.scales import percent
from glmm_pb.show.text.direction import events_favoured
from glmm_pb.studies.kinds.means import STANDARDISED_ESTIMATE
from glmm_pb.studies.studies import events, scale_of, subset
from glmm_pb.support.advice import Advice
from glmm_pb.support.text import listing, only_if, some

if TYPE_CHECKING:
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.inference.likelihood.tipping import TippingPoint

INTERVAL_NAMES = {"laplace": "Laplace", "profile": "profile"}


def null_of(problem: Problem) -> str:
    """Return the null on the natural scale, such as "odds ratio = 1"."""
    kind = problem.scale
    return f"{kind.natural} = {kind.to_natural(problem.null):.4g}"


def _why_unbounded(problem: Problem, level: Category) -> str:
    studies = subset(problem.studies, np.flatnonzero(level.members).tolist())
    if not scale_of(studies).has_counts or not events(studies).any():
        cause = "it has no events"
    elif level.is_empty or problem.scale.one_group:
        cause = "every subject, or none, had an event"
    elif not studies["y1" if level.place < 0 else "y0"].any():
        cause = f"its {'treated' if level.place < 0 else 'control'} arms have no events"
    else:
        cause = "its arms differ as much as their events allow"
    rest = "" if problem.moderators.replace_theta else " The average is that of the other studies."
    return f"{level.name} ({level.column}) has no finite estimate, since {cause}.{rest}"


def model_choices(problem: Problem) -> list[str]:
    """Say what was chosen beyond the family and the rule."""
    lines = []
    if problem.options.common:
        lines.append("Every study was taken to have the same true effect (a common effect).")
    if problem.effects.normals.is_mixed:
        lines.append(f"The true effects were taken to be {problem.effects}, and not normal.")
    if clusters := problem.clusters:
        source = "estimated" if problem.options.correlation is None else "given"
        lines.append(
            f"The {len(problem.studies):,} rows come from {len(clusters):,} clusters of "
            f'"{clusters.column}", and were weighted for the {source} correlation inside one, '
            f"ρ = {clusters.correlation:.2f}. Missing studies are counted in clusters."
        )
    if problem.studies.kind == STANDARDISED_ESTIMATE.name:
        source = some(size_columns(problem.studies), quoted=True)
        lines.append(
            "The standard error of Hedges' g grows with g, so each study's precision was taken "
            + (f"from its size in {source}." if source else "as se / √(1 + g²/8).")
        )
    if problem.options.moderators:
        lines.append(
            f"The effect depends on {listing(problem.moderators.columns)}, and the pooled estimate "
            "is that of the average study."
        )
    lines += [_why_unbounded(problem, level) for level in problem.moderators.unbounded]
    if problem.exempt.any():
        labels = some(compress(problem.studies.labels, problem.exempt))
        lines.append(f"Exempt, as they would have appeared whatever they found: {labels}.")
    return lines


def model_lines(problem: Problem) -> list[str]:
    """Say what the model is, and why it might not suit."""
    family = problem.family
    approximate = problem.options.selection == "approximate" and not problem.is_normal
    return [
        f"Model {family.name}: {family.title}; theta is the mean {problem.scale.effect}."
        + only_if(approximate, " P(select) uses the normal approximation."),
        *model_choices(problem),
        *(Advice("Caution: ", caution) for caution in cautions(problem)),
    ]


def five_percent(problem: Problem) -> str:
    """Return a sentence, after a space, if a step rule's level is not the intervals'."""
    if problem.options.level == 0.95:
        return ""
    return (
        " For being published, a study counts as significant at the 5% level, though the "
        f"intervals here are {percent(problem.options.level)} ones."
    )


def assumption(problem: Problem, direction: str, shift: float = 0.0) -> list[str]:
    """Say which studies were assumed more likely to be published. `shift` is the estimate's."""
    kind = problem.scale
    start = "Assumed more likely to be published:"
    if problem.rule.slope is None:
        side = {
            "negative": "t < -1.96",
            "positive": "t > 1.96",
            "either": "t past 1.96 on the side that fits better",
        }[direction]
        lines = [
            f"{start} significant studies, with {side if problem.rule.sided else '|t| > 1.96'} "
            f"(rule {problem.rule.name}). All of those are published, and the rest with "
            "probability omega." + five_percent(problem)
        ]
    elif direction == "either":
        lines = [
            f"{start} studies with a lower t where beta is negative, and a higher t where it is "
            "positive. The better fit is taken at each p, so the curve can jump."
        ]
    else:
        word, amount = ("lower", "fewer") if direction == "negative" else ("higher", "more")
        if kind.one_group:
            amount, count = events_favoured(problem, direction, shift)
            meaning = (
                f"which in {count} of the {len(problem.studies)} studies means {amount} events"
            )
            if count < len(problem.studies) and abs(shift) > 1e-4:
                meaning += f", and those decide: the estimate {'falls' if shift < 0 else 'rises'}"
        elif not scale_of(problem.studies).has_counts:
            meaning = f"which point to a {word} effect"
        else:
            meaning = f"which point to {amount} events in the treated arm"
        lines = [f"{start} studies with a {word} t statistic, {meaning} (direction {direction})."]
    if not problem.has_null:
        unit = kind.per and f"{kind.per}, so results depend on that unit"
        lines.append(f"No null was given: t tests {null_of(problem)}{unit}. Set null to change it.")
    elif problem.null:
        lines.append(f"Each t tests {null_of(problem)} (null = {problem.null:g}).")
    return lines


def flag_lines(flags: Iterable[str], has_profile: bool | None) -> list[str]:
    """Explain each flag. `has_profile` is None where there can be no profile interval."""
    raised = set(flags)
    lines = [f"{flag}: {meaning}" for flag, meaning in MEANINGS.items() if flag in raised]
    if has_profile is not None and (doubted := [flag for flag in DISTRUSTED if flag in raised]):
        advice = "Use" if has_profile else "Run again with profile intervals on, and use"
        lines.append(
            f"Do not trust the Laplace interval of a row flagged {listing(doubted, last='or')}. "
            f"{advice} the profile interval."
        )
    return lines


def _clause(point: TippingPoint, null: str) -> str:
    subject = f"the {percent(point.level)} {INTERVAL_NAMES[point.interval]} interval"
    if point.status == "no_interval":
        return f"{subject} does not exist, so it has no tipping point"
    if point.status == "never_significant":
        return f"{subject} already includes {null} at p = 1, where every study was published"
    if point.p is None or point.unpublished is None:
        tried = f"at every p tried down to {point.lowest_p:g}"
        text = f"{subject} excludes {null} {tried} (no tipping point)"
    else:
        text = (
            f"{subject} first includes {null} at p = {point.p:.3g}, with about "
            f"{point.unpublished:,.{1 if point.unpublished < 10 else 0}f} unpublished studies"
        )
    if point.flags:
        text += (
            f", though that rests on fits flagged {listing(point.flags)} and is not to be trusted"
        )
    return text


def finding(points: Sequence[TippingPoint], null: str, opening: str = "") -> str:
    """Return the tipping points as one sentence."""
    text = opening + "; ".join(_clause(x, "it" if k else null) for k, x in enumerate(points))
    return f"{text[0].upper()}{text[1:]}."


def tipping_lines(curves: Sequence[Curve]) -> list[str]:
    """Return each curve's tipping points as one sentence, if there is a null."""
    return [
        finding(
            curve.tipping_points,
            f"the null ({null_of(curve.problem)})",
            only_if(curves[1:], f"under model {curve.fits[0].model}, "),
        )
        for curve in curves
        if curve.problem.has_null
    ]
