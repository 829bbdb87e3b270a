"""What the studies show as they stand, and how they were read."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from glmm_pb.problem.pose import Problem
from glmm_pb.show.scales import Scale, percent, share
from glmm_pb.studies.kinds import MEANINGS
from glmm_pb.studies.notes import form_of, kind_of
from glmm_pb.studies.studies import Studies, dropped, notes_of
from glmm_pb.support.advice import joined
from glmm_pb.support.text import capped, count_of, only_if, with_article

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


def interval_text(fit: Fit, scale: Scale) -> str:
    """Return, for instance, "0.26 (95% CI 0.11 to 0.49)"."""
    return scale.of_fit(fit, f"{percent(fit.level)} CI ")


def _subject(fit: Fit) -> str:
    problem = fit.problem
    count = sum(problem.ends) if problem.tau_is_unknown and any(problem.ends) else len(fit.studies)
    studies = count_of(count, "study" if count == len(fit.studies) else "informative study")
    if problem.clusters:
        studies = f"{len(problem.clusters):,} clusters of {len(fit.studies):,} rows in all"
    opening = only_if(fit.p < 1, f"If {share(fit.p)} of studies were published, ")
    return (
        f"{opening}{only_if(fit.p < 1 < count, 'these ')}{studies} give{only_if(count == 1, 's')}"
    )


def _meaning(problem: Problem, lower: float, upper: float) -> str:
    if not problem.has_null or math.isnan(lower):
        return ""
    includes = lower <= problem.null <= upper
    if problem.null or not problem.scale.two_arms:
        side = "below" if upper < problem.null else "above"
        value = problem.scale.to_natural(problem.null)
        return f": {'not clearly different from' if includes else side} {value:.4g}"
    if includes:
        return ": no clear difference between the arms"
    return f": {problem.scale.fewer if upper < 0 else problem.scale.more} in the treated arm"


def outcome_line(studies: Studies) -> list[str]:
    """Return the outcome's name as a paragraph, which is empty if the file gives none."""
    return only_if(studies._outcome, [f"Outcome: {studies._outcome}"])


def why_common(problem: Problem) -> str:
    """Say why the data cannot estimate tau, or return "" if they can."""
    ends = problem.ends
    if not problem.tau_is_unknown:
        return ""
    count = len(problem.studies)
    if not any(ends):
        return f"In each of the {count:,} studies no one, or everyone, had an event."
    if not ends.runs_away:
        cause = f"Only one of the {count:,} studies has events that inform the comparison"
    elif problem.scale.one_group:
        cause = "No study has an event" if ends.lowest else "Every subject has an event"
    elif not problem.studies["y1" if ends.lowest else "y0"].any():
        cause = f"The {'treated' if ends.lowest else 'control'} arm has no event in any study"
    else:
        cause = "In every study the arms differ as much as its events allow"
    return (
        f"{cause}, so heterogeneity (how much the studies differ) cannot be estimated, and this is "
        "the common-effect interval."
    )


def headline(fit: Fit, scale: Scale) -> str:
    """Return the estimate and its interval as a sentence, with why tau is held if it is."""
    problem = fit.problem
    theta, lower, upper = fit.leading
    name = problem.scale.natural
    if math.isfinite(theta):
        name = f"common {name}" if problem.options.common else name
        result = f"{with_article(name)} of {interval_text(fit, scale)}"
        result += only_if(problem.moderators, " in the average study")
    else:
        limits = f" ({percent(fit.level)} CI {scale.between(lower, upper)}{scale.unit})"
        result = f"no finite estimate of the {name}{limits * (not math.isnan(lower))}"
    text = f"{_subject(fit)} {result}{_meaning(problem, lower, upper)}."
    return f"{text} {why_common(problem)}".strip()


def read_as(studies: Studies, *, doubts: bool = True) -> list[str]:
    """Say in brief which columns were read, and what was selected, paired, combined or left out."""
    headers = dict(studies.columns)
    joins = {"n": "of", "f": "with non-events", "t": "in time"}
    parts = []
    if "y1" in headers and "y0" in headers and "ratio" not in headers:
        for side, arm in (("1", "treated"), ("0", "control")):
            role = next(letter for letter in joins if letter + side in headers)
            parts.append(f'{arm} = "{headers["y" + side]}" {joins[role]} "{headers[role + side]}"')
    else:
        parts = [
            f'{MEANINGS[role]} = "{name}"' for role, name in studies.columns if role != "study"
        ]
    lines = only_if(parts, [f"Read as: {', '.join(parts)}, from {studies.source}."])
    notes = [
        note
        for note in notes_of(studies)
        if not form_of(note).routine and (doubts or kind_of(note) != "check")
    ]
    if doubts and (reasons := dropped(studies)):
        lines.append(f"Left out: {'; '.join(capped(reasons, 3))}.")
    return [*lines, joined(" ", notes)]
