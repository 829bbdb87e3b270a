"""Printed data, fits and curves, for one model or several side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from glmm_pb.data.grid import text_of
from glmm_pb.problem.flags import DISTRUSTED, FLAGS
from glmm_pb.show.blocks import SYMBOLS, Summary, Table, number, probabilities, significant
from glmm_pb.show.scales import Scale, percent
from glmm_pb.show.text import sentences
from glmm_pb.show.text.direction import shift_of
from glmm_pb.studies.studies import Studies, as_sheet, describe
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


def data_summary(studies: Studies, others: Sequence[str] = ()) -> Summary:
    """Return how the data were read, and every study, with these other columns."""
    columns = {
        name: [f"{cell:.12g}" if isinstance(cell, float) else text_of(cell) for cell in cells]
        for name, cells in as_sheet(studies, others).items()
    }
    return Summary([describe(studies), Table("", columns)])


def scale_of(curves: Sequence[Sequence[Fit]]) -> Scale:
    """Return the formats for these curves."""
    widths = [fit.upper - fit.lower for curve in curves for fit in curve]
    return Scale(curves[0][0].problem.studies, widths)


def _grid(curve: Sequence[Fit]) -> dict[str, list[str]]:
    return {
        "p": [f"{fit.p:g}" for fit in curve],
        "unpublished": [number(fit.unpublished, 1) for fit in curve],
    }


def _one_model(curve: Sequence[Fit], scale: Scale) -> list[Table]:
    level = percent(curve[0].level)

    def effects(name: str, natural: bool) -> dict[str, list[str]]:
        columns = {
            name: [(scale.natural if natural else scale.plain)(fit.theta) for fit in curve],
            f"{level} Laplace": [scale.interval(f.lower, f.upper, natural=natural) for f in curve],
        }
        if curve[0].problem.options.profile:
            limits = [(fit.profile_lower, fit.profile_upper) for fit in curve]
            columns[f"{level} profile"] = [scale.interval(*x, natural=natural) for x in limits]
        return _grid(curve) | columns

    flags = (
        {"remarks": [sentences.remarks(f.flags) for f in curve]}
        if any(f.flags for f in curve)
        else {}
    )
    shown = curve[0].problem.rule.slope or curve[0].problem.rule.anchor
    others = {
        "τ": [scale.plain(fit.tau) for fit in curve],
        SYMBOLS[shown]: [number(getattr(fit, shown)) if fit.p < 1 else "" for fit in curve],
    }
    tables = [Table(scale.kind.effect.capitalize(), effects("θ", False) | others | flags)]
    if scale.has_natural:
        name = scale.kind.natural
        tables.append(Table(name.capitalize(), effects(name, True) | flags))
    return tables


def _cell(fit: Fit, scale: Scale, laplace: bool, natural: bool) -> str:
    limits = (fit.lower, fit.upper) if laplace else (fit.profile_lower, fit.profile_upper)
    doubted = set(fit.flags) & {"not_converged", *DISTRUSTED * laplace}
    return only_if(doubted, "*") + scale.both(fit.theta, *limits, natural=natural)


def _side_by_side(curves: Sequence[Sequence[Fit]], scale: Scale) -> list[Table | list[str]]:
    tables = []
    level = percent(curves[0][0].level)
    for natural in (False, True)[: 1 + scale.has_natural]:
        for interval in ("Laplace", "profile")[: 1 + curves[0][0].problem.options.profile]:
            columns = _grid(curves[0])
            for curve in curves:
                cells = [_cell(fit, scale, interval == "Laplace", natural) for fit in curve]
                columns[curve[0].model] = cells
            name = scale.kind.natural if natural else scale.kind.effect
            tables.append(Table(f"{name.capitalize()} ({level} {interval} interval)", columns))
    flagged = []
    for curve in curves:
        for flag in dict.fromkeys(flag for fit in curve for flag in fit.flags):
            shares = ", ".join(f"{fit.p:g}" for fit in curve if flag in fit.flags)
            flagged.append(
                f'Model {curve[0].model} is marked "{FLAGS[flag].title}" at p = {shares}.'
            )
    starred = any(x.startswith("*") for t in tables for c in t.columns.values() for x in c)
    return [*tables, only_if(starred, ["* marks an interval that is not to be trusted."]) + flagged]


def _posterior(curve: Sequence[Fit], scale: Scale) -> Table:
    rows = [(fit.posterior_median, fit.posterior_lower, fit.posterior_upper) for fit in curve]
    columns = _grid(curve) | {"θ": [scale.both(*row) for row in rows]}
    if scale.has_natural:
        columns[scale.kind.natural] = [scale.both(*row, natural=True) for row in rows]
    columns["P(other side)"] = probabilities(fit.prob_other_side for fit in curve)
    return Table(
        f"Posterior median ({percent(curve[0].level)} interval), model {curve[0].model}, "
        "default priors",
        columns,
    )


def _coefficients(curve: Sequence[Fit]) -> Table:
    columns = _grid(curve)
    for k, term in enumerate(curve[0].problem.moderators.terms):
        sizes = [significant(x.term_values[k]) if x.term_values else "none" for x in curve]
        columns[f"[{term}]"] = sizes
    return Table(f"Coefficients, model {curve[0].model}", columns)


def assumptions(curves: Sequence[Sequence[Fit]]) -> list[str]:
    """Return the models, and which studies each takes to be published more often."""
    firsts = [curve[0] for curve in curves]
    lines = [line for fit in firsts for line in sentences.model_lines(fit.problem)]
    shared = len({fit.direction for fit in firsts}) == 1
    for curve in curves[:1] if shared else curves:
        fit = curve[0]
        said, *more = sentences.assumption(fit.problem, fit.direction, shift_of(curve))
        lines += [said if shared else f"Model {fit.model}. {said}", *more]
    return [
        *dict.fromkeys(lines),
        *only_if(
            firsts[0].problem.options.small_sample,
            ["Profile intervals are widened for a small sample."],
        ),
        "p, the share of studies published, is assumed and not estimated.",
    ]


def results(curves: Sequence[Sequence[Fit]]) -> list[Table | list[str]]:
    """Return the tables, and the explanation of their flags."""
    scale = scale_of(curves)
    tables = _one_model(curves[0], scale) if len(curves) == 1 else _side_by_side(curves, scale)
    flags = [flag for curve in curves for fit in curve for flag in fit.flags]
    posteriors = [_posterior(curve, scale) for curve in curves if curve[0].problem.options.bayes]
    terms = [_coefficients(curve) for curve in curves if curve[0].problem.moderators]
    return [
        *tables,
        *terms,
        *posteriors,
        sentences.flag_lines(flags, curves[0][0].problem.options.profile),
    ]


def summarise_sweeps(curves: Sequence[Sequence[Fit]]) -> Summary:
    """Return all that is printed for curves on one set of studies and one grid."""
    data = describe(curves[0][0].problem.studies)
    return Summary([data + assumptions(curves), *results(curves)])
