"""Printed data, fits and curves, for one model or several side by side."""

from collections.abc import Sequence

from glmm_pb.data.grid import text_of
from glmm_pb.data.studies import Studies, as_sheet, describe
from glmm_pb.problem.flags import DISTRUSTED
from glmm_pb.problem.records import Estimate, Sweep
from glmm_pb.show.blocks import Summary, Table, number, probabilities, significant
from glmm_pb.show.scales import Scale, percent
from glmm_pb.show.text import sentences
from glmm_pb.show.text.direction import shift_of
from glmm_pb.support.text import only_if


def data_summary(studies: Studies, others: Sequence[str] = ()) -> Summary:
    """Return how the data were read, and every study, with these other columns."""
    columns = {
        name: [f"{cell:.12g}" if isinstance(cell, float) else text_of(cell) for cell in cells]
        for name, cells in as_sheet(studies, others).items()
    }
    return Summary([describe(studies), Table("", columns)])


def scale_of(curves: Sequence[Sweep]) -> Scale:
    """Return the formats for these curves."""
    widths = [fit.upper - fit.lower for curve in curves for fit in curve.fits]
    return Scale(curves[0].first.problem.studies, widths)


def _grid(curve: Sweep) -> dict[str, list[str]]:
    return {
        "p": [f"{fit.p:g}" for fit in curve.fits],
        "unpublished": [number(fit.unpublished, 1) for fit in curve.fits],
    }


def _one_model(curve: Sweep, scale: Scale) -> list[Table]:
    level = percent(curve.first.level)

    def effects(name: str, natural: bool) -> dict[str, list[str]]:
        columns = {
            name: [(scale.natural if natural else scale.plain)(fit.theta) for fit in curve.fits],
            f"{level} Laplace": [
                scale.interval(f.lower, f.upper, natural=natural) for f in curve.fits
            ],
        }
        if curve.has_profile:
            limits = [(fit.profile_lower, fit.profile_upper) for fit in curve.fits]
            columns[f"{level} profile"] = [scale.interval(*x, natural=natural) for x in limits]
        return _grid(curve) | columns

    flags = (
        {"flags": [" ".join(f.flags) for f in curve.fits]}
        if any(f.flags for f in curve.fits)
        else {}
    )
    shown = curve.first.problem.rule.slope or curve.first.problem.rule.anchor
    others = {
        "tau": [scale.plain(fit.tau) for fit in curve.fits],
        shown: [number(getattr(fit, shown)) if fit.p < 1 else "" for fit in curve.fits],
    }
    tables = [Table(scale.kind.effect.capitalize(), effects("theta", False) | others | flags)]
    if scale.has_natural:
        name = scale.kind.natural
        tables.append(Table(name.capitalize(), effects(name, True) | flags))
    return tables


def _cell(fit: Estimate, scale: Scale, laplace: bool, natural: bool) -> str:
    limits = (fit.lower, fit.upper) if laplace else (fit.profile_lower, fit.profile_upper)
    doubted = set(fit.flags) & {"not_converged", *DISTRUSTED * laplace}
    return only_if(doubted, "*") + scale.both(fit.theta, *limits, natural=natural)


def _side_by_side(curves: Sequence[Sweep], scale: Scale) -> list[Table | list[str]]:
    tables = []
    level = percent(curves[0].first.level)
    for natural in (False, True)[: 1 + scale.has_natural]:
        for interval in ("Laplace", "profile")[: 1 + curves[0].has_profile]:
            columns = _grid(curves[0])
            for curve in curves:
                cells = [_cell(fit, scale, interval == "Laplace", natural) for fit in curve.fits]
                columns[curve.first.model] = cells
            name = scale.kind.natural if natural else scale.kind.effect
            tables.append(Table(f"{name.capitalize()} ({level} {interval} interval)", columns))
    flagged = []
    for curve in curves:
        for flag in dict.fromkeys(flag for fit in curve.fits for flag in fit.flags):
            shares = ", ".join(f"{fit.p:g}" for fit in curve.fits if flag in fit.flags)
            flagged.append(f"Model {curve.first.model} is flagged {flag} at p = {shares}.")
    starred = any(x.startswith("*") for t in tables for c in t.columns.values() for x in c)
    return [*tables, only_if(starred, ["* marks an interval that is not to be trusted."]) + flagged]


def _posterior(curve: Sweep, scale: Scale) -> Table:
    rows = [(fit.posterior_median, fit.posterior_lower, fit.posterior_upper) for fit in curve.fits]
    columns = _grid(curve) | {"theta": [scale.both(*row) for row in rows]}
    if scale.has_natural:
        columns[scale.kind.natural] = [scale.both(*row, natural=True) for row in rows]
    columns["P(other side)"] = probabilities(fit.prob_other_side for fit in curve.fits)
    return Table(
        f"Posterior median ({percent(curve.first.level)} interval), model {curve.first.model}, "
        "default priors",
        columns,
    )


def _coefficients(curve: Sweep) -> Table:
    columns = _grid(curve)
    for k, term in enumerate(curve.first.problem.moderators.terms):
        sizes = [significant(x.coefficients[k]) if x.coefficients else "none" for x in curve.fits]
        columns[f"[{term}]"] = sizes
    return Table(f"Coefficients, model {curve.first.model}", columns)


def assumptions(curves: Sequence[Sweep]) -> list[str]:
    """Return the models, and which studies each takes to be published more often."""
    firsts = [curve.first for curve in curves]
    lines = [line for fit in firsts for line in sentences.model_lines(fit.problem)]
    shared = len({fit.direction for fit in firsts}) == 1
    for curve in curves[:1] if shared else curves:
        fit = curve.first
        said, *more = sentences.assumption(fit.problem, fit.direction, shift_of(curve.fits))
        lines += [said if shared else f"Model {fit.model}. {said}", *more]
    return [
        *dict.fromkeys(lines),
        *only_if(
            firsts[0].problem.options.small_sample,
            ["Profile intervals are widened for a small sample."],
        ),
        "p, the share of studies published, is assumed and not estimated.",
    ]


def results(curves: Sequence[Sweep]) -> list[Table | list[str]]:
    """Return the tables, and the explanation of their flags."""
    scale = scale_of(curves)
    tables = _one_model(curves[0], scale) if len(curves) == 1 else _side_by_side(curves, scale)
    flags = [flag for curve in curves for fit in curve.fits for flag in fit.flags]
    posteriors = [_posterior(curve, scale) for curve in curves if curve.first.problem.options.bayes]
    terms = [_coefficients(curve) for curve in curves if curve.first.problem.moderators]
    return [*tables, *terms, *posteriors, sentences.flag_lines(flags, curves[0].has_profile)]


def summarise_sweeps(curves: Sequence[Sweep]) -> Summary:
    """Return all that is printed for curves on one set of studies and one grid."""
    findings = [sentences.finding_of(curve, len(curves) > 1) for curve in curves if curve.tipping]
    data = describe(curves[0].first.problem.studies)
    return Summary([data + assumptions(curves), *results(curves), findings])
