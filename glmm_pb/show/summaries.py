"""What each kind of result prints."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd

from glmm_pb.data.studies import describe
from glmm_pb.inference.results import Curve
from glmm_pb.show import sentences
from glmm_pb.show.blocks import Summary, Table, number, significant
from glmm_pb.show.fit_tables import summarise_curves
from glmm_pb.show.scales import Scale, percent
from glmm_pb.text import count_of


def _cells(values: Iterable[Any], form: str) -> list[str]:
    return ["" if pd.isna(value) else format(value, form) for value in values]


def _effects(table: pd.DataFrame, scale: Scale, level: float, name: str) -> dict[str, list[str]]:
    rows = list(zip(table["theta"], table["lower"], table["upper"], strict=True))
    columns = {f"{name} ({percent(level)} interval)": [scale.both(*row) for row in rows]}
    if scale.has_natural:
        columns[scale.kind.natural] = [scale.both(*row, natural=True) for row in rows]
    return columns


def _flags(table: pd.DataFrame) -> tuple[dict[str, list[str]], list[str]]:
    raised = " ".join(table["flags"]).split()
    return ({"flags": list(table["flags"])} if raised else {}), raised


def _other_side(result: Any) -> str:
    side = "above" if result._options["finding"] == "negative" else "below"
    return (
        f"P(other side) is the posterior probability that the effect lies {side} the null "
        f"({sentences.null_of(result._problem)}), against the unadjusted estimate."
    )


def _probabilities(values: Iterable[float]) -> list[str]:
    # A few thousand draws cannot show that a probability is 0 or 1.
    ends = {"0.000": "<0.001", "1.000": ">0.999"}
    return [ends.get(cell, cell) for cell in _cells(values, ".3f")]


def _posteriors(posteriors: Sequence[Any]) -> Summary:
    first, table = posteriors[0], pd.concat([posterior.table for posterior in posteriors])
    options, scale = first._options, Scale(first.studies, table["upper"] - table["lower"])
    priors = dict.fromkeys(text for x in posteriors for text in x._options["priors"].values())
    lines = [
        *describe(first.studies),
        *sentences.model_lines(first._problem),
        *sentences.assumption(first._problem, first.direction),
        f"Priors: {'; '.join(priors)}. p is assumed, with logit sd {options['p_tolerance']:g}.",
        f"NUTS: {count_of(options['chains'], 'chain')} of {count_of(options['draws'], 'draw')} "
        f"after {options['tune']:,} tuning steps, seed {options['seed']}.",
    ]
    grid = {"p": _cells(table["p"], "g")}
    estimates = {
        **_effects(table, scale, first.level, "theta"),
        "P(other side)": _probabilities(table["prob_other_side"]),
        "tau": [scale.plain(tau) for tau in table["tau"]],
        "beta": _cells(table["beta"], ".2f"),
    }
    diagnostics = {
        "worst R-hat": [number(x, 3) for x in table["r_hat"]],
        "effective size of theta": [number(x, 0) for x in table["ess_theta"]],
        "least effective size": [number(x, 0) for x in table["ess_least"]],
        "divergences": _cells(table["divergences"], "d"),
    }
    verdicts = [
        f"Do not trust the run at p = {x.p:g}: {'; '.join(x.problems)}."
        for x in posteriors
        if x.problems
    ]
    return Summary(
        [
            lines,
            Table("Posterior means and equal-tailed intervals", grid | estimates),
            Table("Diagnostics", grid | diagnostics),
            [_other_side(first), *(verdicts or ["The diagnostics show no problem."])],
        ]
    )


def _comparison(comparison: Any) -> Summary:
    first, table = comparison.results[0], comparison.table
    scale, (flags, raised) = Scale(first.studies, table["upper"] - table["lower"]), _flags(table)
    columns = {"p": _cells(table["p"], "g")}
    columns |= {name: list(table[name]) for name in ("model", "direction", "method")}
    columns |= _effects(table, scale, first.level, "theta")
    notes = sentences.flag_lines(raised, "profile" in set(table["method"]))
    if posteriors := [result for result in comparison.results if hasattr(result, "idata")]:
        columns["P(other side)"] = _probabilities(table["prob_other_side"])
        notes += list(dict.fromkeys(map(_other_side, posteriors)))
        notes += ["untrusted: The sampler's diagnostics failed."] * ("untrusted" in raised)
    return Summary([Table("", columns | flags), notes])


def _heckman(curve: Any) -> Summary:
    table, problem = curve.table, curve._problem
    scale, (flags, raised) = Scale(problem.studies, table["upper"] - table["lower"]), _flags(table)
    assumed = (
        "Copas-Heckman selection: a study like the smallest is published with probability p_min, "
        f"and one like the largest with probability {table['p_max'][0]:g}. Both are assumed. rho "
        "is the correlation of a study's true effect with its being published."
    )
    columns = {
        "p_min": _cells(table["p_min"], "g"),
        "unpublished": _cells(table["unpublished"], ".1f"),
        **_effects(table, scale, curve.level, "theta"),
        "tau": [scale.plain(tau) for tau in table["tau"]],
        "rho": [number(rho) for rho in table["rho"]],
    }
    lines = [*sentences.model_lines(problem), assumed]
    return Summary([lines, Table("", columns | flags), sentences.flag_lines(raised, None)])


def _bound(bound: Any) -> Summary:
    table, fit = bound.table, bound.fit
    scale = Scale(fit.studies, [fit.upper - fit.lower])
    ranges = list(zip(table["theta_lowest"], table["theta_highest"], strict=True))
    columns = {
        "p": _cells(table["p"], "g"),
        "unpublished": _cells(table["unpublished"], ".1f"),
        "largest bias": [scale.plain(x) for x in table["bound"]],
        "range of theta": [scale.interval(*x) for x in ranges],
    }
    if scale.has_natural:
        columns[scale.kind.natural] = [scale.interval(*x, natural=True) for x in ranges]
    line = (
        f"Copas-Jackson bound around the normal model's estimate, {scale.plain(fit.theta)}. The "
        "ranges hold point estimates, and are not confidence intervals."
    )
    return Summary([[line], Table("", columns)])


def _egger(test: Any) -> Summary:
    line = f"Egger's test: t = {test.t:.2f} on {test.df} df, P = {significant(test.p_value, 2)}."
    caution = (
        "It has little power with few studies, and with rare events it can reject without bias."
    )
    return Summary([[line, caution]])


def _trim_and_fill(result: Any) -> Summary:
    scale = Scale(result.studies, [result.upper - result.lower])
    numbers = result.theta, result.lower, result.upper
    natural = f", {scale.kind.natural} {scale.both(*numbers, natural=True)}" * scale.has_natural
    line = (
        f"Trim and fill adds {count_of(result.filled, 'study')} on the {result.side}. Under the "
        f"normal model, theta ({percent(result.level)} interval) is then "
        f"{scale.both(*numbers)}{natural}."
    )
    return Summary([[line]])


def _simulation(simulation: Any) -> Summary:
    table = simulation.table
    forms = {"experiment": "s", "theta": "g", "tau": "g", "studies": "d", "method": "s"}
    forms |= dict.fromkeys(("mean", "sd", "coverage", "profile_coverage", "tau_mean"), ".3f")
    forms |= dict.fromkeys(("flagged", "no_interval", "failed"), "d")
    errors = table[["coverage_mcse", "profile_coverage_mcse"]].max(axis=None)
    lines = [
        f"{count_of(table['replicates'].max(), 'replicate')} in each cell, seed {simulation.seed}.",
        "coverage is that of the 95% Laplace interval. A missing interval counts as a miss.",
        f"Monte Carlo errors are at most {table['mean_mcse'].max():.3f} for a mean and "
        f"{errors:.3f} for a coverage. The full table has each one, event rates and more on tau.",
    ]
    return Summary([Table("", {name: _cells(table[name], f) for name, f in forms.items()}), lines])


# By name, so that printing a curve does not import the sampler's modules.
_SUMMARIES: dict[str, Callable[[Any], Summary]] = {
    "Fit": lambda fit: summarise_curves([Curve((fit,))], with_finding=False),
    "Curve": lambda curve: summarise_curves([curve]),
    "Posterior": lambda posterior: _posteriors([posterior]),
    "PosteriorCurve": lambda curve: _posteriors(curve.posteriors),
    "Comparison": _comparison,
    "HeckmanCurve": _heckman,
    "WorstCaseBound": _bound,
    "EggerTest": _egger,
    "TrimAndFill": _trim_and_fill,
    "Simulation": _simulation,
}


def summary_of(result: Any) -> Summary:
    """Return what a result prints."""
    return _SUMMARIES[type(result).__name__](result)
