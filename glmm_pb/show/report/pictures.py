"""What was computed for a report, and the figures that are drawn from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glmm_pb.problem.pose import Problem
from glmm_pb.show.blocks import Summary
from glmm_pb.show.plots.estimates import draw_answer, draw_profile, draw_sensitivity
from glmm_pb.show.plots.forest import (
    Line,
    answer_rows,
    draw_forest,
    fit_rows,
    forest_height,
    grouped_rows,
    study_rows,
    thinned,
    withheld_rows,
)
from glmm_pb.show.plots.studies import draw_bubbles, draw_funnel, draw_selection
from glmm_pb.show.report.document import COLUMN, PAGE, Picture
from glmm_pb.show.scales import share
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.curve import Curve
    from glmm_pb.analyses.fit import Fit
    from glmm_pb.analyses.subgroups import Subgroups
    from glmm_pb.inference.classical import Pooled


# The most trials that any forest plot shows.
_MOST_ROWS = 200
# Of more than that, so many of the most precise.
_OF_VERY_MANY = 40


@dataclass(frozen=True, kw_only=True)
class Brief:
    """What the first pages say of one outcome."""

    curve: Curve
    # What a review calls the outcome, and its subgroups if it has any.
    name: str
    subgroups: Subgroups | None
    # The usual methods, and the same for the risk difference.
    usual: Sequence[Pooled]
    differences: Sequence[Pooled]
    # Absolute effects, by the rows of the main table.
    absolute: pd.DataFrame | None
    # The number of trials in the whole review, or 0 if that is not known.
    included: int
    # A funnel test's name and P value.
    asymmetry: tuple[str, float] | None


@dataclass(frozen=True, kw_only=True)
class Analysed:
    """Everything that was computed for a report."""

    # One of each for every model, and the first model's finding under every rule.
    curves: Sequence[Curve]
    rules: Sequence[Curve]
    # The adjusted estimate under each set of priors, by their name.
    priors: Mapping[str, Answer]
    brief: Brief
    # The first model's fit near p = 0.7, with its profile.
    example: Fit
    profile: tuple[Array, Array]
    absolute: pd.DataFrame | None
    registry: Summary | None
    companions: Mapping[str, Summary | InputError]
    filled: tuple[float, Sequence[float], Sequence[float]] | None
    warnings: Sequence[str]
    # The report's own options, beyond the analysis's.
    extras: Mapping[str, Any]

    @property
    def problem(self) -> Problem:
        """The first model's problem."""
        return self.example.problem


def _forest_rows(curve: Curve, grouped: Subgroups | None = None) -> list[Line]:
    if grouped is not None:
        return grouped_rows(grouped)
    problem = curve.baseline.problem
    rows = study_rows(problem) + withheld_rows(problem.given) + fit_rows([curve.baseline])
    if curve.answer is None:
        example = min(curve.fits, key=lambda fit: abs(fit.p - 0.7) + (fit.p == 1))
        return rows + fit_rows(only_if(example.p < 1, [example]))
    return rows + only_if(curve.answer.allows_bias, answer_rows(curve.answer))


def _forest(curve: Curve, name: str, rows: Sequence[Line], part: slice = slice(None)) -> Picture:
    problem = curve.baseline.problem
    numbers = np.cumsum([row.kind == "study" for row in rows])
    caption = "Each study's own estimate, and the pooled estimates as diamonds."
    if len(rows[part]) < len(rows):
        caption += f" Studies {numbers[part][0]} to {numbers[part][-1]} of {numbers[-1]}."
    if numbers[-1] < len(problem.studies):
        caption += (
            f" It shows the {numbers[-1]} most precise of the {len(problem.studies):,} studies."
        )
    draw = partial(draw_forest, problem, rows, part=part)
    return Picture(name, caption, draw, (7.0, forest_height(problem, rows[part])))


def _legible(curve: Curve, grouped: Subgroups | None) -> list[Line]:
    rows = _forest_rows(curve, grouped)
    many = len(curve.baseline.studies) > _MOST_ROWS
    return thinned(rows, curve.baseline.problem, _OF_VERY_MANY) if many else rows


def short_forest(curve: Curve) -> tuple[Picture, bool]:
    """Return a forest plot with as many trials as fit on a page, and whether that is all."""
    problem = curve.baseline.problem
    shown = rows = _forest_rows(curve)
    for most in range(60, 5, -1):
        if forest_height(problem, shown) <= PAGE:
            break
        shown = thinned(rows, problem, most)
    return _forest(curve, "forest", shown), shown == rows


def journal_forest(curve: Curve, grouped: Subgroups | None = None) -> Picture:
    """Return a forest plot in one piece."""
    return _forest(curve, "subgroups" if grouped else "forest", _legible(curve, grouped))


def forest_pages(curve: Curve, grouped: Subgroups | None = None) -> list[Picture]:
    """Return a forest plot in parts that fit on a page."""
    rows = _legible(curve, grouped)
    margin, whole = (forest_height(curve.baseline.problem, own) for own in ([], rows))
    count = int(np.ceil((whole - margin) / (PAGE - margin)))
    parts = np.array_split(np.arange(len(rows)), count)
    return [_forest(curve, "forest", rows, slice(x[0], x[-1] + 1)) for x in parts]


def _main(done: Analysed) -> Picture:
    curve = done.curves[0]
    if curve.answer is None:
        caption = (
            "The pooled estimate and its interval, as fewer studies are assumed to be published."
        )
        return Picture("sensitivity", caption, partial(draw_sensitivity, done.curves))
    return Picture(
        "sensitivity",
        "How the estimate changes as fewer studies are assumed to have been published. The diamond "
        "is the adjusted estimate, which averages over that share and over other kinds of bias.",
        partial(draw_answer, curve.answer, curve.baseline, curve, curve.threshold),
        (6.6, 4.0),
    )


def pictures(done: Analysed) -> dict[str, Picture]:
    """Return each figure by its name."""
    example = done.example
    at = f"model {example.model} with {share(example.p)} published"
    found = [
        _main(done),
        journal_forest(done.curves[0]),
        Picture(
            "funnel",
            "The funnel plot, with any studies that trim and fill adds.",
            partial(draw_funnel, done.problem, done.filled),
        ),
    ]
    if len(done.rules) > 1:
        caption = "The maximum-likelihood estimate (with markers) and its interval under each rule."
        found.append(
            Picture("rules", caption, partial(draw_sensitivity, done.rules), (COLUMN, 4.2))
        )
    if done.brief.subgroups is not None:
        found.append(journal_forest(done.curves[0], done.brief.subgroups))
    for k, column in enumerate(done.problem.moderators.columns, 1):
        draw = partial(draw_bubbles, done.curves[0].baseline, column)
        found.append(Picture(f"bubble{k}", f"Each study against {column}, as published.", draw))
    if np.isfinite(done.profile[1]).any():
        draw = partial(draw_profile, example, *done.profile)
        found.append(Picture("profile", f"The profile likelihood of {at}.", draw))
    if example.p < 1 and example.tau >= 0:
        caption = f"The selection function of {at}."
        found.append(Picture("selection", caption, partial(draw_selection, example)))
    return {picture.name: picture for picture in found}
