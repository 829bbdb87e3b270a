"""What each kind of result prints."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from glmm_pb.problem.pose import Problem
from glmm_pb.show.blocks import SYMBOLS, Summary, Table, number, probabilities, significant
from glmm_pb.show.scales import Scale, percent
from glmm_pb.show.text import sentences
from glmm_pb.studies.studies import Studies, decisions, describe
from glmm_pb.support.text import count_of, only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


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
    return (
        {"remarks": [sentences.remarks(x.split()) for x in table["flags"]]} if raised else {}
    ), raised


def _other_side(problem: Problem, finding: str) -> str:
    side = "above" if finding == "negative" else "below"
    return (
        f"P(other side) is the posterior probability that the effect lies {side} the null "
        f"({sentences.null_of(problem)}), against the unadjusted estimate."
    )


def posterior_summary(
    problem: Problem, table: pd.DataFrame, terms: pd.DataFrame, runs: Sequence[Mapping[str, Any]]
) -> Summary:
    """Return what posteriors print, given their rows and problems, and each run's options."""
    options = runs[0]
    scale = Scale(problem.studies, table["upper"] - table["lower"])
    priors = dict.fromkeys(text for run in runs for text in run["priors"].values())
    lines = [
        *describe(problem.studies),
        *sentences.model_lines(problem),
        *sentences.assumption(problem, options["direction"]),
        f"Priors: {'; '.join(priors)}. p is assumed, with logit sd {options['p_tolerance']:g}.",
        f"NUTS: {count_of(options['chains'], 'chain')} of {count_of(options['draws'], 'draw')} "
        f"after {options['tune']:,} tuning steps, seed {options['seed']}.",
    ]
    grid = {"p": _cells(table["p"], "g")}
    shown = problem.rule.slope or problem.rule.anchor
    estimates = {
        **_effects(table, scale, problem.options.level, "θ"),
        "P(other side)": probabilities(table["prob_other_side"]),
        "τ": [scale.plain(tau) for tau in table["tau"]],
        SYMBOLS[shown]: _cells(table[shown], ".2f"),
    }
    diagnostics = {
        "worst R-hat": [number(x, 3) for x in table["r_hat"]],
        "effective size of θ": [number(x, 0) for x in table["ess_theta"]],
        "least effective size": [number(x, 0) for x in table["ess_least"]],
        "divergences": _cells(table["divergences"], "d"),
    }
    sizes = {"p": _cells(terms["p"], "g"), "term": list(terms["term"])}
    sizes |= {name: list(map(significant, terms[name])) for name in ("estimate", "lower", "upper")}
    verdicts = [
        f"Do not trust the run at p = {x.p:g}: {'; '.join(x.problems)}."
        for x in table.itertuples()
        if x.problems
    ]
    return Summary(
        [
            lines,
            Table("Posterior means and equal-tailed intervals", grid | estimates),
            Table("Coefficients", sizes, words=["term"]) if len(terms) else [],
            Table("Diagnostics", grid | diagnostics),
            [
                _other_side(problem, options["finding"]),
                *(verdicts or ["The diagnostics show no problem."]),
            ],
        ]
    )


def comparison_summary(problem: Problem, table: pd.DataFrame, findings: Sequence[str]) -> Summary:
    """Return what a comparison prints, given the side of the null on which each posterior began."""
    scale = Scale(problem.studies, table["upper"] - table["lower"])
    flags, raised = _flags(table)
    columns = {"p": ["any" if pd.isna(p) else f"{p:g}" for p in table["p"]]}
    names = "model", *only_if(set(table["rule"]) != {"probit"}, ["rule"]), "direction", "method"
    columns |= {name: list(table[name]) for name in names}
    columns |= _effects(table, scale, problem.options.level, "θ")
    notes = sentences.flag_lines(raised, "profile" in set(table["method"]))
    if findings:
        columns["P(other side)"] = probabilities(table["prob_other_side"])
        notes += [_other_side(problem, finding) for finding in dict.fromkeys(findings)]
    return Summary([Table("", columns | flags), notes, decisions(problem.studies)])


def heckman_summary(problem: Problem, table: pd.DataFrame) -> Summary:
    """Return what Copas-Heckman fits print."""
    scale = Scale(problem.studies, table["upper"] - table["lower"])
    flags, raised = _flags(table)
    assumed = (
        "Copas-Heckman selection: a study like the smallest is published with the least chance, "
        f"and one like the largest with probability {table['p_max'][0]:g}. Both are assumed. ρ "
        "is the correlation of a study's true effect with its being published."
    )
    columns = {
        "least chance": _cells(table["p_min"], "g"),
        "unpublished": _cells(table["unpublished"], ".1f"),
        **_effects(table, scale, problem.options.level, "θ"),
        "τ": [scale.plain(tau) for tau in table["tau"]],
        "ρ": [number(rho) for rho in table["rho"]],
    }
    lines = [*decisions(problem.studies), *sentences.model_lines(problem), assumed]
    return Summary([lines, Table("", columns | flags), sentences.flag_lines(raised, None)])


def bound_summary(fit: Fit, table: pd.DataFrame) -> Summary:
    """Return what the worst-case bound prints."""
    scale = Scale(fit.problem.studies, [fit.upper - fit.lower])
    ranges = list(zip(table["theta_lowest"], table["theta_highest"], strict=True))
    columns = {
        "p": _cells(table["p"], "g"),
        "unpublished": _cells(table["unpublished"], ".1f"),
        "largest bias": [scale.plain(x) for x in table["bound"]],
        "range of θ": [scale.interval(*x) for x in ranges],
    }
    if scale.has_natural:
        columns[scale.kind.natural] = [scale.interval(*x, natural=True) for x in ranges]
    line = (
        f"Copas-Jackson bound around the normal model's estimate, {scale.plain(fit.theta)}. The "
        "ranges hold point estimates, and are not confidence intervals."
    )
    return Summary([[line], Table("", columns), decisions(fit.studies)])


def funnel_summary(name: str, caveat: str, t: float, df: int, p_value: float) -> Summary:
    """Return what a funnel test prints."""
    lines = [f"{name}: t = {t:.2f} on {df} df, P = {significant(p_value, 2)}.", caveat]
    if df + 2 < 10:
        lines.append(
            f"Caution: it rests on {df + 2} studies. A funnel test is not advised with fewer than "
            "ten."
        )
    return Summary([lines])


def filled_summary(
    studies: Studies, filled: int, side: str, numbers: tuple[float, float, float], level: float
) -> Summary:
    """Return what trim and fill prints, given its estimate and limits."""
    scale = Scale(studies, [numbers[2] - numbers[1]])
    natural = only_if(
        scale.has_natural, f", {scale.kind.natural} {scale.both(*numbers, natural=True)}"
    )
    line = (
        f"Trim and fill adds {count_of(filled, 'study')} on the {side}. Under the "
        f"normal model, θ ({percent(level)} interval) is then "
        f"{scale.both(*numbers)}{natural}."
    )
    return Summary([[line], decisions(studies)])


def simulation_summary(table: pd.DataFrame, seed: int) -> Summary:
    """Return what a simulation prints."""
    forms = {"experiment": "s", "theta": "g", "tau": "g", "studies": "d", "method": "s"}
    if set(table["rule"]) | set(table["fitted_rule"]) != {"probit"}:
        forms |= {"rule": "s", "fitted_rule": "s"}
    forms |= dict.fromkeys(("mean", "sd", "coverage", "profile_coverage", "tau_mean"), ".3f")
    forms |= dict.fromkeys(("flagged", "no_interval", "failed"), "d")
    errors = table[["coverage_mcse", "profile_coverage_mcse"]].max(axis=None)
    lines = [
        f"{count_of(table['replicates'].max(), 'replicate')} in each cell, seed {seed}.",
        "coverage is that of the 95% Laplace interval. A missing interval counts as a miss.",
        f"Monte Carlo errors are at most {table['mean_mcse'].max():.3f} for a mean and "
        f"{errors:.3f} for a coverage. The full table has each one, event rates and more on tau.",
    ]
    return Summary([Table("", {name: _cells(table[name], f) for name, f in forms.items()}), lines])
