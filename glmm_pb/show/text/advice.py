"""What the reader should do, or know, beyond the answer."""

from collections.abc import Collection, Sequence

import numpy as np

from glmm_pb.data.options import option
from glmm_pb.problem.families import empirical
from glmm_pb.problem.flags import OF_THE_MAXIMUM, PLAINLY
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Estimate, Finding
from glmm_pb.show.scales import share
from glmm_pb.show.text.direction import events_favoured
from glmm_pb.show.text.sentences import model_choices
from glmm_pb.show.text.verdict import FEW, value_text
from glmm_pb.support.text import capped, listing

ALWAYS_EXACT = (
    "The adjusted estimate sums over every outcome. Only the cautious view uses the approximate "
    "selection that was asked for."
)


def _shares(chosen: Sequence[float], grid: Sequence[float]) -> str:
    run = [p for p in grid if min(chosen) <= p <= max(chosen)]
    if len(chosen) > 2 and len(run) == len(chosen):
        return f"{share(max(chosen))} to {share(min(chosen))} published"
    return f"{listing(capped([share(p) for p in chosen], 5))} published"


def flag_lines(fits: Sequence[Estimate], without: Collection[str] = ()) -> list[str]:
    """Return a sentence for each flag that changes what the reader should do."""
    lines = []
    for flag, plainly in PLAINLY.items():
        shares = [fit.p for fit in fits if flag in fit.flags]
        if shares and flag not in without:
            lines.append(f"At {_shares(shares, [fit.p for fit in fits])}, {plainly}")
    return lines


def _giant(problem: Problem) -> list[str]:
    weights = empirical(problem.studies)[1] ** -2.0
    if not problem.is_normal:
        weights *= ~np.isnan(problem.places)
    if not weights.any():
        return []
    largest = int(np.argmax(weights))
    held = weights[largest] / weights.sum()
    # Of two or three studies, one holds over half by chance.
    if (
        held < max(0.5, 1.7 / np.count_nonzero(weights))
        or problem.exempt[largest]
        or sum(problem.ends) < 2
    ):
        return []
    label = problem.studies.labels[largest]
    return [
        f"{label} holds {share(held)} of the information, so the adjustment rests on trials as "
        "large as that going unpublished. If it would have appeared whatever it found, give "
        f"{option('exempt', label)}."
    ]


def assumption_advice(problem: Problem, direction: str, finding: str) -> list[str]:
    """Return the assumptions that the reader may want to change, given the estimate's side."""
    lines = [" ".join(model_choices(problem)), *_giant(problem)]
    chosen = problem.rule.sided and problem.options.direction == "auto"
    if problem.scale.is_ratio and chosen and direction == finding == "positive":
        more = (
            "The treated arm has more events" if problem.scale.two_arms else "The ratio is above 1"
        )
        lines.append(
            f"{more}, and publication was assumed to exaggerate that. If the events are a harm it "
            f"may hide them instead: try {option('direction', 'negative')}."
        )
    if not problem.has_null:
        unit = " per unit of time" * (problem.scale.natural == "rate")
        split = direction != "either" and (
            0 < events_favoured(problem, direction).studies < len(problem.studies)
        )
        lines.append(
            f"Selection was assumed to act on each study's test of {value_text(problem, 0.0)}{unit}"
            + ", which more events strengthen in some studies and weaken in others" * split
            + "; null (--null) changes that."
        )
    return list(filter(None, lines))


def advice(finding: Finding) -> list[str]:
    """Return what the reader of a verdict should do, or know."""
    problem = finding.fits[0].problem
    if finding.answer is None:
        lines = flag_lines(finding.fits)
    else:
        flags = " ".join(flag_lines(finding.fits, OF_THE_MAXIMUM))
        lines = [f"For the cautious view: {flags[:1].lower()}{flags[1:]}"] * bool(flags)
    if finding.answer is not None and problem.options.selection != "exact":
        lines.append(ALWAYS_EXACT)
    side = "positive" if finding.baseline.theta > max(problem.null, 0) else "negative"
    lines += assumption_advice(problem, finding.fits[0].direction, side)
    if not problem.has_null and finding.threshold is None:
        lines[-1] += " For a tipping point, give a value of interest as threshold (--threshold)."
    if len(problem.studies) < FEW and not (problem.options.small_sample or problem.holds_tau):
        lines.append(
            "So few studies can make the confidence intervals too narrow: small_sample=True "
            "(--small-sample) widens them."
        )
    return lines


def basis(options: Options) -> str:
    """Say what is assumed, and where the intervals come from."""
    text = "The share published is assumed; the data cannot estimate it. "
    if not options.profile:
        return (
            f"{text}The table's intervals are quick approximations, and can be far too narrow. Do "
            "not report them."
        )
    widened = ", widened for a small sample" * options.small_sample
    return (
        f"{text}Confidence intervals are from the profile likelihood{widened}, and each holds for "
        "that share published or more."
    )
