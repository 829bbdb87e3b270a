"""Plots of the studies themselves: the funnel, the selection function and the bubble plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgba
from scipy.ndimage import gaussian_filter

from glmm_pb.data.grid import text_of
from glmm_pb.problem.families import empirical, funnel_points
from glmm_pb.problem.levels import quantile
from glmm_pb.problem.pose import Problem
from glmm_pb.show.blocks import significant
from glmm_pb.show.plots.canvas import (
    COLOURS,
    GREY,
    axes_for,
    effect_axis,
    fonts_for,
    legend_below,
    name_figure,
    wrapped,
)
from glmm_pb.show.scales import share
from glmm_pb.show.text.sentences import null_of
from glmm_pb.studies.studies import other_columns
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


_CELLS = 90


class Missing(NamedTuple):
    """Studies that might have been run, each with how many like it are expected to be missing."""

    estimate: Array
    se: Array
    expected: Array


def _shade(ax: Any, missing: Missing, ends: tuple[float, float], bottom: float) -> None:
    edges = np.linspace(*ends, _CELLS + 1), np.linspace(0, bottom, _CELLS + 1)
    counts = np.histogram2d(missing.estimate, missing.se, edges, weights=missing.expected)[0]
    density = gaussian_filter(counts, _CELLS / 30).T
    if not density.any():
        return
    # The shades hold 90%, 60% and 30% of the missing studies.
    ordered = np.sort(density, axis=None)
    levels = np.unique(np.interp([0.1, 0.4, 0.7, 1.0], np.cumsum(ordered) / ordered.sum(), ordered))
    shades = [to_rgba(COLOURS[1], alpha) for alpha in (0.18, 0.35, 0.55)]
    ax.contourf(
        *(0.5 * (x[1:] + x[:-1]) for x in edges), density, levels, colors=shades, zorder=1.5
    )
    count = significant(missing.expected.sum(), 2)
    name = f"Where unpublished studies would lie (about {count} expected)"
    ax.fill([], [], color=shades[1], lw=0, label=name)


def draw_funnel(
    problem: Problem,
    filled: tuple[float, Sequence[float], Sequence[float]] | None,
    ax: Any,
    missing: Missing | None = None,
) -> Any:
    """Draw the funnel. `filled` is trim and fill's estimate, and its added estimates and errors."""
    ax = axes_for(ax)
    estimate, se = funnel_points(problem.studies)
    bottom = 1.08 * se.max()
    values = [*estimate, *(filled[1] if filled else ())]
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
    ends = effect_axis(ax, "x", problem.studies, values)
    if missing is not None:
        _shade(ax, missing, ends, bottom)
    size = 6 if len(se) <= 40 else 4
    ax.plot(estimate, se, "o", color=COLOURS[0], mec="white", mew=0.4, ms=size, label="Published")
    if filled is not None:
        if filled[1]:
            ax.plot(*filled[1:], "D", color=COLOURS[1], mfc="none", ms=size - 1, label="Filled")
        ax.axvline(filled[0], color=COLOURS[1], ls="--", lw=1, label="Estimate after filling")
    by_sizes = problem.scale.funnel_by_precision
    ax.set(ylim=(bottom, 0), ylabel="Standard error" + only_if(by_sizes, ",\nfrom the sizes alone"))
    name_figure(ax, problem.given)
    legend_below(ax, 3 if missing is None else 2)
    return ax


def draw_selection(fit: Fit, ax: Any) -> Any:
    """Draw the fitted chance of publication against t."""
    rule = fit.problem.rule
    t = fit.problem.t
    if np.isnan(anchor := getattr(fit, rule.anchor)):
        raise InputError("This fit has no selection function. Give a finite fit at a p below 1.")
    # A step rule's steps are shown even if no study is near them.
    reach = t if rule.slope else np.append(t, [-1.0, 1.0])
    ax = axes_for(ax)
    grid = np.linspace(reach.min() - 2, reach.max() + 2, 800)
    values = f"α = {anchor:.2f}, β = {fit.beta:.2f}" if rule.slope else f"ω = {anchor:.2f}"
    ax.plot(
        grid,
        rule.published(grid, anchor, fit.shape),
        color=GREY,
        label=f"p = {fit.p:.3g}: {values}",
    )
    chances = rule.published(t, anchor, fit.shape)
    ax.plot(t, chances, "o", color=COLOURS[0], mec="white", mew=0.4, label="Published studies")
    ax.set(ylim=(-0.03, 1.03), ylabel="Probability of publication")
    ax.set_xlabel(
        wrapped(f"t statistic, testing {null_of(fit.problem)}", int(11 * ax.figure.get_figwidth()))
    )
    legend_below(ax)
    return ax


def draw_bubbles(fit: Fit, column: str, ax: Any) -> Any:
    """Draw the studies against a column. The other moderators stay at their means."""
    ax = axes_for(ax)
    problem = fit.problem
    moderators = problem.moderators
    estimate, se = empirical(problem.studies)
    own = [k for k, sources in enumerate(moderators.sources) if set(sources) == {column}]
    fitted = np.full(len(se), np.nan)
    if fit.term_values:
        fitted = fit.theta + moderators.matrix[:, own] @ np.array(fit.term_values)[own]
    cells = other_columns(problem.studies)[column]
    name = "Fitted" + only_if(fit.p < 1, f", if {share(fit.p)} were published")
    room = int(9 * ax.figure.get_figwidth())
    text = {"parse_math": False, "family": fonts_for(column + "".join(map(text_of, cells)))}
    if any(isinstance(cell, str) for cell in cells) or any(
        moderators.terms[k][-1] == "]" for k in own
    ):
        keys = [" ".join(text_of(cell).casefold().split()) for cell in cells]
        firsts = [keys.index(key) for key in sorted(set(keys))]
        places = np.array([firsts.index(keys.index(key)) for key in keys])
        # Studies of one category are spread a little, so that each can be seen.
        x = places + 0.4 * (np.arange(len(keys)) * 0.618 % 1 - 0.5)
        middles = np.arange(len(firsts))
        ax.hlines(fitted[firsts], middles - 0.3, middles + 0.3, color=COLOURS[1], lw=2, label=name)
        ax.set_xticks(
            middles,
            [wrapped(text_of(cells[k]), max(room // len(firsts), 4), 3) for k in firsts],
            **text,
        )
    else:
        x = np.array(cells, dtype=float)
        order = np.argsort(x)
        ax.plot(x[order], fitted[order], color=COLOURS[1], lw=2, label=name)
    areas = 15 + 300 * (se.min() / se) ** 2
    ax.scatter(x, estimate, areas, COLOURS[0], alpha=0.5, lw=0, label="Studies, sized by precision")
    effect_axis(
        ax, "y", problem.studies, [*estimate, *fitted, *only_if(problem.has_null, [problem.null])]
    )
    if problem.has_null:
        ax.axhline(problem.null, color="black", lw=0.8)
    ax.set_xlabel(wrapped(column, room), **text)
    name_figure(ax, problem.given)
    legend_below(ax, 2)
    return ax
