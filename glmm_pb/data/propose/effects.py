"""Whether a column of estimates holds ratios or differences."""

import re
from dataclasses import replace

import numpy as np

from glmm_pb.data.options import Reading
from glmm_pb.data.propose.questions import ask
from glmm_pb.data.rows.derived import measures_in
from glmm_pb.data.table.layout import Layout
from glmm_pb.data.table.quantities import quantities
from glmm_pb.data.table.sheet import Column
from glmm_pb.data.table.words import key_of, words_of

_LOGS = re.compile(r"(se|var)?(log|ln)(or|rr|hr|irr|se|oddsratio|riskratio|hazardratio)?")


def _says_log(column: Column) -> bool:
    return any(map(_LOGS.fullmatch, [key_of(column.name), *words_of(column.name)]))


def with_scale(layout: Layout, reading: Reading) -> Layout:
    """Return the layout with an estimate taken as a ratio or a difference, or with a question."""
    sheet = layout.sheet
    roles = layout.numbers
    named = reading.columns.keys() & roles.keys()

    def taken_as(role: str) -> Layout:
        return replace(
            layout, roles={x.replace("estimate", role): k for x, k in layout.roles.items()}
        )

    if "ratio" in roles and "lower" not in roles and not named:
        ratio, error = (sheet.columns[k] for k in roles.values())
        cause = (
            f'Column "{ratio.name}" holds ratios, and it is not clear that "{error.name}" belongs '
            "to their logs. If it does, use the mapping below."
        )
        question = ask(sheet, cause, reading.columns, [roles])
        return layout if _says_log(error) else replace(layout, question=question)
    if "estimate" not in roles:
        return layout
    column = sheet.columns[roles["estimate"]]
    values = {role: sheet.columns[k].numbers(role) for role, k in roles.items()}
    logs = _says_log(column) or key_of(column.name) in ("yi", "te")
    could_be_ratios = not logs and not np.any(np.array([*values.values()]) <= 0)
    says_ratio = "ratio" in quantities(column)
    if could_be_ratios and (says_ratio or measures_in(sheet) is not None):
        if "lower" in roles or says_ratio:
            return taken_as("ratio")
        cause = f'It is not clear whether column "{column.name}" holds ratios, or their logs.'
        return layout if named else replace(layout, question=ask(sheet, cause, reading.columns))
    if "lower" not in roles:
        return layout
    if could_be_ratios:
        middle, lower, upper = (values[x] for x in ("estimate", "lower", "upper"))
        as_ratios = np.nansum(np.abs(np.sqrt(lower * upper) - middle))
        as_differences = np.nansum(np.abs(0.5 * (lower + upper) - middle))
        cause = (
            f'It is not clear whether column "{column.name}" holds ratios or differences. Give '
            "it the role ratio or difference, beside lower and upper."
        )
        if not 3 * as_differences < as_ratios:
            if reading.is_exact:
                return replace(taken_as("difference"), doubts=[*layout.doubts, cause])
            return replace(layout, question=ask(sheet, cause, reading.columns))
    return taken_as("difference")
