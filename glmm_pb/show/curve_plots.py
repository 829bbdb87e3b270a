"""Plots of estimates: along p, between methods, and the profile likelihood."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmm_pb.problem.levels import quantile
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Estimate, Sweep, table_of
from glmm_pb.show.canvas import COLOURS, GREY, MARKERS, axes_for, clip, effect_axis, legend_below
from glmm_pb.show.scales import percent
from glmm_pb.show.sentences import INTERVAL_NAMES
from glmm_pb.support.arrays import Array

_P_LABEL = "Assumed share of studies published, p"
_LIMITS = ["theta", "lower", "upper", "profile_lower", "profile_upper"]


def _draw_curve(ax: Any, curve: Sweep, k: int, name: str, ends: tuple[float, float]) -> None:
    table, colour = table_of(curve.fits).sort_values("p"), COLOURS[k % len(COLOURS)]
    p, (theta, lower, upper, *profile) = table["p"], (clip(table[x], ends) for x in _LIMITS)
    ax.plot(p, theta, marker=MARKERS[k % len(MARKERS)], ms=4, color=colour, label=name, zorder=3)
    # An edge, so that a curve of one point still shows its interval.
    ax.fill_between(p, lower, upper, color=colour, alpha=0.14, lw=4 * (len(p) == 1))
    for limit in profile:
        ax.plot(p, limit, "--", marker="_" * (len(p) == 1), color=colour, lw=1.1)
    flagged = (table["flags"] != "").to_numpy()
    ax.plot(p[flagged], theta[flagged], "x", color="black", ms=8, zorder=4)


def _mark_tipping_points(ax: Any, curves: Sequence[Sweep], low: float, high: float) -> None:
    shapes, marked = {"laplace": "v", "profile": "^"}, set()
    for k, curve in enumerate(curves):
        for point in curve.tipping:
            if point.p is not None and low <= point.p <= high:
                colour, name = COLOURS[k % len(COLOURS)], INTERVAL_NAMES[point.interval]
                style = {"marker": shapes[point.interval], "ms": 9, "mec": "black", "ls": ""}
                ax.plot(point.p, curve.fits[0].null, mfc=colour, zorder=5, **style)
                if name not in marked:
                    value = f": p = {point.p:.2f}" * (len(curves) == 1)
                    face = colour if len(curves) == 1 else "white"
                    ax.plot(
                        [], [], mfc=face, label=f"{name.capitalize()} tipping point{value}", **style
                    )
                marked.add(name)


def draw_sensitivity(curves: Sequence[Sweep], ax: Any) -> Any:
    """Draw each curve's estimate and intervals against p."""
    fits = [fit for curve in curves for fit in curve.fits]
    ax, first = axes_for(ax, 5.0), fits[0]
    values = [getattr(fit, name) for fit in fits for name in _LIMITS]
    ends = effect_axis(ax, "y", first.studies.kind, values + [first.null] * first._problem.has_null)
    for k, curve in enumerate(curves):
        fit, mixed = curve.fits[0], len({fit.direction for fit in fits}) > 1
        _draw_curve(ax, curve, k, f"Estimate, {fit.model}" + f", {fit.direction}" * mixed, ends)
    # Legend entries that stand for every curve.
    colour, level = COLOURS[0] if len(curves) == 1 else GREY, percent(first.level)
    ax.fill_between([], [], [], color=colour, alpha=0.2, lw=0, label=f"{level} Laplace interval")
    if any(curve.has_profile for curve in curves):
        ax.plot([], [], "--", color=colour, lw=1.1, label=f"{level} profile interval")
    if any(fit.flags for fit in fits):
        ax.plot([], [], "x", color="black", label="Flagged fit")
    if ends[0] < first.null < ends[1]:
        ax.axhline(first.null, color="black", lw=0.8, label="Null")
    if not np.isfinite([fit.theta for fit in fits]).any():
        ax.text(0.5, 0.5, "No finite estimate", ha="center", transform=ax.transAxes)

    grid = sorted({fit.p for fit in fits})
    _mark_tipping_points(ax, curves, grid[0], grid[-1])
    ax.set(xlim=(grid[-1] + 0.03, grid[0] - 0.03), xlabel=_P_LABEL)
    ticks = [p for p in ax.get_xticks() if grid[0] - 1e-9 <= p <= grid[-1] + 1e-9]
    ticks = grid if len(grid) <= 10 and np.all(np.diff(grid) > 0.06 * np.ptp(grid)) else ticks
    ax.set_xticks(ticks)
    top = ax.secondary_xaxis("top")
    top.set_xticks(ticks, [f"{len(first.studies) * (1 - p) / p:,.0f}".lstrip("-") for p in ticks])
    top.set_xlabel("Unpublished studies")
    legend_below(ax)
    return ax


def draw_comparison(problem: Problem, table: pd.DataFrame, ax: Any) -> Any:
    """Draw `Comparison.plot`."""
    ax = axes_for(ax)
    values = [
        *table[_LIMITS[:3]].to_numpy().ravel(),
        *[problem.null] * problem.has_null,
    ]
    ends = effect_axis(ax, "y", problem.studies.kind, values)
    grid = list(dict.fromkeys(table["p"]))
    keys = ["method", *(name for name in ("model", "direction") if table[name].nunique() > 1)]
    # Two posteriors that differ only in their priors must not hide each other.
    repeat = table.groupby([*keys, "p"]).cumcount().map(lambda k: f"no. {k + 1}" * (k > 0))
    groups = list(table.groupby([*keys, repeat], sort=False))
    for k, (key, rows) in enumerate(groups):
        x = rows["p"].map(grid.index) + 0.6 * ((k + 0.5) / len(groups) - 0.5)
        colour, name = COLOURS[k % len(COLOURS)], ", ".join(filter(None, key)).capitalize()
        ax.vlines(x, clip(rows["lower"], ends), clip(rows["upper"], ends), color=colour)
        ax.plot(x, rows["theta"], MARKERS[k % len(MARKERS)], color=colour, label=name)
        for at, share in zip(x, rows["prob_other_side"], strict=True):
            if not np.isnan(share):
                where = {"transform": ax.get_xaxis_transform(), "ha": "center", "size": "small"}
                ax.text(at, 1.01, f"{share:.2f}" if share >= 0.005 else "<0.01", **where)
        flagged = rows["flags"] != ""
        ax.plot(x[flagged], rows["theta"][flagged], "x", color="black", ms=9)
    if (table["flags"] != "").any():
        ax.plot([], [], "x", color="black", label="Flagged")
    if table["prob_other_side"].notna().any():
        ax.set_title("Posterior probability of the null's other side", size="small", pad=18)
    ax.axhline(problem.null, color="black", lw=0.8)
    ax.set_xticks(range(len(grid)), [f"{p:g}" for p in grid])
    ax.set(xlim=(-0.5, len(grid) - 0.5), xlabel=_P_LABEL)
    ax.set_ylabel(f"{ax.get_ylabel()}, with {percent(problem.options.level)} interval")
    legend_below(ax, 4)
    return ax


def draw_profile(fit: Estimate, theta: Array, loglik: Array, ax: Any) -> Any:
    """Draw the profile log-likelihood, given its values along theta."""
    ax, drop = axes_for(ax), 0.5 * quantile(fit.level) ** 2
    effect_axis(ax, "x", fit.studies.kind, theta)
    ax.plot(theta, loglik - fit.loglik, color=COLOURS[0], label="Profile")
    if np.isfinite(fit.se_theta):
        fine = fit.theta + fit.se_theta * np.linspace(-6, 6, 200)
        parabola = -0.5 * ((fine - fit.theta) / fit.se_theta) ** 2
        ax.plot(fine, parabola, "--", color=COLOURS[1], label="Laplace approximation")
    ax.axhline(-drop, color=GREY, ls=":", label=f"{percent(fit.level)} cut-off")
    if theta[0] < fit.null < theta[-1]:
        ax.axvline(fit.null, color="black", lw=0.8, label="Null")
    ax.set(
        ylim=(-2.5 * drop, 0.15 * drop), ylabel=f"Log-likelihood less its maximum, p = {fit.p:g}"
    )
    legend_below(ax, 4)
    return ax
