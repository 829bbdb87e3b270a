"""What was computed for a report, and the figures that are drawn from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Averaged, Estimate, Finding, Grouped, Sweep
from glmm_pb.show.blocks import Summary
from glmm_pb.show.plots.answer import draw_answer
from glmm_pb.show.plots.bubble import draw_bubbles
from glmm_pb.show.plots.curves import draw_profile
from glmm_pb.show.plots.forest import draw_forest, forest_height
from glmm_pb.show.plots.forest_rows import Line, answer_row, fit_rows, grouped_rows, study_rows
from glmm_pb.show.plots.sensitivity import draw_sensitivity
from glmm_pb.show.plots.studies import draw_funnel, draw_selection
from glmm_pb.show.report.document import Picture
from glmm_pb.show.scales import share
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import only_if

# In inches: the height of a forest plot that fits on a page.
_PAGE = 9.3
_MOST_PAGES = 10


@dataclass(frozen=True, kw_only=True)
class Analysed:
    """Everything that was computed for a report."""

    # One of each for every model, and the first model's finding under every rule.
    findings: Sequence[Finding]
    sweeps: Sequence[Sweep]
    rules: Sequence[Finding]
    # The averaged answer under each set of priors, by their name.
    priors: Mapping[str, Averaged]
    subgroups: Grouped | None
    # The first model's P value and the like, and its fit near p = 0.7 with that fit's profile.
    lines: Sequence[str]
    example: Estimate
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


def _forest_rows(done: Analysed) -> list[Line]:
    finding = done.findings[0]
    rows = study_rows(done.problem) + fit_rows([finding.baseline])
    if finding.answer is None:
        return rows + fit_rows(only_if(done.example.p < 1, [done.example]))
    return [*rows, answer_row(finding.answer)] if finding.answer.allows_bias else rows


def _forest(done: Analysed, name: str, rows: Sequence[Line], part: slice) -> Picture:
    numbers = np.cumsum([row.kind == "study" for row in rows])
    caption = "Each study's own estimate, and the pooled estimates as diamonds."
    if len(rows[part]) < len(rows):
        caption += f" Studies {numbers[part][0]} to {numbers[part][-1]} of {numbers[-1]}."
    draw = partial(draw_forest, done.problem, rows, part=part)
    return Picture(name, caption, draw, (7.0, forest_height(rows[part])))


def forest_pages(done: Analysed, *, grouped: bool = False) -> list[Picture]:
    """Return a forest plot in parts that fit on a page. Thousands of studies get one tall plot."""
    rows = grouped_rows(done.subgroups) if grouped and done.subgroups else _forest_rows(done)
    count = int(np.ceil((forest_height(rows) - forest_height([])) / (_PAGE - forest_height([]))))
    parts = np.array_split(np.arange(len(rows)), count if len(rows) < 46 * _MOST_PAGES else 1)
    return [_forest(done, "forest", rows, slice(x[0], x[-1] + 1)) for x in parts]


def _main(done: Analysed) -> Picture:
    finding = done.findings[0]
    if finding.answer is None:
        caption = "The pooled estimate and its interval, as more studies are assumed to be missing."
        return Picture("sensitivity", caption, partial(draw_sensitivity, done.findings))
    return Picture(
        "sensitivity",
        "The estimate as published, and allowing for bias: overall, under each account, and "
        "at each assumed share published. Dashed lines give the cautious view's interval.",
        partial(draw_answer, finding.answer, finding.baseline, finding, finding.threshold),
        (6.2, 4.6),
    )


def pictures(done: Analysed) -> dict[str, Picture]:
    """Return each figure by its name."""
    example = done.example
    at = f"model {example.model} with {share(example.p)} published"
    found = [
        _main(done),
        _forest(done, "forest", _forest_rows(done), slice(None)),
        Picture(
            "funnel",
            "The funnel plot, with any studies that trim and fill adds.",
            partial(draw_funnel, done.problem, done.filled),
        ),
    ]
    if len(done.rules) > 1:
        caption = "The maximum-likelihood estimate (with markers) and its interval under each rule."
        found.append(Picture("rules", caption, partial(draw_sensitivity, done.rules), (5.6, 4.6)))
    if done.subgroups is not None:
        found.append(_forest(done, "subgroups", grouped_rows(done.subgroups), slice(None)))
    for k, column in enumerate(done.problem.moderators.columns, 1):
        draw = partial(draw_bubbles, done.findings[0].baseline, column)
        found.append(Picture(f"bubble{k}", f"Each study against {column}, as published.", draw))
    if np.isfinite(done.profile[1]).any():
        draw = partial(draw_profile, example, *done.profile)
        found.append(Picture("profile", f"The profile likelihood of {at}.", draw))
    if example.p < 1 and example.tau >= 0:
        caption = f"The selection function of {at}."
        found.append(Picture("selection", caption, partial(draw_selection, example)))
    return {picture.name: picture for picture in found}
