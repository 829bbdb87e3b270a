"""The first two pages, which are ready to paste into a paper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from glmm_pb.problem.bias.ways import NoBias
from glmm_pb.show.blocks import Table
from glmm_pb.show.report.pictures import Brief
from glmm_pb.show.scales import percent, scale_for, share
from glmm_pb.show.text import sentences
from glmm_pb.show.text.absolute import why_pooled
from glmm_pb.show.text.answer import answer_lines, good_or_bad, scale_of
from glmm_pb.show.text.details.classical import NAMES, method_name, pooled_text
from glmm_pb.show.text.verdict import paragraph
from glmm_pb.studies.kinds import MEASURES
from glmm_pb.studies.studies import dropped, events, sizes
from glmm_pb.support.text import count_of, listing, only_if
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
        kind = "common-effect" if problem.holds_tau else "random-effects"
        name = f"{problem.scale.natural}s"
        name += only_if(problem.studies.kind == MEASURES["SMD"], " (Hedges' g)")
        exact = only_if(not problem.normal.any(), ", which needs no continuity correction")
        models.append(f"{name} by a {kind} {problem.family.title} model{exact}")
    return f"We pooled {'; and '.join(dict.fromkeys(models))}."


def methods_paragraph(briefs: Sequence[Brief]) -> str:
    """Return a short account of the analysis of one outcome, or of several."""
    curves = [brief.curve for brief in briefs]
    problem = curves[0].baseline.problem
    level = percent(problem.options.level)
    answers = [x.answer for x in curves if x.answer is not None and x.answer.allows_bias]
    parts = [
        _pooling(briefs),
        f"{level} confidence intervals (CI) are from the profile likelihood.",
    ]
    parts += only_if(len(briefs) == 1, sentences.model_choices(problem))
    if answers:
        stories = dict.fromkeys(x.name for answer in answers for x in answer.by_story)
        stories.pop(NoBias.story, None)
        unbiased = only_if(NoBias() in answers[0].mixture.ways, ["nothing is amiss"])
        accounts = listing([f"that {story}" for story in (*unbiased, *stories)])
        parts.append(
            f"To allow for bias, we averaged Bayesian models which assume {accounts}, weighing "
            f"each by how well it fits, and give the posterior median with its {level} credible "
            "interval."
        )
        if len(briefs) == 1 and problem.desirable is not None:
            parts.append(
                f"Bias was taken mostly to flatter the treatment, as {good_or_bad(problem)}."
            )
    if any(answer.unreported for answer in answers):
        parts.append(
            "A further model used the number and sizes of the trials that reported no result, and "
            "let the chance of reporting depend on what a trial found."
        )
    parts.append(
        f"As a cautious view, we used the selection model of Hu, Zhou and Hattori (2024; {DOI}) to "
        "find how many unpublished studies it would take to change the finding."
    )
    usual = dict.fromkeys(NAMES[row.method] for brief in briefs for row in brief.usual)
    parts.append(f"For comparison we also pooled by the {listing(list(usual))} methods.")
    return " ".join(
        [*parts, f"We used glmm-pb {__version__}; the supplement has the full methods."]
    )


def _counted(curve: Curve) -> str:
    problem = curve.baseline.problem
    studies = problem.studies
    held = only_if(problem.scale.counts_subjects, [f"{np.sum(sizes(studies)):,.0f} participants"])
    held += [count_of(int(events(studies).sum()), "event")] if problem.scale.has_counts else []
    outcome = only_if(studies._outcome, f" for {studies._outcome}")
    text = f"Results{outcome} came from {count_of(len(studies), 'study')}"
    text += only_if(held, f", with {listing(held)}")
    left = len(dropped(studies))
    return text + only_if(left, f"; {left} more could not be used") + "."


def results_paragraph(brief: Brief) -> str:
    """Return what was found for one outcome."""
    curve = brief.curve
    published, *cautious = paragraph(curve)
    published = published.replace(f"{len(curve.baseline.studies):,} studies give", "They give", 1)
    parts = [_counted(curve), published]
    if brief.lines:
        parts[-1] = f"{published.removesuffix('.')} ({brief.lines[0].removesuffix('.')})."
    if curve.answer is not None and curve.answer.allows_bias:
        subject = f"the {curve.baseline.problem.scale.natural}"
        parts += answer_lines(curve.answer, curve.baseline, subject, at_half=True)
    return " ".join(filter(None, [*parts, *cautious]))


def main_table(brief: Brief) -> Table:
    """Return the estimate as published, by the usual methods, and allowing for bias."""
    curve = brief.curve
    scale = scale_for([curve.baseline])
    answer = curve.answer
    rows = {"As published": scale.of_fit(curve.baseline)}
    if answer is not None and answer.allows_bias:
        rows["Allowing for bias"] = scale_of(answer).with_limits(*answer.headline.numbers)
        if (silent := answer.unreported) is not None and silent.sound:
            numbers = silent.headline.numbers
            rows["Allowing for unreported results"] = scale_of(answer).with_limits(*numbers)
    else:
        for fit in (x for x in curve.fits if x.p in (0.7, 0.5)):
            rows[f"If {share(fit.p)} were published"] = scale.of_fit(
                fit, wider=curve.shown_limits(fit)
            )
    usual = [row for row in brief.usual if row.method in _LEADING]
    rows |= {method_name(row): pooled_text(scale, row) for row in usual}
    interval = f"({percent(curve.baseline.level)} interval)"
    columns = {"Analysis": list(rows), f"{scale.name.capitalize()} {interval}": list(rows.values())}
    title = "The pooled estimate, as published and allowing for bias."
    if brief.absolute is not None:
        differences = brief.absolute["difference"]
        columns[f"Events per 1,000 {interval}"] = [differences.get(name, "") for name in rows]
        risk = brief.absolute["control_risk"].iloc[0]
        title += f" Absolute effects are for {1000 * risk:.3g} events in 1,000 controls"
        title += f"{why_pooled(brief.absolute)}."
    title += f" The last {'two rows make' if usual[1:] else 'row makes'} no allowance for bias."
    return Table(title, columns, words=list(columns))
