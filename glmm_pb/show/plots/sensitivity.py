"""The estimate and its interval as fewer studies are assumed published, with the verdict marked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from glmm_pb.problem.pose import Problem
from glmm_pb.show.plots.canvas import (
    COLOURS,
    GREY,
    LINES,
    MARKERS,
    axes_for,
    clip,
    effect_axis,
    legend_below,
)
from glmm_pb.show.scales import missing_count, percent, share
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.analyses.fit import Fit
    from glmm_pb.inference.likelihood.tipping import TippingPoint


def _names(curves: Sequence[Curve]) -> list[str]:
    """Name each curve by what sets it apart."""
    firsts = [curve.fits[0] for curve in curves]
    if len({fit.rule for fit in firsts}) > 1:
        models = len({fit.model for fit in firsts}) > 1
        return [
            fit.problem.rule.title.capitalize() + only_if(models, f", {fit.model}")
            for fit in firsts
        ]
    sides = len({fit.direction for fit in firsts}) > 1
    return [
        "Estimate"
        + only_if(len(firsts) > 1, f", {fit.model}")
        + only_if(sides, f", {fit.direction}")
        for fit in firsts
    ]


def _draw_curve(
    ax: Any, fits: Sequence[Fit], k: int, name: str, ends: tuple[float, float], alone: bool
) -> None:
    fits = sorted(fits, key=lambda fit: fit.p)
    colour = COLOURS[k % len(COLOURS)]
    line = LINES[k % len(LINES)]
    p = np.array([fit.p for fit in fits])
    theta, lower, upper = clip([fit.leading for fit in fits], ends).T
    ax.plot(
        p,
        theta,
        ls=line,
        marker=MARKERS[k % len(MARKERS)],
        ms=3.5,
        color=colour,
        label=name,
        zorder=3,
    )
    # An edge, so that a curve of one point still shows its interval.
    ax.fill_between(
        p, lower, upper, color=colour, alpha=0.22 if alone else 0.08, lw=4 * (len(p) == 1)
    )
    for limit in () if alone else (lower, upper):
        ax.plot(p, limit, ls=line, color=colour, lw=0.7)
    flagged = list(map(_is_marked, fits))
    ax.plot(p[flagged], theta[flagged], "x", color="black", ms=5, mew=0.7, zorder=4)


def _is_marked(fit: Fit) -> bool:
    return bool(fit.flags)


def _mark_verdicts(ax: Any, curves: Sequence[Curve], grid: Sequence[float]) -> None:
    for k, curve in enumerate(curves):
        count, p = curve.tipping.in_whole_studies or (0, 0.0)
        if grid[0] <= p <= grid[-1]:
            name = f"Tipping point: {count:,} missing"
            style = {"ms": 8, "mec": "black", "mfc": COLOURS[k % len(COLOURS)], "zorder": 5}
            ax.plot(
                p,
                curve.target,
                MARKERS[k % len(MARKERS)] if len(curves) > 1 else "^",
                label=name,
                **style,
            )
            ax.axvline(p, color=GREY, lw=0.6, ls=LINES[k % len(LINES)])


def target_name(problem: Problem, threshold: float | None) -> str:
    """Return the legend's name for the value that an interval is asked to reach."""
    if threshold is not None:
        return "Threshold"
    return "Null" if problem.null or problem.scale.one_group else "No effect"


def share_axes(ax: Any, problem: Problem, grid: Sequence[float]) -> None:
    """Label the share published below the axes, and the missing studies above."""
    ax.set(xlim=(grid[-1] + 0.03, grid[0] - 0.03), xlabel="Share of studies published (assumed)")
    ticks = [p for p in ax.get_xticks() if grid[0] - 1e-9 <= p <= grid[-1] + 1e-9]
    ticks = list(grid) if len(grid) <= 10 and np.all(np.diff(grid) > 0.08 * np.ptp(grid)) else ticks
    if len(ticks) > 6 and ax.figure.get_figwidth() < 4.5:
        ticks = ticks[::-1][::3][::-1]
    shares = [min(round(p, 9), 1) for p in ticks]
    ax.set_xticks(ticks, list(map(share, shares)))
    top = ax.secondary_xaxis("top")
    top.set_xticks(ticks, [missing_count(problem.unpublished(p)) for p in shares])
    top.set_xlabel("Missing studies")


def draw_sensitivity(curves: Sequence[Curve], ax: Any, laplace: TippingPoint | None = None) -> Any:
    """Draw the curves. Given its tipping point, one curve's Laplace interval is added faintly."""
    fits = [fit for curve in curves for fit in curve.fits]
    alone = len(curves) == 1
    ax = axes_for(ax, 5.0)
    first = fits[0]
    problem = fits[0].problem
    judged = [curve.target for curve in curves if curve.tipping.status != "no_threshold"]
    hidden = [fit for curve in curves for fit in curve.hidden]
    ends = effect_axis(
        ax, "y", problem.studies, [*np.ravel([fit.leading for fit in (*fits, *hidden)]), *judged]
    )
    for k, (curve, name) in enumerate(zip(curves, _names(curves), strict=True)):
        _draw_curve(ax, curve.fits, k, name, ends, alone)
        if curve.hidden:
            name = f"{name}, if the harm was hidden"
            other = [curve.baseline, *curve.hidden]
            _draw_curve(ax, other, k + len(curves), name, ends, alone)
    for profile in {fit.problem.options.profile for fit in fits}:
        name = f"{percent(first.level)} " + (
            "profile interval" if profile else "Laplace interval:\ncan be far too narrow"
        )
        ax.fill_between(
            [], [], [], color=COLOURS[0] if alone else GREY, alpha=0.22, lw=0, label=name
        )
    grid = sorted({fit.p for fit in fits})
    _mark_verdicts(ax, curves, grid)
    if laplace is not None:
        fits.sort(key=lambda fit: fit.p)
        ax.plot(
            [fit.p for fit in fits],
            clip([(fit.lower, fit.upper) for fit in fits], ends),
            ":",
            color=GREY,
            lw=0.8,
            label=["Laplace interval (the paper's)", "_upper"],
        )
        if laplace.p is not None and grid[0] <= laplace.p <= grid[-1]:
            ax.plot(laplace.p, first.null, "|", color=GREY)
    if any(map(_is_marked, fits)):
        ax.plot([], [], "x", color="black", label="Flagged fit")
    for target in judged[:1]:
        ax.axhline(target, color="black", lw=0.8, label=target_name(problem, curves[0].threshold))
    if not np.isfinite([fit.leading[0] for fit in fits]).any():
        ax.text(0.5, 0.5, "No finite estimate", ha="center", transform=ax.transAxes)
    share_axes(ax, problem, grid)
    legend_below(ax)
    return ax
