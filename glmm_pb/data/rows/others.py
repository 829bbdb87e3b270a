"""The columns that were not analysed, which stay with the studies as possible moderators."""

from collections.abc import Sequence
from typing import Any

from glmm_pb.data.grid import Coded, text_of
from glmm_pb.data.options import Reading
from glmm_pb.data.rows.totals import Entry
from glmm_pb.data.table.layout import Layout
from glmm_pb.data.table.numbers import UnreadableError, decimal_mark, is_missing, is_same, parse
from glmm_pb.studies.studies import Cell, Ranked


def _value(cell: Any, mark: str | None, reading: Reading, among_words: bool) -> Cell:
    text = text_of(cell)
    # Among names, "NA" may be North America and "Unknown" a category. "None" may be one anywhere.
    is_name = text.casefold() == "none" or (among_words and any(map(str.isalpha, text)))
    if (is_missing(cell) and not is_name) or any(is_same(cell, x) for x in reading.missing):
        return None
    if isinstance(cell, Ranked):
        return cell
    try:
        return text if isinstance(cell, Coded) or is_missing(cell) else parse(cell, mark, False)
    except UnreadableError:
        return text


def others_of(
    layout: Layout, entries: Sequence[Entry], reading: Reading
) -> tuple[tuple[str, tuple[Cell, ...]], ...]:
    """Return each other column's value for each study, which is None if the study's rows differ."""
    sheet = layout.sheet
    used = layout.used - {*layout.spare.values()} | {*layout.roles.values()}
    found = []
    for k, name in enumerate(sheet.names):
        if k in used or not name or (layout.export and name != "Subgroup"):
            continue
        cells = ((row[k], False) for entry in entries for row in entry.rows)
        mark = reading.decimal or decimal_mark(cells, sheet.grid.delimiter)
        wordy = sheet.columns[k].form == "words" or bool(layout.export)
        values = [
            {_value(row[k], mark, reading, wordy) for row in x.rows} - {None} for x in entries
        ]
        if any(values):
            header = name if sheet.names.count(name) == 1 else f"{name} (column {k + 1})"
            found.append((header, tuple(x.pop() if len(x) == 1 else None for x in values)))
    return tuple(found)
