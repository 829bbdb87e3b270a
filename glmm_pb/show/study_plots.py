"""Plots of the studies themselves: forest, funnel and selection function."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from glmm_pb.problem.families import empirical, has_zero_cell
from glmm_pb.problem.flags import DISTRUSTED
from glmm_pb.problem.levels import quantile
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Estimate
from glmm_pb.show.canvas import COLOURS, GREY, axes_for, clip, effect_axis, fonts_for, legend_below
from glmm_pb.show.scales import Scale, percent
from glmm_pb.show.sentences import null_of
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import printable

# Beyond this many rows a forest plot stops growing, and labels only some.
_MOST_ROWS = 150


def forest_height(rows: int) -> float:
    """Return the height in inches of a forest plot."""
    return 1.3 + 0.2 * min(rows, _MOST_ROWS)


def _pooled(fit: Estimate) -> tuple[str, float, float, float]:
    if np.isnan(fit.profile_lower):
        doubt = ", doubtful" * any(flag in DISTRUSTED for flag in fit.flags)
        return f"{fit.model}, p = {fit.p:g} (Laplace{doubt})", fit.theta, fit.lower, fit.upper
    return f"{fit.model}, p = {fit.p:g} (profile)", fit.theta, fit.profile_lower, fit.profile_upper


def draw_forest(problem: Problem, fits: Sequence[Estimate], ax: Any) -> Any:
    """Draw each study's estimate and interval, above any pooled fits."""
    studies, level = problem.studies, problem.options.level
    (estimate, se), count = empirical(studies), len(studies)
    half = quantile(level) * se
    rows = [*zip(studies.labels, estimate, estimate - half, estimate + half, strict=True)]
    rows += map(_pooled, fits)
    labels, *numbers = zip(*rows, strict=True)
    ax, y = axes_for(ax, forest_height(len(rows))), np.arange(len(rows)) + 0.0
    y[count:] += 0.6
    ends = effect_axis(
        ax, "x", studies.kind, [*np.ravel(numbers), *[problem.null] * problem.has_null]
    )
    centre, lower, upper = (clip(x, ends) for x in numbers)
    ax.hlines(y, lower, upper, color=[GREY] * count + [COLOURS[1]] * len(fits), lw=1.1)
    faces = np.where(has_zero_cell(studies), "white", COLOURS[0])
    sizes = 10 + 50 * (se.min() / se) ** 2
    ax.scatter(estimate, y[:count], sizes, faces, marker="s", edgecolors=COLOURS[0], zorder=3)
    ax.plot(centre[count:], y[count:], "D", color=COLOURS[1])
    ax.axvline(problem.null, color="black", lw=0.8)

    shown = [*range(0, count, -(-count // _MOST_ROWS)), *range(count, len(rows))]
    names = [printable(labels[k]) for k in shown]
    names = [name if len(name) <= 36 else name[:35] + "…" for name in names]
    style = {"parse_math": False, "usetex": False, "size": 8, "family": fonts_for("".join(names))}
    ax.set_yticks(y[shown], names, **style)
    scale, right = Scale(studies, 2 * half), ax.secondary_yaxis("right")
    right.set_yticks(y[shown], [scale.both(*rows[k][1:], natural=True) for k in shown], size=8)
    for side, name in ((ax, "left"), (right, "right")):
        side.tick_params(axis="y", length=0)
        side.spines[name].set_visible(False)
    note = "\nOpen markers: 0.5 added for a zero cell" * bool(has_zero_cell(studies).any())
    ax.set(ylim=(y[-1] + 0.8, -0.8), xlabel=f"{ax.get_xlabel()} ({percent(level)} interval){note}")
    return ax


def draw_funnel(
    problem: Problem, filled: tuple[float, Sequence[float], Sequence[float]] | None, ax: Any
) -> Any:
    """Draw the funnel. `filled` is trim and fill's estimate, and its added estimates and errors."""
    ax, (estimate, se) = axes_for(ax), empirical(problem.studies)
    bottom, values = 1.08 * se.max(), [*estimate, *(filled[1] if filled else ())]
    if problem.has_null:
        bands = [
            (0.01, "0.80", "0.01 < P < 0.05"),
            (0.05, "0.91", "0.05 < P < 0.1"),
            (0.1, "1", None),
        ]
        for size, shade, name in bands:
            reach = quantile(1 - size) * bottom * np.array([-1, 0, 1])
            ax.fill(problem.null + reach, [bottom, 0, bottom], color=shade, lw=0, label=name)
            values += [*(problem.null + reach)]
    effect_axis(ax, "x", problem.studies.kind, values)
    size = 6 if len(se) <= 40 else 4
    ax.plot(estimate, se, "o", color=COLOURS[0], mec="white", mew=0.4, ms=size, label="Published")
    if filled is not None:
        if filled[1]:
            ax.plot(*filled[1:], "D", color=COLOURS[1], mfc="none", ms=size - 1, label="Filled")
        ax.axvline(filled[0], color=COLOURS[1], ls="--", lw=1, label="Estimate after filling")
    ax.set(ylim=(bottom, 0), ylabel="Standard error")
    legend_below(ax)
    return ax


def draw_selection(fit: Estimate, ax: Any) -> Any:
    """Draw the fitted chance of publication against t."""
    if np.isnan(fit.alpha):
        raise InputError("This fit has no selection function. Give a finite fit at a p below 1.")
    ax, (estimate, se) = axes_for(ax), empirical(fit.studies)
    t = (estimate - fit.null) / se
    grid = np.linspace(t.min() - 2, t.max() + 2, 800)
    name = f"Fitted at p = {fit.p:g}: α = {fit.alpha:.2f}, β = {fit.beta:.2f}"
    ax.plot(grid, ndtr(fit.alpha + fit.beta * grid), color=GREY, label=name)
    chances = ndtr(fit.alpha + fit.beta * t)
    ax.plot(t, chances, "o", color=COLOURS[0], mec="white", mew=0.4, label="Published studies")
    ax.set(ylim=(-0.03, 1.03), ylabel="Probability of publication")
    ax.set_xlabel(f"t statistic, testing {null_of(fit._problem)}")
    legend_below(ax)
    return ax
