"""The main figure: the published and adjusted estimates, and the second as studies go missing."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from glmm_pb.show.plots.canvas import COLOURS, GREY, axes_for, clip, effect_axis, legend_below
from glmm_pb.show.plots.sensitivity import share_axes, target_name
from glmm_pb.show.scales import percent, scale_for
from glmm_pb.show.text.answer import chance_text, scale_of
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.analyses.fit import Fit

_BLUE, _ORANGE = COLOURS[:2]


def _interval(
    ax: Any, x: float, numbers: Any, ends: tuple[float, float], width: float = 2.0, **style: Any
) -> None:
    theta, lower, upper = clip(numbers, ends)
    ax.vlines(x, lower, upper, color=style["color"], lw=width, zorder=4)
    ax.plot(x, theta, ls="", ms=3 + 2 * width, zorder=5, **style)


def _cautious(ax: Any, curve: Curve, ends: tuple[float, float]) -> None:
    fits = sorted(curve.fits, key=lambda fit: fit.p)
    limits = clip([curve.shown_limits(fit) for fit in fits], ends)
    names = [f"Cautious {percent(fits[0].level)} CI", "_upper"]
    ax.plot([fit.p for fit in fits], limits, "--", color=GREY, lw=0.9, label=names)
    count, p = curve.tipping.in_whole_studies or (0, 0.0)
    if p >= fits[0].p:
        name = f"Tipping point: {count:,} missing"
        ax.plot(p, curve.target, "^", color=GREY, mfc="white", ms=7, zorder=5, label=name)


def draw_answer(
    answer: Answer, baseline: Fit, cautious: Curve | None, threshold: float | None, ax: Any
) -> Any:
    """Draw the figure. With a finding it also has the cautious interval and its tipping point."""
    ax = axes_for(ax, 5.0)
    problem = answer.problem
    rows = sorted(
        (row for row in answer.rows if row.p < 1 and np.isfinite(row.theta)), key=lambda row: row.p
    )
    threshold = threshold if cautious is None else cautious.threshold
    targets = [threshold] if threshold is not None else only_if(problem.has_null, [problem.null])
    values = [
        *np.ravel(
            [x.numbers for x in (answer.headline, *rows, *(x.estimate for x in answer.by_story))]
        ),
        *baseline.leading,
        *targets,
    ]
    if cautious is not None:
        # The cautious interval may run off the plot, but must not flatten the answer.
        known = [x for x in values if np.isfinite(x)]
        room = 0.3 * np.ptp(known)
        limits = np.ravel([cautious.shown_limits(fit) for fit in cautious.fits])
        values += [*np.clip(limits, min(known) - room, max(known) + room)]
    ends = effect_axis(ax, "y", problem.studies, values)

    grid = [*(row.p for row in rows), 1.0]
    span = max(1 - grid[0], 0.2)
    gap = (0.16 if ax.figure.get_figwidth() > 4.5 else 0.24) * span
    overall = 1 + gap
    others = [x for x in answer.by_story if answer.by_story[1:] and np.isfinite(x.estimate.theta)]
    published = f"As published: {scale_for([baseline]).of_fit(baseline)}"
    adjusted = f"Allowing for bias: {scale_of(answer).with_limits(*answer.headline.numbers)}"
    _interval(ax, 1.0, baseline.leading, ends, color="black", marker="s", label=published)
    _interval(ax, overall, answer.headline.numbers, ends, color=_ORANGE, marker="D", label=adjusted)
    for k, story in enumerate(others):
        name = f"If {story.name} ({chance_text(story.probability)})"
        style = {"color": _ORANGE, "marker": "ov^sP"[k % 5], "mfc": "white", "label": name}
        _interval(
            ax, overall + 0.22 * gap * (len(others) - k), story.estimate.numbers, ends, 0.8, **style
        )
    if rows:
        theta, lower, upper = np.transpose([row.numbers for row in rows])
        name = f"If studies are missing, {percent(problem.options.level)} credible"
        ax.plot(grid[:-1], theta, "o-", color=_BLUE, ms=3.5, label=name)
        ax.fill_between(grid[:-1], lower, upper, color=_BLUE, alpha=0.2, lw=4 * (len(rows) == 1))
    if cautious is not None and rows:
        _cautious(ax, cautious, ends)
    for target in targets:
        ax.axhline(target, color="black", lw=0.8, label=target_name(problem, threshold))

    share_axes(ax, problem, grid)
    labels = [label.get_text() for label in ax.get_xticklabels()]
    ax.set_xticks([*ax.get_xticks(), overall], [*labels, "Overall"])
    ax.set_xlim(overall + 0.07 * span + 0.22 * gap * len(others), grid[0] - 0.03)
    ax.axvline(0.5 * (1 + overall), color="0.8", lw=0.8)
    legend_below(ax, 2)
    return ax
