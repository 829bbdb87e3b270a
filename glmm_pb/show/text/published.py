"""What was compared, what the studies show as they stand, and how they were read."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from glmm_pb.problem.pose import Problem
from glmm_pb.show.scales import Scale, percent, share
from glmm_pb.studies.kinds import MEANINGS
from glmm_pb.studies.notes import form_of
from glmm_pb.studies.studies import ARMS, Studies, dropped, notes_of, scale_of
from glmm_pb.support.advice import joined
from glmm_pb.support.text import capitalised, capped, count_of, only_if, with_article

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit

_DEATHS = ("death", "deaths", "mortality", "died")


def arms_of(studies: Studies) -> tuple[str, str]:
    """Return the arms' names as a sentence has them."""
    treated, control = ("treatment" if name == ARMS[0] else name for name in studies.arms)
    return treated, control


def comparison(studies: Studies) -> str:
    """Return, for instance, "apixaban against warfarin", or "" if the data have no arms."""
    scale = scale_of(studies)
    has_arms = scale.two_arms or (not scale.one_group and studies.arms != ARMS)
    return only_if(has_arms, " against ".join(arms_of(studies)))


def subject_of(studies: Studies) -> str:
    """Return the outcome and its arms, as far as they are known."""
    outcome = studies._outcome
    if outcome or studies.arms != ARMS:
        return ", ".join(filter(None, [outcome, comparison(studies)]))
    return capitalised(comparison(studies))


def title_line(problem: Problem) -> list[str]:
    """Return the line that starts a result."""
    counted = count_of(len(problem.studies), "study")
    if problem.clusters:
        counted = f"{len(problem.studies):,} rows in {len(problem.clusters):,} clusters"
    return [": ".join(filter(None, [subject_of(problem.given), counted]))]


def showing(problem: Problem, higher: bool) -> str:
    """Return one side of the null, such as "fewer deaths with apixaban than with warfarin"."""
    scale = problem.scale
    studies = problem.given
    if problem.null or not scale.two_arms:
        value = f"{'above' if higher else 'below'} {scale.to_natural(problem.null):.4g}"
        arms = only_if(comparison(studies), f" for {comparison(studies)}")
        return f"{with_article(scale.natural)} {value}{arms}"
    amount = scale.more if higher else scale.fewer
    if scale.has_counts and studies._outcome.casefold() in _DEATHS:
        amount = f"{'more' if higher else 'fewer'} deaths"
    return "{} with {} than with {}".format(amount, *arms_of(studies))


def interval_text(fit: Fit, scale: Scale) -> str:
    """Return, for instance, "0.26 (95% CI 0.11 to 0.49)"."""
    return scale.of_fit(fit, f"{percent(fit.level)} CI ")


def meaning(fit: Fit) -> str:
    """Return what a fit's interval shows, or "" if there is nothing to compare it with."""
    problem = fit.problem
    _, lower, upper = fit.leading
    if not problem.has_null or math.isnan(lower):
        return ""
    is_clear = not lower <= problem.null <= upper
    if problem.null or not problem.scale.two_arms:
        arms = only_if(comparison(problem.given), f" for {comparison(problem.given)}")
        value = f"{problem.scale.to_natural(problem.null):.4g}"
        return f"{'a' if is_clear else 'no'} clear difference from {value}{arms}"
    if is_clear:
        return showing(problem, lower > problem.null)
    return "no clear difference between {} and {}".format(*arms_of(problem.given))


def why_common(problem: Problem) -> list[str]:
    """Say why the data cannot estimate tau, if they cannot."""
    ends = problem.ends
    if not problem.tau_is_unknown:
        return []
    count = len(problem.studies)
    if not any(ends):
        return [f"In each of the {count:,} studies no one, or everyone, had an event."]
    if not ends.runs_away:
        cause = f"Only one of the {count:,} studies has events that inform the comparison"
    elif problem.scale.one_group:
        cause = "No study has an event" if ends.lowest else "Every subject has an event"
    elif not problem.studies["y1" if ends.lowest else "y0"].any():
        cause = f"No study has an event with {arms_of(problem.given)[not ends.lowest]}"
    else:
        cause = "In every study the arms differ as much as its events allow"
    return [
        f"{cause}, so heterogeneity cannot be estimated, and the confidence interval is a "
        "common-effect one."
    ]


def estimate_text(fit: Fit, scale: Scale) -> str:
    """Return, for instance, "an odds ratio of 0.26 (95% CI 0.11 to 0.49)"."""
    problem = fit.problem
    theta, lower, upper = fit.leading
    name = only_if(problem.options.common, "common ") + problem.scale.natural
    if math.isfinite(theta):
        average = only_if(problem.moderators, " in the average study")
        return f"{with_article(name)} of {interval_text(fit, scale)}{average}"
    limits = f" ({percent(fit.level)} CI {scale.between(lower, upper)}{scale.unit})"
    return f"no finite estimate of the {name}{only_if(not math.isnan(lower), limits)}"


def headline(fit: Fit, scale: Scale) -> str:
    """Return the estimate and its interval as a sentence, with why tau is held if it is."""
    problem = fit.problem
    subject = count_of(len(fit.studies), "study")
    if problem.clusters:
        subject = f"{len(problem.clusters):,} clusters of {len(fit.studies):,} rows in all"
    opening = only_if(fit.p < 1, f"If {share(fit.p)} of studies were published, these ")
    result = ": ".join(filter(None, [estimate_text(fit, scale), meaning(fit)]))
    return " ".join([f"{opening}{subject} give {result}.", *why_common(problem)])


def read_as(studies: Studies) -> list[str]:
    """Say in brief which columns were read, and what was selected, paired, combined or left out."""
    headers = dict(studies.columns)
    joins = {"n": "of", "f": "with non-events", "t": "in time"}
    parts = [f'{MEANINGS[role]} = "{name}"' for role, name in studies.columns if role != "study"]
    if "y1" in headers and "y0" in headers and "ratio" not in headers:
        parts = [
            f'{arm} = "{headers["y" + side]}" {joins[role]} "{headers[role + side]}"'
            for side, arm in zip("10", ARMS, strict=True)
            for role in joins
            if role + side in headers
        ]
    lines = only_if(parts, [f"Read as: {', '.join(parts)}, from {studies.source}."])
    if reasons := dropped(studies):
        lines.append(f"Left out: {'; '.join(capped(reasons, 3))}.")
    return [*lines, joined(" ", (x for x in notes_of(studies) if not form_of(x).routine))]
