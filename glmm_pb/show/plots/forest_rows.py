"""What stands on each row of a forest plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from math import nan
from typing import TYPE_CHECKING

import numpy as np

from glmm_pb.data.studies import Studies, withheld_text
from glmm_pb.problem.families import empirical, has_zero_cell
from glmm_pb.problem.levels import quantile
from glmm_pb.problem.pose import Problem
from glmm_pb.show.scales import share
from glmm_pb.show.text.moderators import difference_test
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.curves.subgroups import Subgroups
    from glmm_pb.analyses.fit import Fit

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
    # A study's true effect and its limits, under the averaged answer.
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
        corrected = has_zero_cell(studies)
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
    """Return the averaged answer's diamond, and the one that allows for unreported results."""
    if (silent := answer.unreported) is None or not silent.sound:
        return [answer_row(answer)]
    name = "Allowing for unreported results\n(credible interval)"
    return [answer_row(answer), Line("adjusted", name, silent.headline.numbers)]


def fit_rows(fits: Sequence[Fit]) -> list[Line]:
    """Return a diamond for each fit."""
    rows = []
    for fit in fits:
        name = "Published studies" if fit.p == 1 else f"If {share(fit.p)} were published"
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
    """Return the averaged answer's diamond."""
    name = "Allowing for bias" if answer.allows_bias else "With no bias"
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
