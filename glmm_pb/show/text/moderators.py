"""Moderators and subgroups in words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from glmm_pb.problem.flags import FLAGS
from glmm_pb.problem.levels import widest_so_far
from glmm_pb.problem.pose import Problem, cautions
from glmm_pb.show.blocks import Summary, Table, significant
from glmm_pb.show.scales import Scale, percent, share
from glmm_pb.show.text.answer import factor_text, sampler_line, share_columns
from glmm_pb.show.text.direction import favoured
from glmm_pb.show.text.published import read_as, title_line
from glmm_pb.show.text.sentences import model_choices
from glmm_pb.show.text.verdict import SOURCE, five_percent, tipping
from glmm_pb.support.text import count_of, listing, only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.subgroups import Subgroups
    from glmm_pb.inference.likelihood.coefficients import Coefficient
    from glmm_pb.inference.likelihood.tipping import TippingPoint


def p_text(p_value: float) -> str:
    """Format a P value. One just under 0.05 never reads as 0.05."""
    if math.isnan(p_value):
        return "no P value"
    figures = 3 if significant(p_value, 2) in ("0.050", "0.010", "0.10") else 2
    return "P < 0.001" if p_value < 0.001 else f"P = {significant(p_value, figures)}"


def _size(problem: Problem, estimate: float, low: float, high: float) -> str:
    numbers = [estimate, low, high]
    width = high - low
    figures = 3 if not 0 < width < 0.1 else 2 - math.floor(math.log10(width))
    if not problem.scale.is_plain:
        numbers = [math.inf if x > 700 else math.exp(x) for x in numbers]
    size, lower, upper = (significant(x, 3 if problem.scale.is_plain else figures) for x in numbers)
    limits = f"({lower} to {upper})".replace("inf", "infinity")
    return f"{size if math.isfinite(estimate) else 'no finite estimate'} {limits}"


def _change(problem: Problem) -> str:
    thing = "odds" if problem.scale.is_share else problem.scale.natural
    return f"change in the {thing}" if problem.scale.is_plain else f"factor on the {thing}"


def adjusted_terms(answer: Answer) -> Table | list[str]:
    """Return what each moderator does to the effect, adjusted for bias."""
    problem = answer.problem
    sizes = [_size(problem, x["estimate"], x["lower"], x["upper"]) for x in answer.terms]
    columns = {
        "moderator": list(problem.moderators.meanings),
        f"{_change(problem)} ({percent(problem.options.level)} credible)": sizes,
    }
    return Table("", columns, words=list(columns)) if sizes else []


def coefficient_table(problem: Problem, found: Sequence[tuple[Coefficient, TippingPoint]]) -> Table:
    """Return what each moderator does to the effect, and how many missing studies would undo it."""
    columns = {
        "moderator": list(problem.moderators.meanings),
        f"{_change(problem)} ({percent(problem.options.level)} CI)": [
            _size(problem, x.estimate, x.lower, x.upper) for x, _ in found
        ],
        "in the sensitivity analysis, the interval": [tipping(point) for _, point in found],
    }
    p = found[0][0].p
    return Table(only_if(p < 1, f"If {share(p)} were published"), columns, words=list(columns))


def difference_test(grouped: Subgroups, row: int) -> str:
    """Return the test of a difference between the subgroups, at one p."""
    freedom = len(grouped.problem.moderators) - 1
    return f"χ² = {grouped.chi_squared[row]:.2f} on {freedom} df, {p_text(grouped.p_values[row])}"


def _conclusion(grouped: Subgroups) -> list[str]:
    problem = grouped.problem
    grid = problem.grid
    differ = [p_value < 1 - problem.options.level for p_value in grouped.p_values]
    top = grid.index(max(grid))
    opening = "As published" if grid[top] == 1 else f"If {share(grid[top])} were published"
    result = "differ" if differ[top] else "do not clearly differ"
    lines = [
        f"{opening}, the {len(problem.moderators)} subgroups of {problem.moderators.columns[0]} "
        f"{result} ({difference_test(grouped, top)})."
    ]
    if changed := [share(p) for p, x in zip(grid, differ, strict=True) if x != differ[top]]:
        lines.append(f"That changes at {listing(changed)} published.")
    elif len(grid) > 1:
        lines.append(f"That holds at every share tried, down to {share(min(grid))} published.")
    return [" ".join(lines)]


def _adjusted(grouped: Subgroups, scale: Scale) -> list[Table | list[str]]:
    """Return each subgroup's estimate adjusted for bias, and the evidence of any."""
    answer = grouped.answer
    if answer is None or answer.sampling is None:
        return []
    name = f"{scale.name}, adjusted for bias ({percent(answer.problem.options.level)} credible)"
    columns = {
        "subgroup": list(grouped.problem.moderators.terms),
        name: [scale.with_limits(*row) for row in grouped.adjusted_numbers],
    }
    evidence = (
        "Beyond the subgroups' differences, the Bayes factor for bias is "
        f"{factor_text(answer.bayes_factor)}."
    )
    return [
        Table("", columns, words=list(columns)),
        [f"{evidence} {sampler_line(answer.sampling)}"],
    ]


def subgroups_summary(grouped: Subgroups) -> Summary:
    """Return what `Subgroups` prints."""
    problem = grouped.problem
    grid = problem.grid
    scale = Scale(problem.studies, [x.upper - x.lower for row in grouped.effects for x in row])
    columns = share_columns(grid, list(map(problem.unpublished, grid)))
    counts = problem.moderators.matrix.sum(axis=0)
    for k, term in enumerate(problem.moderators.terms):
        effects = [row[k] for row in grouped.effects]
        both = effects + [row[k] for row in grouped.hidden]
        limits = widest_so_far((x.p, x.lower, x.upper) for x in both)
        cells = [scale.with_limits(x.estimate, *limits[x.p]) for x in effects]
        columns[f"{term} ({count_of(int(counts[k]), 'study')})"] = cells
    columns["difference"] = list(map(p_text, grouped.p_values))
    title = f"{scale.name.capitalize()} ({percent(problem.options.level)} CI)"
    flags = {flag for row in grouped.effects for x in row for flag in x.flags}
    shared = "one selection" if problem.holds_tau else "their heterogeneity and one selection"
    lines = [
        f"The subgroups share {shared}, in which {favoured(problem, grouped.direction)}."
        + only_if(grouped.hidden, " The intervals also cover selection that hides the harm."),
        *five_percent(problem),
        f"The rows below 100% are the sensitivity analysis ({SOURCE}), in which the share "
        "published is assumed. Read their intervals, each of which holds for that share or more.",
        *(
            f"In some rows {FLAGS[flag].meaning}."
            for flag in ("no_finite_estimate", "no_omega", "poor_fit", "not_converged")
            if flag in flags
        ),
        *model_choices(problem),
        *cautions(problem),
    ]
    table = Table(title, columns, words=list(columns)[2:])
    return Summary(
        [
            title_line(problem),
            _conclusion(grouped),
            *_adjusted(grouped, scale),
            table,
            lines,
            read_as(problem.studies),
        ]
    )
