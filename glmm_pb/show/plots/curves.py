"""Plots for a statistician: intervals by several methods, and the profile likelihood."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmm_pb.problem.levels import quantile
from glmm_pb.problem.pose import Problem
from glmm_pb.show.plots.canvas import (
    COLOURS,
    GREY,
    MARKERS,
    axes_for,
    clip,
    effect_axis,
    legend_below,
)
from glmm_pb.show.scales import percent
from glmm_pb.support.arrays import Array
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


def draw_comparison(problem: Problem, table: pd.DataFrame, ax: Any) -> Any:
    """Draw `Comparison.plot`."""
    ax = axes_for(ax)
    values = [
        *table[["theta", "lower", "upper"]].to_numpy().ravel(),
        *only_if(problem.has_null, [problem.null]),
    ]
    ends = effect_axis(ax, "y", problem.studies, values)
    table = table.assign(p=["averaged" if np.isnan(p) else f"{p:g}" for p in table["p"]])
    grid = list(dict.fromkeys(table["p"]))
    keys = [
        "method",
        *(name for name in ("model", "rule", "direction") if table[name].nunique() > 1),
    ]
    # Two posteriors that differ only in their priors must not hide each other.
    repeat = table.groupby([*keys, "p"]).cumcount().map(lambda k: only_if(k > 0, f"no. {k + 1}"))
    groups = list(table.groupby([*keys, repeat], sort=False))
    for k, (key, rows) in enumerate(groups):
        x = rows["p"].map(grid.index) + 0.6 * ((k + 0.5) / len(groups) - 0.5)
        colour = COLOURS[k % len(COLOURS)]
        name = ", ".join(filter(None, key)).capitalize()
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
    ax.set_xticks(range(len(grid)), grid)
    ax.set(xlim=(-0.5, len(grid) - 0.5), xlabel="Assumed share of studies published, p")
    ax.set_ylabel(f"{ax.get_ylabel()}, with {percent(problem.options.level)} interval")
    legend_below(ax, 4)
    return ax


def draw_profile(fit: Fit, theta: Array, loglik: Array, ax: Any) -> Any:
    """Draw the profile log-likelihood, given its values along theta."""
    ax = axes_for(ax)
    drop = 0.5 * quantile(fit.level) ** 2
    effect_axis(ax, "x", fit.problem.studies, theta)
    ax.plot(theta, loglik - fit.loglik, color=COLOURS[0], label="Profile")
    if np.isfinite(fit.se_theta):
        fine = fit.theta + fit.se_theta * np.linspace(-6, 6, 200)
        parabola = -0.5 * ((fine - fit.theta) / fit.se_theta) ** 2
        ax.plot(fine, parabola, "--", color=COLOURS[1], label="Laplace approximation")
    ax.axhline(-drop, color=GREY, ls=":", label=f"{percent(fit.level)} cut-off")
    if theta[0] < fit.null < theta[-1]:
        ax.axvline(fit.null, color="black", lw=0.8, label="Null")
    ax.set(ylim=(-2.5 * drop, 0.15 * drop), ylabel=f"Relative log-likelihood, p = {fit.p:g}")
    legend_below(ax, 4)
    return ax
