"""What the priors alone did to an estimate, which a reader would otherwise put down to bias."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.fit import Fit
    from glmm_pb.inference.average.posterior import Credible


# A move by less than this share of the interval is not worth a sentence.
_NOTICEABLE = 0.05


def _is_finding(answer: Answer, row: Credible) -> bool:
    return answer.problem.has_null and not row.lower <= answer.problem.null <= row.upper


def _cause(answer: Answer, baseline: Fit, by_effect: bool) -> str:
    if by_effect or answer.problem.options.common:
        return "the prior on the effect doubts one so far from what is usual"
    if answer.unbiased_tau < baseline.tau:
        return "the prior on heterogeneity (τ) expects less of it than these studies show"
    return (
        "the prior on heterogeneity (τ) allows more of it than fits best, so large trials count "
        "for less"
    )


def priors_moved(answer: Answer, baseline: Fit) -> list[str]:
    """Say so if the priors, and not bias, made most of the change, or made or undid a finding."""
    if answer.problem.ends.runs_away:
        return ["The data bound this estimate on one side at most, so its size is the prior's."]
    plain = answer.unbiased
    theta, lower, upper = baseline.leading
    was = _is_finding(answer, plain._replace(lower=lower, upper=upper))
    turned = plain.lower < plain.upper and all(
        _is_finding(answer, row) != was for row in (plain, answer.headline)
    )
    by_bias = abs(answer.headline.theta - plain.theta)
    if turned:
        lead = "take the finding away" if was else "turn no clear difference into a finding"
    elif abs(plain.theta - theta) > max(by_bias, _NOTICEABLE * (plain.upper - plain.lower)):
        lead = "account for most of the change"
    else:
        return []
    if (flat := answer.flat) is None:
        return [f"The priors, and not bias, {lead}."]
    by_effect = abs(plain.theta - flat.theta) > abs(flat.theta - theta)
    cause = _cause(answer, baseline, _is_finding(answer, flat) == was if turned else by_effect)
    return [f"The priors, and not bias, {lead}: {cause}."]
