"""Plots of a whole review: the matrix of trials by outcomes, and every outcome's estimates."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmm_pb.show.plots.canvas import COLOURS, GREY, axes_for, clip, effect_axis, fonts_for
from glmm_pb.show.text.details.review import STATES
from glmm_pb.support.text import only_if, printable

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
    "Allowing for bias": {"color": COLOURS[1], "marker": "D"},
    "Allowing for unreported results": {"color": COLOURS[0], "marker": "o"},
}


def _labels(texts: Iterable[str], width: int) -> dict[str, Any]:
    labels = [textwrap.fill(printable(x), width, max_lines=2, placeholder=" …") for x in texts]
    return {"labels": labels, "parse_math": False, "family": fonts_for("".join(labels)), "size": 8}


def matrix_size(matrix: pd.DataFrame) -> tuple[float, float]:
    """Return the width and height in inches of a matrix's plot."""
    return min(3.6 + 0.7 * matrix.shape[1], 7.0), 0.9 + 0.6 * (matrix.shape[1] > 5) + 0.17 * len(
        matrix
    )


def draw_matrix(matrix: pd.DataFrame, ax: Any) -> Any:
    """Draw what each trial did with each outcome."""
    ax = axes_for(ax, matrix_size(matrix)[1])
    for fate, style in _MARKS.items():
        rows, columns = np.nonzero(matrix.to_numpy() == STATES[fate][0])
        if len(rows):
            ax.plot(columns, rows, ls="", ms=6.5, label=STATES[fate][0].capitalize(), **style)
    tilt = {"rotation": 45, "ha": "left", "rotation_mode": "anchor"} if matrix.shape[1] > 5 else {}
    ax.xaxis.tick_top()
    ax.set_xticks(range(matrix.shape[1]), **_labels(matrix.columns, 24 if tilt else 13), **tilt)
    ax.set_yticks(range(len(matrix)), **_labels(matrix.index, 60))
    ax.set(xlim=(-0.6, matrix.shape[1] - 0.4), ylim=(len(matrix) - 0.4, -0.6))
    ax.tick_params(length=0)
    ax.grid(axis="y", color="0.92")
    ax.spines[:].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax


def _panels(curves: Mapping[str, Curve]) -> list[dict[str, Curve]]:
    """Return the outcomes that can share an axis."""
    panels: dict[Any, dict[str, Curve]] = {}
    for name, curve in curves.items():
        scale = curve.baseline.problem.scale
        panels.setdefault((scale.natural, scale.unit or name), {})[name] = curve
    return list(panels.values())


def outcomes_height(curves: Mapping[str, Curve]) -> float:
    """Return the height in inches of the plot of every outcome."""
    return 0.4 + 0.5 * len(_panels(curves)) + 0.4 * len(curves)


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
    ends = effect_axis(ax, "x", replace(problem.studies, _outcome=""), values)
    for height, numbers, style in marks:
        theta, lower, upper = clip(numbers, ends)
        ax.hlines(height, lower, upper, color=style["color"], lw=1.2)
        ax.plot(theta, height, ms=4, **style)
    for value in null:
        ax.axvline(value, color=GREY, lw=0.7)
    ax.set_yticks(range(len(curves)), **_labels(curves, 30))
    ax.set_ylim(len(curves) - 0.5, -0.5)
    ax.tick_params(labelsize=8)
    ax.xaxis.label.set_size(8)


def draw_outcomes(curves: Mapping[str, Curve], ax: Any) -> None:
    """Draw each outcome's estimates, with a panel for each scale, in place of these axes."""
    panels = _panels(curves)
    figure = ax.figure
    ax.remove()
    axes = figure.subplots(len(panels), squeeze=False, height_ratios=list(map(len, panels)))[:, 0]
    for own, panel in zip(axes, panels, strict=True):
        _panel(axes_for(own), panel)
    silent = any(x.answer and x.answer.unreported for x in curves.values())
    shown = list(_SERIES.items())[: 2 + silent]
    handles = [axes[0].plot([], [], ms=4, label=name, **style)[0] for name, style in shown]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize=8)
