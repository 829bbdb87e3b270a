"""Estimates and their intervals as fewer studies are assumed published, and the profile."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import rcParams

from glmm_pb.problem.flags import FLAGS
from glmm_pb.problem.levels import quantile
from glmm_pb.problem.pose import Problem
from glmm_pb.show.plots.canvas import (
    COLOURS,
    GREY,
    LINES,
    MARKERS,
    axes_for,
    clip,
    effect_axis,
    fonts_for,
    legend_below,
    name_figure,
)
from glmm_pb.show.scales import missing_count, percent, share
from glmm_pb.support.arrays import Array
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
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
    flagged = [_is_doubted(fit.flags) for fit in fits]
    ax.plot(p[flagged], theta[flagged], "x", color="black", ms=5, mew=0.7, zorder=4)


def _is_doubted(flags: Iterable[str]) -> bool:
    return any(FLAGS[name].doubts != "nothing" for name in flags)


def _mark_verdicts(ax: Any, curves: Sequence[Curve], grid: Sequence[float]) -> None:
    for k, curve in enumerate(curves):
        count, p = curve.tipping.in_whole_studies or (0, 0.0)
        if grid[0] <= p <= grid[-1]:
            name = f"Tipping point: {count:,} unpublished"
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
    # Each label needs about five characters' width.
    room = 0.6 * ax.figure.get_figwidth() * 72 / (3.2 * rcParams["font.size"])
    ticks = ticks[:: -math.ceil(len(ticks) / room)][::-1]
    shares = [min(round(p, 9), 1) for p in ticks]
    ax.set_xticks(ticks, list(map(share, shares)))
    top = ax.secondary_xaxis("top")
    top.set_xticks(ticks, [missing_count(problem.unpublished(p)) for p in shares])
    top.set_xlabel("Unpublished studies")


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
    if any(_is_doubted(fit.flags) for fit in fits):
        ax.plot([], [], "x", color="black", label="Flagged fit")
    for target in judged[:1]:
        ax.axhline(target, color="black", lw=0.8, label=target_name(problem, curves[0].threshold))
    if not np.isfinite([fit.leading[0] for fit in fits]).any():
        ax.text(0.5, 0.5, "No finite estimate", ha="center", transform=ax.transAxes)
    share_axes(ax, problem, grid)
    name_figure(ax, problem.given)
    legend_below(ax)
    return ax


_BLUE = COLOURS[0]


def _interval(ax: Any, x: float, numbers: Any, ends: tuple[float, float], **style: Any) -> None:
    theta, lower, upper = clip(numbers, ends)
    ax.vlines(x, lower, upper, color=style["color"], lw=2, zorder=4)
    ax.plot(x, theta, ls="", ms=6, zorder=5, **style)


def _sensitivity(ax: Any, curve: Curve, ends: tuple[float, float]) -> None:
    fits = sorted(curve.fits, key=lambda fit: fit.p)
    limits = clip([curve.shown_limits(fit) for fit in fits], ends)
    names = [f"Sensitivity analysis ({percent(fits[0].level)} CI)", "_upper"]
    ax.plot([fit.p for fit in fits], limits, "--", color=GREY, lw=0.9, label=names)
    count, p = curve.tipping.in_whole_studies or (0, 0.0)
    if p >= fits[0].p:
        name = f"Tipping point: {count:,} unpublished"
        ax.plot(p, curve.target, "^", color=GREY, mfc="white", ms=7, zorder=5, label=name)


def draw_answer(
    answer: Answer, baseline: Fit, curve: Curve | None, threshold: float | None, ax: Any
) -> Any:
    """Draw the adjusted estimate against the share published, with any sensitivity analysis."""
    ax = axes_for(ax, 5.0)
    problem = answer.problem
    rows = sorted((x for x in answer.rows if x.p < 1 and np.isfinite(x.theta)), key=lambda x: x.p)
    threshold = threshold if curve is None else curve.threshold
    targets = [threshold] if threshold is not None else only_if(problem.has_null, [problem.null])
    values = [*np.ravel([x.numbers for x in (answer.headline, *rows)]), *baseline.leading, *targets]
    if curve is not None:
        # Its interval may run off the plot, but must not flatten the estimates.
        known = [x for x in values if np.isfinite(x)]
        room = 0.3 * np.ptp(known)
        limits = np.ravel([curve.shown_limits(fit) for fit in curve.fits])
        values += [*np.clip(limits, min(known) - room, max(known) + room)]
    ends = effect_axis(ax, "y", problem.studies, values)

    grid = [*(row.p for row in rows), 1.0]
    span = max(1 - grid[0], 0.2)
    # The word "Overall" needs its room beside "100%", at any size of figure and text.
    overall = 1 + span * rcParams["font.size"] / (9 * ax.figure.get_figwidth())
    published = f"As published ({percent(answer.level)} CI)"
    adjusted = f"Adjusted ({percent(answer.level)} credible)"
    _interval(ax, 1.0, baseline.leading, ends, color="black", marker="s", label=published)
    _interval(ax, overall, answer.headline.numbers, ends, color=_BLUE, marker="D", label=adjusted)
    if rows:
        theta, lower, upper = np.transpose([row.numbers for row in rows])
        ax.plot(grid[:-1], theta, "D-", color=_BLUE, ms=2.5, lw=1.2)
        ax.fill_between(grid[:-1], lower, upper, color=_BLUE, alpha=0.2, lw=4 * (len(rows) == 1))
    if curve is not None and rows:
        _sensitivity(ax, curve, ends)
    for target in targets:
        ax.axhline(target, color="black", lw=0.8)
        place = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
        name = target_name(problem, threshold)
        ax.annotate(name, (1, target), (-3, 2), ha="right", va="bottom", size="small", **place)

    share_axes(ax, problem, grid)
    labels = [label.get_text() for label in ax.get_xticklabels()]
    ax.set_xticks([*ax.get_xticks(), overall], [*labels, "Overall"])
    ax.set_xlim(overall + 0.4 * (overall - 1), grid[0] - 0.03)
    name_figure(ax, problem.given)
    legend_below(ax, 2)
    return ax


def draw_comparison(problem: Problem, table: pd.DataFrame, ax: Any) -> Any:
    """Draw `Comparison.plot`."""
    ax = axes_for(ax)
    values = [
        *table[["theta", "lower", "upper"]].to_numpy().ravel(),
        *only_if(problem.has_null, [problem.null]),
    ]
    ends = effect_axis(ax, "y", problem.studies, values)
    table = table.assign(p=["adjusted" if np.isnan(p) else f"{p:g}" for p in table["p"]])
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
        for at, chance in zip(x, rows["prob_other_side"], strict=True):
            if not np.isnan(chance):
                where = {"transform": ax.get_xaxis_transform(), "ha": "center", "size": "small"}
                ax.text(at, 1.01, f"{chance:.2f}" if chance >= 0.005 else "<0.01", **where)
        flagged = rows["flags"].str.split().map(_is_doubted)
        ax.plot(x[flagged], rows["theta"][flagged], "x", color="black", ms=5, mew=0.7)
    if table["flags"].str.split().map(_is_doubted).any():
        ax.plot([], [], "x", color="black", label="Flagged")
    name_figure(ax, problem.given)
    if table["prob_other_side"].notna().any():
        title = f"{ax.get_title()}\nPosterior probability of the null's other side".lstrip()
        ax.set_title(title, size="small", pad=18, parse_math=False, family=fonts_for(title))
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
    ax.set(ylim=(-2.5 * drop, 0.15 * drop), ylabel=f"Relative log-likelihood\nat p = {fit.p:g}")
    name_figure(ax, fit.problem.given)
    legend_below(ax, 4)
    return ax
