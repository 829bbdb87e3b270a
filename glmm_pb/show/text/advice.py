"""What the reader should do, or know, beyond the estimates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from glmm_pb.problem.bias.ways import Selection
from glmm_pb.problem.families import empirical
from glmm_pb.problem.flags import FLAGS
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import Problem
from glmm_pb.show.scales import share
from glmm_pb.show.text.direction import events_favoured
from glmm_pb.show.text.published import showing
from glmm_pb.show.text.sentences import model_choices
from glmm_pb.show.text.verdict import FEW, value_text
from glmm_pb.support.advice import Advice, joined, option
from glmm_pb.support.arrays import Array
from glmm_pb.support.text import listing, only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.analyses.fit import Fit

# With this weight on the other side, the average already allows that bias hid a harm.
_BOTH_SIDES = 0.25
ALWAYS_EXACT = (
    "The adjusted estimate sums over every outcome. Only the sensitivity analysis uses the "
    "approximate selection that was asked for."
)


def _shares(chosen: Sequence[float], grid: Sequence[float]) -> str:
    run = [p for p in grid if min(chosen) <= p <= max(chosen)]
    if len(chosen) > 2 and len(run) == len(chosen):
        return f"{share(max(chosen))} to {share(min(chosen))} published"
    return f"{listing([share(p) for p in chosen], most=5)} published"


def flag_lines(fits: Sequence[Fit], where: str = "", *, estimates: bool = True) -> list[str]:
    """Return a sentence for each flag that puts in doubt what is shown."""
    lines = []
    for name, flag in FLAGS.items():
        shares = [fit.p for fit in fits if name in fit.flags]
        if shares and (flag.doubts == "result" or (estimates and flag.doubts == "estimate")):
            lines.append(f"At {_shares(shares, [fit.p for fit in fits])}{where}, {flag.meaning}.")
    return lines


def _giant(problem: Problem, sure_share: Array, subject: str) -> list[str]:
    weights = empirical(problem.studies)[1] ** -2.0
    weights *= ~np.isnan(problem.places)
    if not weights.any():
        return []
    largest = int(np.argmax(weights))
    held = weights[largest] / weights.sum()
    # Of two or three studies, one holds over half by chance.
    if (
        held < max(0.5, 1.7 / np.count_nonzero(weights))
        or sure_share[largest] > 0.5
        or sum(problem.ends) < 2
    ):
        return []
    label = problem.studies.labels[largest]
    return [
        Advice(
            f"{label} holds {share(held)} of the information, so {subject} rests on trials as "
            "large as that going unpublished. If it would have appeared whatever it found, "
            "give ",
            option("exempt", label),
            ".",
        )
    ]


def _hidden_harm(
    problem: Problem, finding: str, answer: Answer | None, in_sensitivity: bool
) -> list[str]:
    """Point out that more events may be a harm, which bias would hide and not exaggerate."""
    if not (
        problem.scale.is_ratio and problem.options.direction == "auto" and finding == "positive"
    ):
        return []
    remedy = option("direction", "negative")
    follows = answer is not None and answer.mixture.follows_desirable
    if follows or in_sensitivity:
        # Once the events are said to be good or bad, a hidden harm is allowed for.
        remedy = option("desirable", False)
        if problem.desirable is not None or not (follows or problem.rule.sided):
            return []
    elif problem.desirable:
        return []
    if not in_sensitivity and answer is not None and answer.mixture.lower_side[0] > _BOTH_SIDES:
        return []
    return [
        Advice(
            f"The studies show {showing(problem, True)}, and bias was assumed to exaggerate that. "
            "If the events are a harm it may hide them instead. To allow for that, give ",
            remedy,
            ".",
        )
    ]


def _untested(problem: Problem, direction: str) -> list[str]:
    """Say which test selection acts on, if the user gave no null."""
    if problem.has_null:
        return []
    line = (
        "Selection was assumed to act on each study's test of "
        f"{value_text(problem, 0.0)}{problem.scale.per}"
    )
    if direction != "either" and 0 < events_favoured(problem, direction).studies < len(
        problem.studies
    ):
        line += ", which more events strengthen in some studies and weaken in others"
    return [Advice(f"{line}. To change that, give ", option("null"), ".")]


def answer_advice(answer: Answer) -> list[str]:
    """Return the assumptions of an adjusted estimate that the reader may want to change."""
    problem = answer.problem
    lines = [" ".join(model_choices(problem))]
    if any(isinstance(way, Selection) for way in answer.mixture.ways):
        lines += _giant(problem, answer.mixture.sure_share, "the adjustment")
        lines += _untested(problem, answer.direction)
    if answer.allows_bias and answer.unbiased.theta > 0:
        lines += _hidden_harm(problem, answer.finding, answer, in_sensitivity=False)
    return list(filter(None, lines))


def advice(curve: Curve) -> list[str]:
    """Return a line of any flags, and a line on the assumptions about selection that can change."""
    problem = curve.fits[0].problem
    flags = flag_lines(curve.fits, " in the sensitivity analysis", estimates=curve.answer is None)
    side = "positive" if curve.baseline.theta > max(problem.null, 0) else "negative"
    assumed = _giant(problem, problem.exempt.astype(float), "the sensitivity analysis")
    assumed += _hidden_harm(problem, side, curve.answer, in_sensitivity=True)
    assumed += _untested(problem, curve.fits[0].direction)
    if not problem.has_null and curve.threshold is None:
        assumed.append(
            Advice("For a tipping point, give a value of interest as ", option("threshold"), ".")
        )
    return [joined(" ", own) for own in (flags, assumed) if own]


def fitting(curve: Curve) -> list[str]:
    """Return the sentences on how this curve's intervals were fitted, where that is unusual."""
    problem = curve.fits[0].problem
    is_few = problem.count < FEW and not (problem.options.small_sample or problem.holds_tau)
    narrow = Advice(
        "So few studies can make the confidence intervals too narrow. To widen them, give ",
        option("small_sample", True),
        ".",
    )
    return [
        *model_choices(problem),
        *only_if(curve.answer is not None and problem.options.selection != "exact", [ALWAYS_EXACT]),
        *only_if(is_few, [narrow]),
    ]


def basis(options: Options) -> str:
    """Say what is assumed, and where the intervals come from."""
    text = "The share published is assumed; the data cannot estimate it. "
    if not options.profile:
        return (
            f"{text}The table's intervals are quick approximations, and can be far too narrow. Do "
            "not report them."
        )
    widened = only_if(options.small_sample, ", widened for a small sample")
    return (
        f"{text}Confidence intervals are from the profile likelihood{widened}, and each holds for "
        "that share published or more."
    )
