"""Plots of the studies themselves: forest, funnel and selection function."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from glmm_pb.data.read import Source, read_studies
from glmm_pb.data.studies import require_same
from glmm_pb.errors import InputError
from glmm_pb.families import empirical, has_zero_cell
from glmm_pb.flags import DISTRUSTED
from glmm_pb.inference.companions.funnel import TrimAndFill
from glmm_pb.inference.laplace import quantile
from glmm_pb.inference.results import Fit
from glmm_pb.options import check_level
from glmm_pb.problem import pose
from glmm_pb.show.canvas import COLOURS, GREY, axes_for, clip, effect_axis, fonts_for, legend_below
from glmm_pb.show.curve_plots import require_fit
from glmm_pb.show.scales import Scale, percent
from glmm_pb.show.sentences import null_of
from glmm_pb.text import printable

# Beyond this many rows a forest plot stops growing, and labels only some.
_MOST_ROWS = 150


def forest_height(rows: int) -> float:
    """Return the height in inches of a forest plot."""
    return 1.3 + 0.2 * min(rows, _MOST_ROWS)


def _pooled(fit: Fit) -> tuple[str, float, float, float]:
    if np.isnan(fit.profile_lower):
        doubt = ", doubtful" * any(flag in DISTRUSTED for flag in fit.flags)
        return f"{fit.model}, p = {fit.p:g} (Laplace{doubt})", fit.theta, fit.lower, fit.upper
    return f"{fit.model}, p = {fit.p:g} (profile)", fit.theta, fit.profile_lower, fit.profile_upper


def plot_forest(studies: Source, *fits: Fit, level: float | None = None, ax: Any = None) -> Any:
    """Plot each study's estimate and interval, above any pooled fits.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies. Open markers show those with 0.5 added for a zero cell.
    *fits : Fit
        Fits to these studies, drawn with their profile intervals if they have them.
    level : float, optional
        The confidence level. The default is that of the fits, or 0.95.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure, as tall as the studies need.

    Returns
    -------
    matplotlib.axes.Axes
    """
    studies = read_studies(studies)
    problem = pose(studies, None, None, "exact")
    for fit in fits:
        require_fit(fit, "plot_forest")
        require_same([studies, fit.studies])
    levels = {fit.level for fit in fits} | ({check_level(level)} if level is not None else set())
    if len(levels) > 1:
        raise InputError(f"The levels {sorted(levels)} differ. Use one for the whole plot.")
    level, problem = min(levels, default=0.95), fits[0]._problem if fits else problem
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


def plot_funnel(
    studies: Source, *, filled: TrimAndFill | None = None, null: float | None = None, ax: Any = None
) -> Any:
    """Plot each study's estimate against its standard error, over contours of significance.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    filled : TrimAndFill, optional
        The result of `trim_and_fill`, whose added studies are drawn as open markers.
    null : float, optional
        The value of θ at the centre of the contours. One-group data have none without it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    problem = pose(studies, None, null, "exact")
    if filled is not None:
        if not isinstance(filled, TrimAndFill):
            raise InputError("filled takes the result of trim_and_fill(studies).")
        require_same([problem.studies, filled.studies])
    ax, (estimate, se) = axes_for(ax), empirical(problem.studies)
    bottom, values = 1.08 * se.max(), [*estimate, *(filled.filled_estimates if filled else ())]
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
        if filled.filled:
            added = filled.filled_estimates, filled.filled_se
            ax.plot(*added, "D", color=COLOURS[1], mfc="none", ms=size - 1, label="Filled")
        ax.axvline(filled.theta, color=COLOURS[1], ls="--", lw=1, label="Estimate after filling")
    ax.set(ylim=(bottom, 0), ylabel="Standard error")
    legend_below(ax)
    return ax


def plot_selection(fit: Fit, *, ax: Any = None) -> Any:
    """Plot the fitted chance of publication against t, with the published studies on it.

    Parameters
    ----------
    fit : Fit
        A fit with a finite estimate, at a p below 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_fit(fit, "plot_selection")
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
