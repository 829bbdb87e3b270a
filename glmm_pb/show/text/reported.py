"""Words for the rest of a reviewer's paragraph, and for many sensitivity analyses at once."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from glmm_pb.problem.bias.ways import RULES
from glmm_pb.problem.flags import FLAGS
from glmm_pb.problem.pose import Problem, cautions
from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.scales import Scale, percent, scale_for, share
from glmm_pb.show.text import verdict
from glmm_pb.show.text.advice import flag_lines
from glmm_pb.show.text.moderators import p_text
from glmm_pb.show.text.published import headline, interval_text, read_as, title_line
from glmm_pb.show.text.sentences import model_choices
from glmm_pb.support.advice import Advice, option
from glmm_pb.support.text import capitalised, count_of, listing, only_if, with_article

if TYPE_CHECKING:
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.analyses.fit import Fit


def statistics(fit: Fit) -> list[str]:
    """Return one fit's P value, I² and prediction interval."""
    prediction = fit.prediction_lower, fit.prediction_upper
    scale = scale_for([fit])
    parts = []
    if not math.isnan(fit.p_value):
        parts.append(p_text(fit.p_value))
    if not math.isnan(fit.i_squared):
        parts.append(f"I² = {fit.i_squared:.0%}")
    if not math.isnan(prediction[0]):
        parts.append(
            f"{only_if(fit.p == 1, 'unadjusted ')}{percent(fit.level)} prediction interval "
            f"{scale.between(*prediction)}{scale.unit}"
        )
    return parts


def fit_lines(fit: Fit) -> list[str]:
    """Return one fit's estimate and statistics."""
    parts = statistics(fit)
    lines = [headline(fit, scale_for([fit]))]
    lines += only_if(parts, [f"{'; '.join(parts)}."])
    return lines + only_if(
        not fit.problem.options.profile,
        ["That interval is a quick approximation, and can be far too narrow."],
    )


def brief(curve: Curve) -> dict[str, str]:
    """Return a finding's cells in a table of several."""
    scale = scale_for([curve.baseline])
    return {
        "estimate": scale.of_fit(curve.baseline) + scale.unit,
        "verdict": verdict.tipping_of(curve),
    }


def rules_summary(curves: Sequence[Curve], main: str) -> Summary:
    """Return the rules side by side. The flags of the `main` one stand with its finding."""
    scale = scale_for(curves[0].fits)
    names = [x.baseline.problem.rule.title for x in curves]
    meanings = [
        f"{name.capitalize()}: {verdict.assumed(x)}." for name, x in zip(names, curves, strict=True)
    ]
    if left := [rule.title for rule in RULES.values() if rule.title not in names]:
        meanings.append(
            Advice(
                f"Not fitted: {listing(left)}. A step rule favours significant studies, but "
                "no null was given, and every study differs significantly from the default. "
                "To compare the rules, give ",
                option("null"),
                ".",
            )
        )
    if len(curves) == 1:
        return Summary([meanings])
    meanings += verdict.five_percent(curves[-1].baseline.problem)
    columns = {"published": [*(share(fit.p) for fit in curves[0].fits), "the interval"]}
    for name, curve in zip(names, curves, strict=True):
        columns[name] = [
            *(scale.between(*curve.shown_limits(fit)) for fit in curve.fits),
            brief(curve)["verdict"],
        ]
    title = f"{capitalised(scale.name)}: {percent(curves[0].baseline.level)} CI under each rule"
    doubts = [
        line
        for name, x in zip(names, curves, strict=True)
        if x.baseline.rule != main
        for line in flag_lines(x.fits, f" under the {name} rule", estimates=False)
    ]
    return Summary([meanings, Table(title, columns, words=names), doubts])


def registry_summary(problem: Problem, row: Mapping[str, Any], plain: Fit) -> Summary:
    """Return what a fit with registered trials prints."""
    numbers = row["theta"], row["profile_lower"], row["profile_upper"]
    scale = Scale(problem.studies, [numbers[2] - numbers[1]])
    level = f"{percent(plain.level)} CI "
    lines = [
        f"Adjusted for {count_of(row['unpublished'], 'registered trial')} that never appeared, "
        f"the {problem.count:,} published studies give {with_article(scale.kind.natural)} of "
        f"{scale.with_limits(*numbers, level)}. On their own they give "
        f"{interval_text(plain, scale)}.",
        "Publication is taken to depend on a trial's size and its true effect, and the list of "
        "trials to be complete. These are maximum-likelihood estimates, with profile intervals.",
    ]
    lines += [f"Here {FLAGS[flag].meaning}." for flag in row["flags"]]
    if {"tau_at_zero", "tau_not_estimable"} & set(row["flags"]):
        lines.append("With no heterogeneity this model cannot move the estimate.")
    return Summary([lines, cautions(problem) + read_as(problem.studies)])


def leave_one_out_summary(whole: Curve, labels: Sequence[str], curves: Sequence[Curve]) -> Summary:
    """Return whether the verdict hangs on one study, and the verdict without each."""

    def stands(curve: Curve) -> bool:
        return curve.tipping.status in ("found", "none")

    pairs = list(zip(labels, curves, strict=True))
    if decisive := [label for label, curve in pairs if stands(curve) != stands(whole)]:
        what = (
            "whether the finding is significant"
            if whole.threshold is None
            else "whether the interval includes the threshold"
        )
        lines = [
            f"The finding hangs on one study: leaving out {listing(decisive, last='or', most=12)} "
            f"changes {what}."
        ]
    else:
        lines = only_if(
            whole.tipping.status != "no_threshold", ["No one study decides the finding."]
        )
    if counts := [(n[0], label) for label, x in pairs if (n := x.tipping.in_whole_studies)]:
        least, weakest = min(counts)
        most, strongest = max(counts)
        if least < most:
            lines.append(
                f"The unpublished studies at the tipping point run from {least:,} (without "
                f"{weakest}) to {most:,} (without {strongest})."
            )
    rows = [brief(curve) for curve in curves]
    name = f"{whole.baseline.problem.scale.natural} ({percent(whole.baseline.level)} CI)"
    columns = {
        "left out": list(labels),
        name: [row["estimate"] for row in rows],
        "in the sensitivity analysis, the interval": [row["verdict"] for row in rows],
    }
    return Summary(
        [
            title_line(whole.problem),
            verdict.paragraph(whole),
            lines,
            Table("", columns, words=list(columns)),
            [*model_choices(whole.problem), *read_as(whole.problem.studies)],
        ]
    )
