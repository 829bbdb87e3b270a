"""A sheet as a user sees it while choosing how to read it. It outlasts an error in a choice."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from glmm_pb.data.cochrane.analyses import Analysis
from glmm_pb.data.cochrane.subgroups import one_analysis, subgroups_of
from glmm_pb.data.columns.assign import Assignment, assign, label_column
from glmm_pb.data.formats.sources import load
from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.read import sheet_of, studies_of
from glmm_pb.data.rows.selecting import fill_labels, select, values_in
from glmm_pb.data.studies import Studies
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import topic_of
from glmm_pb.support.errors import InputError, SeveralTablesError

_MOST_ROWS = 500
_MOST_COLUMNS = 120
_MOST_VALUES = 200


@dataclass(frozen=True)
class Heading:
    """A column. `handle` names it in an option, and `values` are those by which to choose rows."""

    name: str
    handle: str
    form: str
    roles: list[str]
    used: bool
    values: list[str]
    is_outcome: bool


@dataclass(frozen=True)
class ShownRow:
    """A row. `handle` names it to `exclude`."""

    handle: str
    cells: list[str]


@dataclass
class Preview:
    """As much as could be made of a source: `studies`, or else `error` or `is_review`."""

    tables: Sequence[str] = ()
    # The name of each analysis in a Cochrane export, by its number.
    analyses: dict[str, str] = field(default_factory=dict)
    subgroups: Sequence[str] = ()
    headings: Sequence[Heading] = ()
    lines: Sequence[ShownRow] = ()
    rows_not_shown: int = 0
    columns_not_shown: int = 0
    # Whether the file's format fixes the columns' roles.
    fixed: bool = False
    is_review: bool = False
    studies: Studies | None = None
    error: str = ""


def _roles(sheet: Sheet, reading: Reading) -> tuple[dict[str, int], set[int]]:
    """Return each role's column, and every column in use. Failing that, those that were named."""
    named = {}
    for role, header in reading.columns.items():
        with suppress(InputError):  # Reading the studies gives the same error.
            named[role] = sheet.locate(header, role)
    layout = Assignment("", {})
    with suppress(InputError):
        layout = assign(sheet, reading)
    with suppress(InputError):
        label = label_column(sheet, layout, reading.columns)
        if label is not None and label not in named.values():
            named["study"] = label
    roles = named | layout.roles
    return roles, layout.used | set(roles.values())


def _chosen_rows(sheet: Sheet, reading: Reading, roles: dict[str, int]) -> list[Row]:
    log = Log(sheet.name)
    sizes = [k for role, k in roles.items() if role[0] == "n"]
    rows = fill_labels(sheet, roles.get("study"), sizes, log)
    with suppress(InputError):
        rows = select(sheet, rows, reading.where, log)
    return [row for row in rows if row.texts]


def _lay_out(preview: Preview, sheet: Sheet, reading: Reading) -> None:
    roles, used = _roles(sheet, reading)
    rows = _chosen_rows(sheet, reading, roles)
    filled = [
        c for c in sheet.columns if c.form != "empty" and (c.index in used or not sheet.fixed)
    ]
    shown = [c for k, c in enumerate(filled) if k < _MOST_COLUMNS or c.index in used]
    headings = []
    for column in shown:
        k = column.index
        splits = k not in used and (column.is_wordy or topic_of(column.name) not in ("", "year"))
        values = values_in(sheet.rows, k) if splits else []
        heading = Heading(
            name=column.name if sheet.has_header and column.name else f"column {k + 1}",
            handle=str(sheet.handle(k)),
            form=column.form,
            roles=[role for role, place in roles.items() if place == k],
            used=k in used,
            values=values if 1 < len(values) <= min(_MOST_VALUES, len(sheet.rows) / 2) else [],
            is_outcome=topic_of(column.name) in ("outcome", "time"),
        )
        headings.append(heading)
    preview.headings = headings
    preview.lines = [
        ShownRow(
            text_of(row[roles.get("study")]) or row.place, [text_of(row[c.index]) for c in shown]
        )
        for row in rows[:_MOST_ROWS]
    ]
    preview.rows_not_shown = len(rows) - len(preview.lines)
    preview.columns_not_shown = len(filled) - len(shown)
    preview.fixed = bool(sheet.fixed)


def _lay_out_review(
    preview: Preview, sheet: Sheet, analyses: dict[str, Analysis], reading: Reading
) -> None:
    preview.analyses = {number: x.name for number, x in analyses.items() if x.is_offered}
    preview.is_review = reading.analysis is None and len(preview.analyses) > 1
    number = reading.analysis or next(iter(preview.analyses), None)
    if not preview.is_review and number in analyses:
        preview.subgroups = subgroups_of(analyses[number])
        # Subgroups that must not be pooled can still be looked at.
        _lay_out(preview, one_analysis(sheet, analyses, replace(reading, repeats="keep")), reading)


def preview_of(source: Any, reading: Reading) -> Preview:
    """Return the sheet, the choices that it offers, and its studies or why there are none."""
    preview = Preview()
    try:
        grid = load(source, reading)
        preview.tables = grid.tables
        sheet, analyses = sheet_of(grid, reading)
        if analyses is None:
            _lay_out(preview, sheet, reading)
        else:
            _lay_out_review(preview, sheet, analyses, reading)
        if not preview.is_review:
            preview.studies = studies_of(sheet, analyses, reading)
    except InputError as error:
        preview.error = error.advice
        if isinstance(error, SeveralTablesError):
            preview.tables = error.tables
    return preview
