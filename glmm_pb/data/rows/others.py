"""The columns that were not analysed, which stay with the studies as possible moderators."""

from collections.abc import Collection, Sequence
from typing import Any

from glmm_pb.data.grid import Coded, text_of
from glmm_pb.data.options import Reading
from glmm_pb.data.rows.totals import Entry
from glmm_pb.data.studies import Cell
from glmm_pb.data.table.numbers import UnreadableError, decimal_mark, is_missing, is_same, parse
from glmm_pb.data.table.sheet import Sheet


def _value(cell: Any, mark: str | None, reading: Reading) -> Cell:
    text = text_of(cell)
    # "None" is as likely to name a category as a blank.
    if (is_missing(cell) and text.casefold() != "none") or any(
        is_same(cell, x) for x in reading.missing
    ):
        return None
    try:
        return text if isinstance(cell, Coded) or is_missing(cell) else parse(cell, mark, False)
    except UnreadableError:
        return text


def others_of(
    sheet: Sheet, entries: Sequence[Entry], used: Collection[int | None], reading: Reading
) -> tuple[tuple[str, tuple[Cell, ...]], ...]:
    """Return each other column's value for each study, which is None if the study's rows differ."""
    found = []
    for k, name in enumerate(sheet.names):
        if k in used or not name or (sheet.fixed and name != "Subgroup"):
            continue
        cells = ((row[k], False) for entry in entries for row in entry.rows)
        mark = reading.decimal or decimal_mark(cells, sheet.delimiter)
        values = [{_value(row[k], mark, reading) for row in x.rows} - {None} for x in entries]
        if any(values):
            header = name if sheet.names.count(name) == 1 else f"{name} (column {k + 1})"
            found.append((header, tuple(x.pop() if len(x) == 1 else None for x in values)))
    return tuple(found)
