"""The forest plot: each study's counts, estimate and interval, above the pooled diamonds."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from math import nan
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from glmm_pb.problem.families import empirical, has_zero_cell, is_informative
from glmm_pb.problem.levels import quantile
from glmm_pb.problem.pose import Problem
from glmm_pb.show.plots.canvas import COLOURS, GREY, axes_for, clip, effect_axis, fonts_for, wrapped
from glmm_pb.show.scales import Scale, percent, share
from glmm_pb.show.text.moderators import difference_test
from glmm_pb.show.text.published import arms_of
from glmm_pb.studies.studies import Studies, scale_of, withheld_text
from glmm_pb.support.arrays import Array
from glmm_pb.support.checks import check_switch
from glmm_pb.support.text import capitalised, only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.fit import Fit
    from glmm_pb.analyses.subgroups import Subgroups


_MOST_WITHHELD = 60


@dataclass(frozen=True)
class Line:
    """A "study", "withheld", "heading" or "remark", or a "published" or "adjusted" diamond."""

    kind: str
    label: str
    numbers: tuple[float, float, float] = (nan, nan, nan)
    # The studies whose counts it shows, added up.
    members: Sequence[int] = ()
    # Whether 0.5 was added to its cells.
    corrected: bool = False
    # A study's true effect and its limits, under the adjusted estimate.
    shrunken: Sequence[float] = ()
    # The arms' sizes in a trial that gave no result.
    sizes: Sequence[float] = ()


def study_rows(problem: Problem) -> list[Line]:
    """Return each study's own estimate and interval, which is exact for one group."""
    studies = problem.studies
    level = problem.options.level
    if problem.scale.exact_limits is not None:
        numbers = problem.scale.exact_limits(studies, 0.5 - level / 2)
        corrected = np.zeros(len(studies), dtype=bool)
    else:
        estimate, se = empirical(studies)
        numbers = estimate[:, None] + quantile(level) * np.outer(se, [0, -1, 1])
        # A trial with no events has no ratio of its own.
        numbers[~is_informative(studies)] = nan
        corrected = has_zero_cell(studies) & is_informative(studies)
    return [
        Line("study", label, tuple(numbers[k]), [k], bool(corrected[k]))
        for k, label in enumerate(studies.labels)
    ]


def withheld_rows(studies: Studies) -> list[Line]:
    """Return the trials that gave no result, under a heading. Of very many, the largest."""
    if not studies._withheld:
        return []
    largest = sorted(studies._withheld, key=lambda x: -x.treated - x.control)[:_MOST_WITHHELD]
    rows = [
        Line("withheld", x.label, sizes=(x.treated, x.control))
        for x in studies._withheld
        if x in largest
    ]
    return [Line("heading", f"No result: {withheld_text(studies)}"), *rows]


def thinned(rows: Sequence[Line], problem: Problem, most: int) -> list[Line]:
    """Return the rows with so many trials: the most precise, and the largest with no result."""
    errors = problem.scale.precision(problem.studies)
    studies = sorted((x for x in rows if x.kind == "study"), key=lambda x: errors[x.members[0]])
    silent = sorted((x for x in rows if x.kind == "withheld"), key=lambda x: -sum(x.sizes))
    # Their heading and diamond take about three rows.
    most -= 3 * bool(silent)
    room = max(most - len(studies), min(len(silent), most // 3))
    hidden = {id(x) for x in (*studies[most - min(room, len(silent)) :], *silent[room:])}
    return [row for row in rows if id(row) not in hidden]


def answer_rows(answer: Answer) -> list[Line]:
    """Return the adjusted estimate's diamond, and the one that allows for unreported results."""
    if (silent := answer.unreported) is None or not silent.sound:
        return [answer_row(answer)]
    name = "Adjusted for unreported results\n(credible interval)"
    return [answer_row(answer), Line("adjusted", name, silent.headline.numbers)]


def fit_rows(fits: Sequence[Fit]) -> list[Line]:
    """Return a diamond for each fit."""
    rows = []
    for fit in fits:
        name = "As published" if fit.p == 1 else f"If {share(fit.p)} were published"
        extras = [
            getattr(fit, x) for x in ("model", "rule") if len({getattr(f, x) for f in fits}) > 1
        ]
        extras += only_if(not fit.problem.options.profile, ["quick interval, may be too narrow"])
        label = name + only_if(extras, f"\n({', '.join(extras)})")
        if fit.p == 1:
            rows.append(Line("published", label, fit.leading, range(len(fit.studies))))
        else:
            rows.append(Line("adjusted", label, fit.leading))
    return rows


def answer_row(answer: Answer) -> Line:
    """Return the adjusted estimate's diamond."""
    name = "Adjusted for bias" if answer.allows_bias else "With no bias"
    return Line("adjusted", f"{name}\n(credible interval)", answer.headline.numbers)


def grouped_rows(grouped: Subgroups) -> list[Line]:
    """Return each subgroup's studies and its diamond at the highest p, and then the test."""
    problem = grouped.problem
    studies = study_rows(problem)
    top = problem.grid.index(max(problem.grid))
    rows = []
    for k, effect in enumerate(grouped.effects[top]):
        members = np.flatnonzero(problem.moderators.matrix[:, k]).tolist()
        numbers = effect.estimate, effect.lower, effect.upper
        rows += [Line("heading", effect.term), *(studies[k] for k in members)]
        if effect.p == 1:
            rows.append(Line("published", "Subgroup", numbers, members))
        else:
            rows.append(Line("adjusted", f"If {share(effect.p)} were published", numbers))
        if grouped.answer is not None:
            rows.append(
                replace(answer_row(grouped.answer), numbers=tuple(grouped.adjusted_numbers[k]))
            )
    for level in problem.moderators.unbounded:
        if level.is_empty:
            rows += [Line("heading", level.name), *compress(studies, level.members)]
    return [
        *rows,
        Line("remark", f"Difference between subgroups:\n{difference_test(grouped, top)}"),
    ]


# Beyond this many studies the plot stops growing, and labels only some.
_MOST_ROWS = 200
# In points, and in characters.
_SIZE = 7.5
_GAP = 9.0
_LABEL_WIDTH = 30
_ARM_WIDTH = 17
_NAMED = ("study", "withheld", "heading")


def _label(row: Line) -> str:
    return wrapped(row.label, _LABEL_WIDTH) if row.kind in _NAMED else row.label


def _arms(studies: Studies) -> list[str]:
    return [wrapped(name, _ARM_WIDTH, 4) for name in arms_of(studies)]


def _title(studies: Studies) -> str:
    return wrapped(studies._outcome, 95, 4)


def _heights(rows: Sequence[Line]) -> Array:
    lines = [1 + 0.75 * _label(row).count("\n") for row in rows]
    return np.maximum(lines, [1.0 if row.kind in _NAMED else 1.7 for row in rows])


def forest_height(problem: Problem, rows: Sequence[Line]) -> float:
    """Return the height in inches of a forest plot."""
    studies = [row for row in rows if row.kind == "study"]
    # The arms' names stand above the counts, and again under the axis.
    lines = 2 * max(name.count("\n") for name in _arms(problem.given)) + _title(
        problem.given
    ).count("\n")
    return (
        1.5
        + 0.13 * lines
        + 0.16 * float(_heights(rows).sum() - _heights(studies[_MOST_ROWS:]).sum())
    )


def _arm_text(names: Sequence[str], values: Array) -> str:
    """Return one arm's numbers, added up over studies [study, column]. Means are not."""
    *results, size = values.T
    total = f"{size.sum():.{10 if names[-1][0] == 'n' or size.sum() > 1e5 else 6}g}"
    if np.isnan(results).any():
        return f"NR{', ' if results[1:] else '/'}{total}"
    if not results[1:]:
        return f"{results[0].sum():.0f}/{total}"
    return total if len(size) > 1 else f"{results[0][0]:.4g} ({results[1][0]:.3g}), {total}"


def _count_columns(studies: Studies, rows: Sequence[Line]) -> list[tuple[str, list[str]]]:
    scale = scale_of(studies)
    columns = []
    for k, size in enumerate(scale.sizes):
        names = [name for name in scale.columns if name.endswith(size[1:])]
        arm = only_if(scale.two_arms, f"{capitalised(_arms(studies)[k % 2])}\n")
        head = (
            f"events/{'total' if size[0] == 'n' else 'time'}"
            if scale.has_counts
            else "mean (SD), n"
        )
        known = np.column_stack([studies[name] for name in names])
        texts = []
        for row in rows:
            values = known[list(row.members)]
            if row.sizes:
                values = np.array([[*[np.nan] * (len(names) - 1), row.sizes[k]]])
            texts.append(_arm_text(names, values) if len(values) else "")
        columns.append((arm + head if arm else head.capitalize(), texts))
    return columns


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


def _sides(ax: Any, problem: Problem, desirable: bool | None) -> int:
    """Say what each side of the null means, and return how many lines that took."""
    if not problem.scale.two_arms or problem.null:
        return 0
    treated, control = _arms(problem.given)
    fewer, more = ("Lower", "Higher") if problem.scale.is_plain else ("Fewer events", "More events")
    texts = f"← {fewer}\nwith {treated}", f"{more} →\nwith {treated}"
    # A cure is an event too, so nothing is said to be favoured unless that is known.
    if desirable is not None:
        left, right = (control, treated) if desirable else (treated, control)
        texts = f"← Favours\n{left}", f"Favours →\n{right}"
    style = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points", "va": "top"}
    style |= {"size": _SIZE - 0.5, "parse_math": False, "family": fonts_for(treated + control)}
    for text, offset, align in zip(texts, (-4, 4), ("right", "left"), strict=True):
        ax.annotate(text, (0, 0), (offset, -17), ha=align, annotation_clip=False, **style)
    return 1 + max(text.count("\n") for text in texts)


def _marks(ax: Any, problem: Problem, rows: Sequence[Line], y: Array, ends: Any) -> None:
    se = empirical(problem.studies)[1]
    own = [k for k, row in enumerate(rows) if row.kind == "study"]
    estimate, lower, upper = clip([rows[k].numbers for k in own], ends).T
    ax.hlines(y[own], lower, upper, color="black", lw=0.7)
    areas = 8 + 42 * (se.min() / se[[rows[k].members[0] for k in own]]) ** 2
    faces = ["white" if rows[k].corrected else COLOURS[0] for k in own]
    ax.scatter(estimate, y[own], areas, faces, marker="s", edgecolors=COLOURS[0], lw=0.7, zorder=3)
    for row, height in zip(rows, y, strict=True):
        if row.kind in ("published", "adjusted"):
            centre, lower, upper = clip(row.numbers, ends)
            centre = np.clip(centre, lower, upper) if np.isfinite(centre) else 0.5 * (lower + upper)
            corners = [lower, centre, upper, centre], height + np.array([0, -0.45, 0, 0.45])
            face = "black" if row.kind == "published" else "white"
            ax.fill(*corners, fc=face, ec="black", lw=0.8, zorder=3)
    for row, height in zip(rows, y, strict=True):
        if row.shrunken:
            centre, lower, upper = clip(row.shrunken, ends)
            ax.plot([lower, upper], [height + 0.33] * 2, color=COLOURS[1], lw=0.9)
            ax.plot(centre, height + 0.33, "o", color=COLOURS[1], ms=2.5)
    if problem.has_null:
        ax.axvline(problem.null, color=GREY, lw=0.7)


def _texts(ax: Any, problem: Problem, rows: Sequence[Line], places: Array, top: float) -> None:
    labels = list(map(_label, rows))
    family = fonts_for("".join([*labels, *problem.given.arms]))
    offset = 0.0
    for head, texts in reversed(_count_columns(problem.studies, rows)):
        _write(ax, head, top, 0, -offset - _GAP, weight="bold", va="bottom", family=family)
        for text, height in zip(texts, places, strict=True):
            _write(ax, text, height, 0, -offset - _GAP)
        offset += _GAP + _width([head, *texts], family)
    offset += _GAP + 0.96 * _width(["Study", *labels], family)
    style = {"parse_math": False, "usetex": False, "size": _SIZE, "ha": "left", "linespacing": 1.0}
    ax.set_yticks(places, labels, family=family, **style)
    for row, label in zip(rows, ax.get_yticklabels(), strict=True):
        label.set_fontweight("bold" if row.kind == "heading" else "normal")
    ax.tick_params(axis="y", length=0, pad=offset)
    ax.tick_params(axis="x", labelsize=_SIZE)
    _write(ax, "Study", top, 0, -offset, weight="bold", ha="left", va="bottom")

    scale = Scale(problem.studies, 4 * empirical(problem.studies)[1])
    head = f"{textwrap.fill(scale.name.capitalize(), 22)}\n({percent(problem.options.level)} CI)"
    words = {"heading": "", "remark": "", "withheld": "not reported"}
    texts = [
        words.get(
            x.kind, "not estimable" if np.isnan(x.numbers).all() else scale.with_limits(*x.numbers)
        )
        for x in rows
    ]
    right = _GAP + _width([head, *texts], family)
    _write(ax, head, top, 1, right, weight="bold", va="bottom")
    for text, height in zip(texts, places, strict=True):
        _write(ax, text, height, 1, right)


def draw_forest(
    problem: Problem,
    rows: Sequence[Line],
    ax: Any,
    *,
    desirable: bool | None = None,
    part: slice = slice(None),
) -> Any:
    """Draw the rows in `part`, on the axis of them all."""
    everything = [
        *np.ravel([row.numbers for row in rows]),
        *only_if(problem.has_null, [problem.null]),
    ]
    rows = rows[part]
    ax = axes_for(ax, forest_height(problem, rows))
    ends = effect_axis(ax, "x", problem.studies, everything, 5)
    heights = _heights(rows)
    y = np.cumsum(heights) - heights / 2
    _marks(ax, problem, rows, y, ends)
    stride = -(-sum(row.kind == "study" for row in rows) // _MOST_ROWS)
    shown = [k for k, row in enumerate(rows) if row.kind != "study" or k % stride == 0]
    top = -0.3
    _texts(ax, problem, [rows[k] for k in shown], y[shown], top)
    said = problem.desirable if desirable is None else check_switch("desirable", desirable)
    lines = _sides(ax, problem, said)
    if title := _title(problem.given):
        heads = 2 + max(name.count("\n") for name in _arms(problem.given))
        style = {
            "size": _SIZE + 1,
            "weight": "bold",
            "family": fonts_for(title),
            "parse_math": False,
        }
        # It is centred on the figure, and stands above the columns' heads.
        place = {"xycoords": ("figure fraction", "axes fraction"), "textcoords": "offset points"}
        ax.annotate(
            title, (0.5, 1), (0, 10 * heads + 4), ha="center", va="bottom", **place, **style
        )
    ax.spines["left"].set_visible(False)
    ax.set(ylim=(heights.sum() + 0.3, top))
    notes = {
        "Open squares: 0.5 added for a zero cell": any(row.corrected for row in rows),
        "Each study's interval is exact": problem.scale.exact_limits,
        "Dots: each study's true effect, given all the studies": any(row.shrunken for row in rows),
    }
    note = "\n".join(text for text, applies in notes.items() if applies)
    ax.set_xlabel(note, size=_SIZE - 0.5, labelpad=4 + 10 * lines)
    return ax
