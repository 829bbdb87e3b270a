"""The usual methods beside ours, and whether they differ."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from glmm_pb.problem.families import has_zero_cell, is_informative
from glmm_pb.show.blocks import Table, significant
from glmm_pb.show.scales import Scale, percent, scale_for
from glmm_pb.studies.studies import Studies, scale_of
from glmm_pb.support.text import count_of, listing, only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit
    from glmm_pb.inference.classical import Pooled

NAMES = {
    "mantel_haenszel": "Mantel–Haenszel",
    "peto": "Peto",
    "dl": "DerSimonian–Laird",
    "reml": "REML",
    "mantel_haenszel_revman": "RevMan's Mantel–Haenszel",
}
_RANDOM = ("dl", "reml")
_REVMAN = "mantel_haenszel_revman"
# An estimate differs from ours if it is this share of our interval away.
_APART = 0.1


def method_name(row: Pooled) -> str:
    """Return a method's name, with whether its effect is common or random."""
    return f"{NAMES[row.method]} ({'random effects' if row.method in _RANDOM else 'common effect'})"


def pooled_text(scale: Scale, row: Pooled) -> str:
    """Format a method's estimate and interval."""
    return scale.with_limits(*row.numbers) if math.isfinite(row.theta) else "no finite estimate"


def difference_text(row: Pooled) -> str:
    """Format a risk difference, per 1,000."""
    theta, lower, upper = (significant(1000 * x) for x in row.numbers)
    return theta if math.isnan(row.lower) else f"{theta} ({lower} to {upper})"


def classical_table(
    studies: Studies, rows: Sequence[Pooled], level: float, *, difference: bool = False
) -> Table:
    """Return a row for each method."""
    scale = Scale(studies, [row.upper - row.lower for row in rows])
    name = "risk difference per 1,000" if difference else scale.name
    columns = {
        "method": list(map(method_name, rows)),
        f"{name} ({percent(level)} CI)": [
            difference_text(row) if difference else pooled_text(scale, row) for row in rows
        ],
    }
    return Table("", columns, words=list(columns))


def conventions(studies: Studies, *, difference: bool = False) -> list[str]:
    """Say which trials the methods dropped, and which they added 0.5 to."""
    used = is_informative(studies) | difference
    lines = []
    if left := int(np.sum(~used)):
        lines.append(f"These leave out {count_of(left, 'study')} with nothing to say of the ratio.")
    if zeros := int(np.sum(has_zero_cell(studies) & used)):
        revman = scale_of(studies).is_table and not difference
        who = "The random-effects methods" + only_if(revman, " and RevMan's Mantel–Haenszel")
        lines.append(f"{who} add 0.5 to the cells of {count_of(zeros, 'study')}.")
    return lines


def _differences(fit: Fit, rows: Sequence[Pooled]) -> list[str]:
    """Say which methods differ from the fit, in its estimate or in being significant."""
    theta, lower, upper = fit.leading
    null = fit.null

    def differs(row: Pooled) -> bool:
        turned = fit.problem.has_null and (lower <= null <= upper) != (
            row.lower <= null <= row.upper
        )
        return turned or not abs(row.theta - theta) <= _APART * (upper - lower)

    if not math.isfinite(theta):
        return [
            "Our likelihood has no finite estimate here. Any that is shown rests on the 0.5 "
            "added to zero cells, or on an approximation."
        ]
    if fit.problem.clusters:
        return ["The usual methods take the rows as independent, and ours weights each cluster."]
    if fit.problem.effects.normals.is_mixed:
        return [f"Only ours takes the true effects to be {fit.problem.effects}."]
    # `conventions` says how RevMan's row differs.
    apart = [NAMES[row.method] for row in rows if differs(row) and row.method != _REVMAN]
    if not apart:
        return ["The usual methods agree with our estimate as published."]
    return [
        f"{listing(apart)} differ{only_if(not apart[1:], 's')} from our estimate as published, by "
        "over a tenth of its interval or in being significant."
    ]


def beside_ours(fit: Fit, rows: Sequence[Pooled]) -> list[Table | list[str]]:
    """Return the usual methods under the fit as published, and which differ."""
    table = classical_table(fit.problem.studies, rows, fit.level)
    ours = f"Ours ({fit.problem.family.title})", scale_for([fit]).of_fit(fit)
    columns = {k: [x, *cells] for x, (k, cells) in zip(ours, table.columns.items(), strict=True)}
    title = "The usual methods, with no adjustment for bias"
    return [Table(title, columns, words=table.words), _differences(fit, rows)]
