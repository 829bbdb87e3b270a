"""Whether a column of estimates holds ratios or differences, and the name of the ratio."""

import numpy as np

from glmm_pb.data.columns import hints
from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.options import Columns
from glmm_pb.data.table.sheet import Column, Sheet
from glmm_pb.data.table.words import key_of, ratio_named, words_of


def _measures(sheet: Sheet) -> Column | None:
    """Return the column that names each row's ratio, as "OR" or "HR"."""
    for column in sheet.columns:
        texts = [text for cell in column.sample if (text := text_of(cell))]
        if column.form == "words" and 2 * sum(map(bool, map(ratio_named, texts))) > len(texts):
            return column
    return None


def ratio_names(sheet: Sheet, column: int, rows: list[Row]) -> list[str]:
    """Return the names of the ratios in these rows of a column."""
    header = sheet.names[column]
    named = [ratio_named(header), *map(ratio_named, words_of(header))]
    names = [name for name in dict.fromkeys(named) if name not in ("", "ratio")]
    if (measures := _measures(sheet)) is not None:
        texts = filter(None, (text_of(row[measures.index]) for row in rows))
        names = list(dict.fromkeys(ratio_named(text) or text for text in texts)) or names
    return names or [sheet.ratio or "ratio"]


def settle_scale(
    sheet: Sheet, way: dict[str, int], named: bool, columns: Columns
) -> dict[str, int]:
    """Return the roles, with an estimate taken as a ratio or a difference where that is shown."""

    def taken_as(role: str) -> dict[str, int]:
        return {role if own == "estimate" else own: k for own, k in way.items()}

    if "ratio" in way and "lower" not in way and not named:
        (error,) = way.keys() - {"ratio"}
        if not any(x in key_of(sheet.names[way[error]]) for x in ("log", "ln")):
            cause = (
                f'Column "{sheet.names[way["ratio"]]}" holds ratios, and it is not clear that '
                f'"{sheet.names[way[error]]}" belongs to their logs. If it does, use the mapping '
                "below."
            )
            raise hints.stop(sheet, cause, columns, [way])
    if "estimate" not in way:
        return way
    column = sheet.columns[way["estimate"]]
    values = [sheet.columns[k].numbers(role) for role, k in way.items()]
    logs = any(x in key_of(column.name) for x in ("log", "ln")) or key_of(column.name) in (
        "yi",
        "te",
    )
    could_be_ratios = not logs and not np.any(np.array(values) <= 0)
    if could_be_ratios and (column.header.quantity == "ratio" or _measures(sheet) is not None):
        if "lower" in way or column.header.quantity == "ratio":
            return taken_as("ratio")
        if not named:
            cause = f'It is not clear whether column "{column.name}" holds ratios, or their logs.'
            raise hints.stop(sheet, cause, columns, [])
    if "lower" not in way:
        return way
    if could_be_ratios:
        middle, lower, upper = (
            sheet.columns[way[x]].numbers(x) for x in ("estimate", "lower", "upper")
        )
        as_ratios = np.nansum(np.abs(np.sqrt(lower * upper) - middle))
        as_differences = np.nansum(np.abs(0.5 * (lower + upper) - middle))
        if not 3 * as_differences < as_ratios:
            cause = (
                f'It is not clear whether column "{column.name}" holds ratios or differences. Give '
                "it the role ratio or difference, beside lower and upper."
            )
            raise hints.stop(sheet, cause, columns, [])
    return taken_as("difference")
