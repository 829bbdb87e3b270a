"""The first pages, which are ready to paste into a paper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from glmm_pb.problem.bias.ways import NoBias
from glmm_pb.show.blocks import Table
from glmm_pb.show.report.methods import prior_line
from glmm_pb.show.report.pictures import Brief
from glmm_pb.show.scales import percent, scale_for, share
from glmm_pb.show.text import answer as words
from glmm_pb.show.text.absolute import why_pooled
from glmm_pb.show.text.details.checks import failures
from glmm_pb.show.text.details.classical import NAMES, method_name, pooled_text
from glmm_pb.show.text.moderators import difference_test
from glmm_pb.show.text.published import comparison, estimate_text, meaning, why_common
from glmm_pb.show.text.reported import statistics
from glmm_pb.show.text.sentences import model_choices
from glmm_pb.show.text.verdict import sensitivity_lines, target_of
from glmm_pb.studies.kinds import MEASURES
from glmm_pb.studies.studies import decisions, dropped, events, sizes
from glmm_pb.support.text import capitalised, count_of, listing, only_if
from glmm_pb.support.version import __version__

if TYPE_CHECKING:
    from glmm_pb.analyses.curve import Curve

DOI = "doi:10.1093/biomtc/ujae092"
# The table stays short, so it has one common-effect method and one of random effects.
_LEADING = ("mantel_haenszel", "dl")


def _pooling(briefs: Sequence[Brief]) -> str:
    models = []
    for brief in briefs:
        problem = brief.curve.baseline.problem
        kind = "common-effect" if problem.options.common else "random-effects"
        name = f"{problem.scale.natural}s"
        name += only_if(problem.studies.kind == MEASURES["SMD"], " (Hedges' g)")
        exact = only_if(not problem.normal.any(), ", which needs no continuity correction")
        models.append(f"{name} with a {kind} {problem.family.title} model{exact}")
    return " ".join(f"We pooled {model}." for model in dict.fromkeys(models))


def _settings(brief: Brief) -> list[str]:
    """Return a sentence for each choice that was made for one outcome."""
    curve = brief.curve
    problem = curve.baseline.problem
    lines = [*model_choices(problem), *why_common(problem), *decisions(problem.studies)]
    if curve.answer is not None and curve.answer.allows_bias:
        lines.append(prior_line(curve.answer))
    if problem.desirable is not None:
        lines.append(
            f"In weighing the directions of bias, we assumed that {words.good_or_bad(problem)}."
        )
    if curve.threshold is not None:
        target = target_of(problem, curve.threshold)
        lines.append(f"The tipping point was judged against a threshold, {target}.")
    if brief.subgroups is not None:
        column = brief.subgroups.problem.moderators.columns[0]
        lines.append(f'Subgroups by "{column}" were compared with a likelihood-ratio test.')
    return lines


def methods_paragraph(briefs: Sequence[Brief]) -> list[str]:
    """Return a short account of the analysis, and then of each outcome's own settings."""
    curves = [brief.curve for brief in briefs]
    level = percent(curves[0].baseline.level)
    answers = [x.answer for x in curves if x.answer is not None and x.answer.allows_bias]
    parts = [
        _pooling(briefs),
        f"We obtained {level} confidence intervals (CI) by profile likelihood.",
    ]
    if answers:
        accounts = dict.fromkeys(x.name for answer in answers for x in answer.by_account)
        parts.append(
            "We adjusted for bias by Bayesian model averaging over models of "
            f"{listing([*accounts])}"
            f", and report posterior medians with {level} credible intervals."
        )
    if any(answer.unreported for answer in answers):
        parts.append(
            "A separate model adjusted for the trials that reported no result, from their number "
            "and sizes, and let the chance of reporting depend on what a trial found."
        )
    parts.append(
        f"As a sensitivity analysis, we fitted the selection model of Hu, Zhou and Hattori (2024; "
        f"{DOI}) at assumed shares of studies published, and found the tipping point: the fewest "
        "unpublished studies with which the CI would reach the null."
    )
    usual = dict.fromkeys(NAMES[row.method] for brief in briefs for row in brief.usual)
    parts.append(f"For comparison we pooled by the {listing(list(usual))} methods.")
    settings = [_settings(brief) for brief in briefs]
    shared = [line for line in settings[0] if all(line in own for own in settings)]
    parts += [*shared, f"We used glmm-pb {__version__}; the supplement has the full methods."]
    # Each other sentence stands once, after the outcomes that it holds for.
    apart: dict[str, list[str]] = {}
    for line in dict.fromkeys(x for own in settings for x in own if x not in shared):
        names = [x.name for x, own in zip(briefs, settings, strict=True) if line in own]
        apart.setdefault(listing(names), []).append(line)
    return [" ".join(parts), *(f"{names}: {' '.join(own)}" for names, own in apart.items())]


def _counted(curve: Curve) -> str:
    problem = curve.baseline.problem
    studies = problem.given
    held = only_if(problem.scale.counts_subjects, [f"{np.sum(sizes(studies)):,.0f} participants"])
    held += [count_of(int(events(studies).sum()), "event")] if problem.scale.has_counts else []
    text = "The analysis" + only_if(studies._outcome, f" of {studies._outcome}")
    text += f" included {count_of(len(studies), 'row' if problem.clusters else 'study')}"
    text += f" from {len(problem.clusters):,} clusters" if problem.clusters else ""
    text += only_if(comparison(studies), f" of {comparison(studies)}")
    text += only_if(held, f", with {listing(held)}")
    left = len(dropped(studies))
    return text + only_if(left, f"; {left} more could not be used") + "."


def _adjusted(curve: Curve) -> list[str]:
    answer = curve.answer
    if answer is None or not answer.allows_bias:
        return []
    scale = words.scale_of(answer)
    label = f"{percent(answer.level)} credible interval "
    lines = [
        f"After adjustment for bias, the {scale.kind.natural} was "
        f"{scale.with_limits(*answer.headline.numbers, label)}.",
        *words.probability_line(answer, "was"),
    ]
    if unbiased := [x for x in answer.by_account if x.name == NoBias.account]:
        lines.append(
            f"The models with no bias gave {words.estimate_text(scale, unbiased[0].estimate)}, "
            "and the Bayes factor for bias against no bias was "
            f"{words.factor_text(answer.bayes_factor)}."
        )
    lines += [words.unreported_line(answer.unreported)] if answer.unreported else []
    return [*lines, *failures(answer.misfits), *words.doubts(answer)]


def results_paragraph(brief: Brief) -> str:
    """Return what was found for one outcome."""
    curve = brief.curve
    fit = curve.baseline
    found = only_if(meaning(fit), f", which indicates {meaning(fit)}")
    numbers = only_if(statistics(fit), f" ({'; '.join(statistics(fit))})")
    parts = [
        _counted(curve),
        f"Without adjustment, they gave {estimate_text(fit, scale_for([fit]))}{found}{numbers}.",
        *why_common(fit.problem),
        *_adjusted(curve),
        *sensitivity_lines(curve),
    ]
    if (grouped := brief.subgroups) is not None:
        top = grouped.problem.grid.index(max(grouped.problem.grid))
        parts.append(
            f"The test for a difference between subgroups gave {difference_test(grouped, top)}."
        )
    return " ".join(parts)


def main_table(brief: Brief) -> Table:
    """Return the estimate as published, adjusted for bias, and by the usual methods."""
    curve = brief.curve
    scale = scale_for([curve.baseline])
    answer = curve.answer
    rows = {words.PUBLISHED: scale.of_fit(curve.baseline)}
    if answer is not None and answer.allows_bias:
        fine = words.scale_of(answer)
        rows |= {
            name: words.estimate_text(fine, x) for name, x in words.adjusted_rows(answer).items()
        }
    else:
        for fit in (x for x in curve.fits if x.p in (0.7, 0.5)):
            rows[f"if {share(fit.p)} were published"] = scale.of_fit(
                fit, wider=curve.shown_limits(fit)
            )
    usual = [row for row in brief.usual if row.method in _LEADING]
    rows |= {method_name(row): pooled_text(scale, row) for row in usual}
    interval = f"({percent(curve.baseline.level)} interval)"
    columns = {
        "Analysis": list(map(capitalised, rows)),
        f"{capitalised(scale.name)} {interval}": list(rows.values()),
    }
    arms = comparison(curve.baseline.problem.given)
    title = (
        f"The pooled estimates{only_if(arms, f' for {arms}')}. Adjusted estimates have credible "
    )
    title += "intervals, and the others confidence intervals."
    if brief.absolute is not None:
        differences = brief.absolute["difference"]
        columns[f"Events per 1,000 {interval}"] = [differences.get(name, "") for name in rows]
        risk = brief.absolute["control_risk"].iloc[0]
        title += f" Absolute effects are for {1000 * risk:.3g} events in 1,000 controls"
        title += f"{why_pooled(brief.absolute)}."
    return Table(title, columns, words=list(columns))
