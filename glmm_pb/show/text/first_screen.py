"""What a curve prints: the estimates, the sensitivity analysis, and how the data were read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from glmm_pb.problem.pose import cautions
from glmm_pb.show.blocks import Summary, Table
from glmm_pb.show.scales import percent, scale_for
from glmm_pb.show.text.advice import advice, basis, fitting
from glmm_pb.show.text.answer import answer_table, leading_blocks, share_columns
from glmm_pb.show.text.moderators import coefficient_table
from glmm_pb.show.text.published import headline, read_as, title_line
from glmm_pb.show.text.verdict import sensitivity_lines
from glmm_pb.support.advice import joined
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.analyses.fit import Fit


def _estimates(curve: Curve) -> Table:
    fits = curve.fits
    scale = scale_for(fits)
    columns = share_columns([fit.p for fit in fits], [fit.unpublished for fit in fits])
    columns[f"{scale.name} ({percent(fits[0].level)} CI)"] = [
        scale.of_fit(fit, wider=curve.shown_limits(fit)) for fit in fits
    ]
    title = "The estimates take selection to exaggerate the harm. The intervals also let it hide it"
    return Table(only_if(curve.hidden, title), columns, words=list(columns)[2:])


def opening(baseline: Fit, answer: Answer | None, model: str = "") -> list[Table | list[str]]:
    """Return the blocks that come before the sensitivity analysis."""
    if answer is not None and answer.allows_bias:
        return leading_blocks(answer, baseline)
    published = only_if(model, f"Model {model}: ") + headline(baseline, scale_for([baseline]))
    return [title_line(baseline.problem), [published]]


def tables(curve: Curve, *, posterior: bool = True) -> list[Table | list[str]]:
    """Return the moderators' table if there is one, and the table of shares published."""
    fits = curve.fits
    problem = fits[0].problem
    found = [coefficient_table(problem, curve.terms)] if curve.terms else []
    table = _estimates(curve) if curve.answer is None else answer_table(curve.answer, curve)
    if posterior and problem.options.bayes:
        scale = scale_for(fits)
        shown = [fit for fit in fits if fit.p < 1 or curve.answer is None]
        if not isinstance(table, Table):
            shown = list(fits)
            table = Table("", share_columns([1.0] * len(fits), [0.0] * len(fits)))
        name = f"posterior median, {problem.rule.name} ({percent(fits[0].level)} credible)"
        cells = [
            scale.with_limits(x.posterior_median, x.posterior_lower, x.posterior_upper)
            for x in shown
        ]
        table = Table(table.title, table.columns | {name: cells}, words=[*table.words, name])
    return [*found, table]


def first_screen(curves: Sequence[Curve]) -> Summary:
    """Return what a curve prints. Several models follow one another."""
    several = len(curves) > 1
    blocks: list[Table | list[str]] = []
    for curve in curves:
        first = opening(curve.baseline, curve.answer, only_if(several, curve.baseline.model))
        # The outcome is named once.
        blocks += first[bool(blocks) :]
        blocks += [[" ".join(sensitivity_lines(curve))], *tables(curve)]
        if several:
            blocks.append([*advice(curve), *fitting(curve), *cautions(curve.fits[0].problem)])
    problem = curves[0].fits[0].problem
    closing = [basis(problem.options)]
    if not several:
        method = joined(" ", [*cautions(problem), *fitting(curves[0]), *closing])
        closing = [*advice(curves[0]), method]
    return Summary([*blocks, [*closing, *read_as(problem.studies)]])
