"""Posterior predictive checks: a histogram of the replicates on each row, and the review on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from glmm_pb.show.plots.canvas import COLOURS, GREY, axes_for, legend_below
from glmm_pb.show.text.details.checks import value_of

if TYPE_CHECKING:
    from glmm_pb.inference.draws.summaries import Checked

_BINS = 30
_HEIGHT = 0.62


def _row(ax: Any, check: Checked, base: int) -> None:
    low, high = np.quantile(check.replicates, [0.002, 0.998])
    low = min(low, check.observed)
    high = max(high, check.observed)
    edges = np.linspace(low, high + 1e-9, _BINS + 1)
    if check.is_count:
        step = 1 + (high - low) // _BINS
        edges = np.arange(np.floor(low) - 0.5, high + step, step)
    heights = np.histogram(check.replicates, edges)[0]

    def place(value: Any) -> Any:
        return (value - edges[0]) / np.ptp(edges)

    tops = base + _HEIGHT * heights / heights.max()
    ax.stairs(tops, place(edges), baseline=base, fill=True, color="0.8", label="Replicate reviews")
    ax.hlines(base, *place(np.array(check.usual[1:])), color=GREY, lw=2, label="Their middle 95%")
    for end in check.usual[1:]:
        ax.text(
            place(end),
            base - 0.04,
            value_of(check, end),
            ha="center",
            va="top",
            size="small",
            color=GREY,
        )
    colour = COLOURS[check.fails]
    at = place(check.observed)
    name = "This review, failing" if check.fails else "This review"
    ax.plot(
        [at, at],
        [base, base + _HEIGHT],
        "--" if check.fails else "-",
        color=colour,
        lw=2,
        label=name,
    )
    ax.text(
        at + 0.01,
        base + _HEIGHT,
        value_of(check, check.observed),
        va="top",
        size="small",
        color=colour,
    )


def draw_checks(checks: Sequence[Checked], ax: Any) -> Any:
    """Draw each check on a scale of its own."""
    ax = axes_for(ax, 1.0 + 0.8 * len(checks))
    for k, check in enumerate(checks):
        _row(ax, check, -k)
    seen = set()
    for artist in (*ax.patches, *ax.collections, *ax.lines):
        name = artist.get_label()
        artist.set_label(None if name in seen else name)
        seen.add(name)
    names = [f"{x.name.capitalize()}\nP = {x.p_value:.2g}" for x in checks]
    ax.set_yticks(0.3 - np.arange(len(checks)), names)
    ax.set(xlim=(-0.05, 1.08), ylim=(0.7 - len(checks), 0.75), xticks=[])
    ax.tick_params(length=0)
    ax.spines[["left", "bottom"]].set_visible(False)
    legend_below(ax, 4)
    return ax
