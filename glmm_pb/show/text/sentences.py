"""The assumptions and findings of an analysis, in plain words."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from glmm_pb.problem.families import size_columns
from glmm_pb.problem.flags import DISTRUSTED, FLAGS
from glmm_pb.problem.moderators import Category
from glmm_pb.problem.pose import Problem, cautions
from glmm_pb.show.text.direction import events_favoured
from glmm_pb.show.text.published import showing
from glmm_pb.show.text.verdict import five_percent, tipping_line
from glmm_pb.studies.kinds.means import STANDARDISED_ESTIMATE
from glmm_pb.studies.studies import events, scale_of, subset
from glmm_pb.support.advice import Advice, option, typed
from glmm_pb.support.text import listing, only_if, some

if TYPE_CHECKING:
    from glmm_pb.analyses.curve import Curve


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
            f"ρ = {clusters.correlation:.2f}. Unpublished studies are counted in clusters."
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
        lines.append(
            f"These studies were exempt from selection, as sure to be published: {labels}."
        )
    return lines


def model_lines(problem: Problem) -> list[str]:
    """Say what the model is, and why it might not suit."""
    family = problem.family
    approximate = problem.options.selection == "approximate" and not problem.is_normal
    return [
        f"Model {family.name}: {family.title}; θ is the pooled {problem.scale.effect}."
        + only_if(approximate, " P(select) uses the normal approximation."),
        *model_choices(problem),
        *(Advice("Caution: ", caution) for caution in cautions(problem)),
    ]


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
            "probability ω.",
            *five_percent(problem),
        ]
    elif direction == "either":
        lines = [
            f"{start} studies with a lower t where β is negative, and a higher t where it is "
            "positive. The better fit is taken at each p, so the curve can jump."
        ]
    else:
        word = "lower" if direction == "negative" else "higher"
        if kind.one_group:
            amount, count = events_favoured(problem, direction, shift)
            meaning = (
                f"which in {count} of the {len(problem.studies)} studies means {amount} events"
            )
            if count < len(problem.studies) and abs(shift) > 1e-4:
                meaning += f", and those decide: the estimate {'falls' if shift < 0 else 'rises'}"
        else:
            meaning = f"which point to {showing(problem, direction == 'positive')}"
        lines = [f"{start} studies with a {word} t statistic, {meaning} (direction {direction})."]
    if not problem.has_null:
        unit = kind.per and f"{kind.per}, so results depend on that unit"
        said = f"No null was given: t tests {null_of(problem)}{unit}. To change it, give "
        lines.append(Advice(said, option("null"), "."))
    elif problem.null:
        lines.append(f"Each t tests {null_of(problem)} (null = {problem.null:g}).")
    return lines


def remarks(flags: Iterable[str]) -> str:
    """Return a fit's flags as a table's cell."""
    return ", ".join(FLAGS[name].title for name in flags)


def flag_lines(flags: Iterable[str], has_profile: bool | None) -> list[str]:
    """Explain each flag. `has_profile` is None where there can be no profile interval."""
    raised = set(flags)
    lines: list[str] = [
        Advice(f'"{flag.title}"', typed(f" ({name})"), f": {flag.meaning}.")
        for name, flag in FLAGS.items()
        if name in raised
    ]
    doubted = [f'"{FLAGS[name].title}"' for name in DISTRUSTED if name in raised]
    if has_profile is not None and doubted:
        advice = "Use" if has_profile else "Run again with profile intervals on, and use"
        lines.append(
            f"Do not trust the Laplace interval of a row marked {listing(doubted, last='or')}. "
            f"{advice} the profile interval."
        )
    return lines


def tipping_lines(curves: Sequence[Curve]) -> list[str]:
    """Return each curve's tipping points, if there is a null."""
    return [
        only_if(curves[1:], f"Model {curve.fits[0].model}: ") + tipping_line(point, curve.problem)
        for curve in curves
        if curve.problem.has_null
        for point in curve.tipping_points
    ]
