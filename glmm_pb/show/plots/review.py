"""Plots of a whole review: the matrix of trials by outcomes, and every outcome's estimates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmm_pb.show.plots.canvas import COLOURS, GREY, axes_for, clip, effect_axis, fonts_for, wrapped
from glmm_pb.show.text.details.review import STATES
from glmm_pb.show.text.published import comparison
from glmm_pb.studies.studies import ARMS
from glmm_pb.support.arrays import Array
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.curve import Curve

# The most that a matrix shows.
MOST_TRIALS = 45
MOST_OUTCOMES = 24
_MARKS: dict[str, dict[str, Any]] = {
    "used": {"marker": "o", "color": COLOURS[0]},
    "withheld": {"marker": "o", "color": COLOURS[1], "mfc": "white", "mew": 1.6},
    "incomplete": {"marker": "o", "color": COLOURS[0], "fillstyle": "left"},
    "unmeasured": {"marker": "x", "color": GREY},
    "excluded": {"marker": "_", "color": GREY},
    "": {"marker": ".", "color": "0.75"},
}
_SERIES = {
    "As published": {"color": "black", "marker": "s"},
    "Adjusted for bias": {"color": COLOURS[1], "marker": "D"},
    "Adjusted for unreported results": {"color": COLOURS[0], "marker": "o"},
}


def _labels(labels: Sequence[str]) -> dict[str, Any]:
    return {"labels": labels, "parse_math": False, "family": fonts_for("".join(labels)), "size": 8}


def _heads(matrix: pd.DataFrame) -> tuple[list[str], str]:
    """Return the columns' heads, and a key if the outcomes' names are too long or many for them."""
    names = [wrapped(name, 10) for name in matrix.columns]
    if len(names) <= 5 and not any(name.count("\n") > 1 for name in names):
        return names, ""
    numbers = [str(k) for k in range(1, len(names) + 1)]
    return numbers, "\n".join(wrapped(f"{k}: {x}", 100, 3) for k, x in enumerate(matrix.columns, 1))


def _trials(matrix: pd.DataFrame) -> tuple[list[str], Array]:
    """Return the trials' labels, and the height of each one's lower edge."""
    labels = [wrapped(label, 34, 4) for label in matrix.index]
    return labels, np.cumsum([1 + 0.8 * label.count("\n") for label in labels])


def matrix_size(matrix: pd.DataFrame) -> tuple[float, float]:
    """Return the width and height in inches of a matrix's plot."""
    key = _heads(matrix)[1]
    height = 1.0 + 0.17 * _trials(matrix)[1].max(initial=0) + 0.14 * len(key.splitlines())
    return 7.0 if key else min(3.6 + 0.8 * matrix.shape[1], 7.0), height


def draw_matrix(matrix: pd.DataFrame, ax: Any) -> Any:
    """Draw what each trial did with each outcome."""
    ax = axes_for(ax, matrix_size(matrix)[1])
    labels, edges = _trials(matrix)
    middles = edges - np.diff(edges, prepend=0) / 2
    heads, key = _heads(matrix)
    for fate, style in _MARKS.items():
        rows, columns = np.nonzero(matrix.to_numpy() == STATES[fate][0])
        if len(rows):
            name = STATES[fate][0].capitalize()
            ax.plot(columns, middles[rows], ls="", ms=6.5, label=name, **style)
    ax.xaxis.tick_top()
    ax.set_xticks(range(matrix.shape[1]), **_labels(heads))
    ax.set_yticks(middles, **_labels(labels))
    ax.set(xlim=(-0.6, matrix.shape[1] - 0.4), ylim=(edges.max(initial=1), 0))
    place = {"xycoords": ("figure fraction", "axes fraction"), "textcoords": "offset points"}
    style = {"size": 8, "va": "top", "parse_math": False, "family": fonts_for(key)}
    ax.annotate(key, (0.02, 0), (0, -24), **place, **style)
    ax.tick_params(length=0)
    ax.grid(axis="y", color="0.92")
    ax.spines[:].set_visible(False)
    ax.legend(
        loc="upper right",
        bbox_to_anchor=(1, 0),
        ncols=6,
        frameon=False,
        fontsize=7,
        columnspacing=0.6,
        handletextpad=0,
    )
    return ax


def _panels(curves: Mapping[str, Curve]) -> list[dict[str, Curve]]:
    """Return the outcomes that can share an axis."""
    panels: dict[Any, dict[str, Curve]] = {}
    for name, curve in curves.items():
        scale = curve.baseline.problem.scale
        panels.setdefault((scale.natural, scale.unit or name), {})[name] = curve
    return list(panels.values())


def _names(curves: Mapping[str, Curve]) -> list[str]:
    """Return each outcome's name, with its arms if the file names them."""
    arms = [
        only_if(x.problem.given.arms != ARMS, f" ({comparison(x.problem.given)})")
        for x in curves.values()
    ]
    return [wrapped(name + own, 48) for name, own in zip(curves, arms, strict=True)]


def _height(curves: Mapping[str, Curve]) -> float:
    return len(curves) * max(0.4, *(0.2 + 0.135 * name.count("\n") for name in _names(curves)))


def outcomes_height(curves: Mapping[str, Curve]) -> float:
    """Return the height in inches of the plot of every outcome."""
    return 0.4 + sum(0.55 + _height(panel) for panel in _panels(curves))


def _panel(ax: Any, curves: Mapping[str, Curve]) -> None:
    marks: list[tuple[float, Any, dict[str, str]]] = []
    for row, curve in enumerate(curves.values()):
        answers = curve.answer, curve.answer and curve.answer.unreported
        numbers = [
            curve.baseline.leading,
            *(x.headline.numbers for x in answers if x and x.sound),
        ]
        heights = row + 0.25 * (np.arange(len(numbers)) - 0.5 * (len(numbers) - 1))
        marks += zip(heights, numbers, _SERIES.values(), strict=False)
    problem = curve.baseline.problem
    null = only_if(problem.has_null, [problem.null])
    values = [*null, *(x for _, numbers, _ in marks for x in numbers)]
    ends = effect_axis(ax, "x", problem.studies, values, 6)
    for height, numbers, style in marks:
        theta, lower, upper = clip(numbers, ends)
        ax.hlines(height, lower, upper, color=style["color"], lw=1.2)
        ax.plot(theta, height, ms=4, **style)
    for value in null:
        ax.axvline(value, color=GREY, lw=0.7)
    ax.set_yticks(range(len(curves)), **_labels(_names(curves)))
    ax.set_ylim(len(curves) - 0.5, -0.5)
    ax.tick_params(labelsize=8)
    ax.xaxis.label.set_size(8)


def draw_outcomes(curves: Mapping[str, Curve], ax: Any) -> None:
    """Draw each outcome's estimates, with a panel for each scale, in place of these axes."""
    panels = _panels(curves)
    figure = ax.figure
    ax.remove()
    axes = figure.subplots(len(panels), squeeze=False, height_ratios=list(map(_height, panels)))[
        :, 0
    ]
    for own, panel in zip(axes, panels, strict=True):
        _panel(axes_for(own), panel)
    silent = any(x.answer and x.answer.unreported for x in curves.values())
    shown = list(_SERIES.items())[: 2 + silent]
    handles = [axes[0].plot([], [], ms=4, label=name, **style)[0] for name, style in shown]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize=8)
