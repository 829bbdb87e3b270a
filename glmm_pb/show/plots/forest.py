"""The forest plot: each study's counts, estimate and interval, above diamonds for pooled fits."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from glmm_pb.data.kinds import KINDS
from glmm_pb.data.studies import Studies
from glmm_pb.problem.families import empirical, has_zero_cell
from glmm_pb.problem.levels import quantile
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Estimate, leading
from glmm_pb.show.plots.canvas import COLOURS, GREY, axes_for, clip, effect_axis, fonts_for
from glmm_pb.show.scales import Scale, percent, share
from glmm_pb.support.arrays import Array
from glmm_pb.support.text import printable

# Beyond this many studies the plot stops growing, and labels only some.
_MOST_ROWS = 200
# In points, and in characters.
_SIZE = 7.5
_GAP = 9.0
_LABEL_WIDTH = 30


def _label(text: str) -> str:
    """Return a label on up to two lines. A longer one loses its middle, and so keeps its year."""
    text = printable(text)
    if len(text) <= _LABEL_WIDTH:
        return text
    first, *rest = textwrap.wrap(text, _LABEL_WIDTH) or [""]
    second = " ".join(rest)
    return f"{first}\n{second if len(second) <= _LABEL_WIDTH else '…' + second[1 - _LABEL_WIDTH :]}"


def _heights(labels: Sequence[str]) -> Array:
    return np.array([1.0 if len(printable(label)) <= _LABEL_WIDTH else 1.6 for label in labels])


def forest_height(labels: Sequence[str], fits: int) -> float:
    """Return the height in inches of a forest plot."""
    return 1.5 + 0.16 * (float(_heights(labels[:_MOST_ROWS]).sum()) + 1.7 * fits)


def _count_columns(studies: Studies) -> dict[str, list[str]]:
    names = KINDS[studies.kind].columns if studies.kind != "estimate" else ()
    columns = {}
    for y, n in zip(names[::2], names[1::2], strict=True):
        arm = {"1": "Treated\n", "0": "Control\n"}.get(y[1:], "")
        head = f"{arm}{'events' if arm else 'Events'}/{'total' if n[0] == 'n' else 'time'}"
        pairs = [*zip(studies[y], studies[n], strict=True), (studies[y].sum(), studies[n].sum())]
        columns[head] = [f"{a:.0f}/{b:.{10 if n[0] == 'n' or b > 1e5 else 6}g}" for a, b in pairs]
    return columns


def _pooled_label(fit: Estimate, fits: Sequence[Estimate]) -> str:
    name = "Published studies" if fit.p == 1 else f"If {share(fit.p)} were published"
    extras = [getattr(fit, x) for x in ("model", "rule") if len({getattr(f, x) for f in fits}) > 1]
    extras += ["quick interval, may be too narrow"] * (not fit.problem.options.profile)
    return name + f"\n({', '.join(extras)})" * bool(extras)


def _width(texts: Iterable[str], family: Sequence[str]) -> float:
    font = FontProperties(family=list(family), size=_SIZE, weight="bold")
    lines = {line for text in texts for line in text.split("\n")}
    return max(float(text_to_path.get_text_width_height_descent(x, font, False)[0]) for x in lines)


def _write(ax: Any, text: str, y: float, side: int, offset: float, **style: Any) -> None:
    """Write text some points to the left (0) or right (1) of the axes, at a row's height."""
    place = {
        "xycoords": ax.get_yaxis_transform(),
        "textcoords": "offset points",
        "annotation_clip": False,
    }
    style = {"ha": "right", "va": "center", "size": _SIZE, "parse_math": False} | style
    ax.annotate(text, (side, y), (offset, 0), **place, **style)


def _sides(ax: Any, problem: Problem, desirable: bool) -> None:
    if not problem.scale.natural.endswith("ratio") or problem.null:
        return
    arms = ("control", "treatment") if desirable else ("treatment", "control")
    place = {
        "xycoords": ax.get_xaxis_transform(),
        "textcoords": "offset points",
        "annotation_clip": False,
    }
    texts = (
        f"← Favours {arms[0]}\n(fewer events if treated)",
        f"Favours {arms[1]} →\n(more events if treated)",
    )
    for text, offset, align in zip(texts, (-4, 4), ("right", "left"), strict=True):
        ax.annotate(text, (0, 0), (offset, -17), ha=align, va="top", size=_SIZE - 0.5, **place)


def draw_forest(
    problem: Problem,
    fits: Sequence[Estimate],
    ax: Any,
    *,
    desirable: bool = False,
    part: slice = slice(None),
) -> Any:
    """Draw the studies in `part`, on the axis of them all. The last part also has the fits."""
    studies = problem.studies
    level = problem.options.level
    estimate, se = empirical(studies)
    half = quantile(level)
    own = np.column_stack([estimate, estimate - half * se, estimate + half * se])
    everything = [*own.ravel(), *np.ravel([leading(fit) for fit in fits])]
    rows = np.arange(len(studies))[part]
    fits = fits if rows[-1] == len(studies) - 1 else []
    ax = axes_for(ax, forest_height(studies.labels[part], len(fits)))
    ends = effect_axis(ax, "x", studies.kind, everything + [problem.null] * problem.has_null, 6)
    heights = np.append(_heights(studies.labels[part]), [1.7] * len(fits))
    y = np.cumsum(heights) - heights / 2

    at = y[: len(rows)]
    ax.hlines(at, own[rows, 1], own[rows, 2], color="black", lw=0.7)
    faces = np.where(has_zero_cell(studies), "white", COLOURS[0])[rows]
    ax.scatter(
        estimate[rows],
        at,
        (8 + 42 * (se.min() / se) ** 2)[rows],
        faces,
        marker="s",
        edgecolors=COLOURS[0],
        lw=0.7,
        zorder=3,
    )
    for fit, height in zip(fits, y[len(rows) :], strict=True):
        centre, lower, upper = clip(leading(fit), ends)
        centre = np.clip(centre, lower, upper) if np.isfinite(centre) else 0.5 * (lower + upper)
        ax.fill(
            [lower, centre, upper, centre],
            height + np.array([0, -0.45, 0, 0.45]),
            fc="black" if fit.p == 1 else "white",
            ec="black",
            lw=0.8,
            zorder=3,
        )
    if problem.has_null:
        ax.axvline(problem.null, color=GREY, lw=0.7)

    scale = Scale(studies, 2 * half * se)
    shown = np.arange(0, len(rows), -(-len(rows) // _MOST_ROWS))
    places = [*at[shown], *y[len(rows) :]]
    top = -0.3
    labels = [
        *(_label(studies.labels[k]) for k in rows[shown]),
        *(_pooled_label(fit, fits) for fit in fits),
    ]
    family = fonts_for("".join(labels))
    offset = 0.0
    for head, cells in reversed(_count_columns(studies).items()):
        texts = [*(cells[k] for k in rows[shown]), *(cells[-1] * (fit.p == 1) for fit in fits)]
        _write(ax, head, top, 0, -offset - _GAP, weight="bold", va="bottom")
        for text, height in zip(texts, places, strict=True):
            _write(ax, text, height, 0, -offset - _GAP)
        offset += _GAP + _width([head, *texts], family)
    offset += _GAP + 0.92 * _width(["Study", *labels], family)
    ax.set_yticks(
        places,
        labels,
        parse_math=False,
        usetex=False,
        size=_SIZE,
        family=family,
        ha="left",
        linespacing=1.0,
    )
    ax.tick_params(axis="y", length=0, pad=offset)
    ax.tick_params(axis="x", labelsize=_SIZE)
    _write(ax, "Study", top, 0, -offset, weight="bold", ha="left", va="bottom")

    head = f"{problem.scale.natural.capitalize()}\n({percent(level)} CI)"
    texts = [scale.with_limits(*x) for x in (*own[rows[shown]], *map(leading, fits))]
    right = _GAP + 0.9 * _width([head, *texts], family)
    _write(ax, head, top, 1, right, weight="bold", va="bottom")
    for text, height in zip(texts, places, strict=True):
        _write(ax, text, height, 1, right)
    _sides(ax, problem, desirable)
    ax.spines["left"].set_visible(False)
    ax.set(ylim=(heights.sum() + 0.3, top))
    note = "Open squares: 0.5 added for a zero cell" * bool(has_zero_cell(studies)[rows].any())
    ax.set_xlabel(
        note, size=_SIZE - 0.5, labelpad=24 if problem.scale.natural.endswith("ratio") else 4
    )
    return ax
