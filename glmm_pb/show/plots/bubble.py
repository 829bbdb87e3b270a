"""The bubble plot: each study's estimate against one moderator, with the fitted effect."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from glmm_pb.data.grid import text_of
from glmm_pb.data.studies import other_columns
from glmm_pb.problem.families import empirical
from glmm_pb.show.plots.canvas import COLOURS, axes_for, effect_axis, fonts_for, legend_below
from glmm_pb.show.scales import share
from glmm_pb.support.text import only_if, printable

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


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
        ax.set_xticks(middles, [printable(text_of(cells[k])) for k in firsts], **text)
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
    ax.set_xlabel(printable(column), **text)
    legend_below(ax, 2)
    return ax
