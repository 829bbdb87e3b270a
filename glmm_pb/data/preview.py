"""A sheet as a user sees it while choosing how to read it. It outlasts an error in a choice."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from glmm_pb.data.grid import Grid, text_of
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.propose.book import book_of
from glmm_pb.data.rows.interpret import studies_of
from glmm_pb.data.rows.selecting import dated, values_in
from glmm_pb.data.table.layout import Book, Layout, other_side
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import topic_of
from glmm_pb.studies.studies import Studies
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import only_if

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
    is_time: bool


@dataclass(frozen=True)
class ShownRow:
    """A row, with its fate as `Log` has it, and the positions of the cells that cannot be read."""

    place: str
    number: int
    label: str
    cells: list[str]
    fate: str
    faults: list[int]


@dataclass
class Preview:
    """As much as could be made of a source: `studies`, or else `error` or `asks`."""

    tables: Sequence[str] = ()
    # Each outcome's name by its key, whether one has yet to be chosen, and the chosen one's kin.
    outcomes: dict[str, str] = field(default_factory=dict)
    asks: bool = False
    same_columns: Sequence[str] = ()
    subgroups: Sequence[str] = ()
    headings: Sequence[Heading] = ()
    lines: Sequence[ShownRow] = ()
    # The numbers of the rows that the layout takes for studies.
    rows: Sequence[int] = ()
    rows_not_shown: int = 0
    columns_not_shown: int = 0
    # The options that would exchange the arms.
    swap: dict[str, Any] = field(default_factory=dict)
    studies: Studies | None = None
    error: str = ""


def _heading(layout: Layout, k: int) -> Heading:
    sheet = layout.sheet
    column = sheet.columns[k]
    topic = topic_of(column.name)
    splits = k not in layout.used and (column.is_wordy or topic not in ("", "year"))
    values = values_in(layout.rows, k) if splits and topic != "outcome" else []
    return Heading(
        name=column.name if sheet.header and column.name else f"column {k + 1}",
        handle=str(sheet.handle(k)),
        form=column.form,
        roles=[role for role, place in layout.roles.items() if place == k],
        used=k in layout.used,
        values=values if 1 < len(values) <= min(_MOST_VALUES, 0.7 * len(layout.rows)) else [],
        is_time=topic == "time",
    )


def _swap(layout: Layout, log: Log) -> dict[str, Any]:
    if log.arms:
        return {"treated": log.arms["control"], "control": log.arms["treated"]}
    if not {role[-1] for role in layout.roles} >= {"1", "0"}:
        return {}
    columns = {other_side(role): str(layout.sheet.handle(k)) for role, k in layout.roles.items()}
    return {"columns": columns, "treated": "", "control": ""}


def _lay_out(preview: Preview, layout: Layout, log: Log) -> None:
    sheet = layout.sheet
    own = {row.place: row for row in layout.rows}
    header = {row.place for row in sheet.header}
    rows = [row for row in sheet.grid.rows if row.texts]
    # Of a long sheet, the rows of this outcome are the ones to see.
    shown = (
        rows
        if len(rows) <= _MOST_ROWS
        else [x for x in rows if x.place in own or x.place in header]
    )
    width = min(len(sheet.names), _MOST_COLUMNS)
    unread = "" if preview.studies is None else "left out"

    def fate(place: str) -> str:
        if place not in own:
            return "the header" if place in header else "elsewhere"
        return log.fates.get(place, unread)

    preview.headings = [_heading(layout, k) for k in range(width)]
    preview.lines = [
        ShownRow(
            place=row.place,
            number=row.number,
            label=dated(own.get(row.place, row), layout.roles.get("study"), sheet.year)
            or row.place,
            cells=[text_of(row[k]) for k in range(width)],
            fate=fate(row.place),
            faults=[k for k in range(width) if (row.place, k) in log.faults],
        )
        for row in shown[:_MOST_ROWS]
    ]
    preview.rows = [
        x.number for x in layout.rows if x.texts and not fate(x.place).startswith(("a ", "not"))
    ]
    preview.rows_not_shown = len(rows) - len(preview.lines)
    preview.columns_not_shown = len(sheet.names) - width
    preview.subgroups = layout.export.subgroups if layout.export else ()
    preview.swap = _swap(layout, log)


def _shown(book: Book | None, grid: Grid, reading: Reading) -> Layout:
    """Return a layout to show. If the options give none, it has just the roles that they name."""
    first = next(iter(grid.tabs.values()), grid)
    layout = Layout(Sheet(first.name, first, (), first.rows), ())
    if book is not None:
        # Subgroups that must not be pooled can still be looked at.
        for own in (reading, replace(reading, repeats="keep")):
            with suppress(InputError):  # Reading the studies gives the same error.
                return book.layout(own)
        with suppress(InputError):
            key = reading.analysis or next(iter(book.names), None)
            layout = book.layout(Reading(analysis=key, repeats="keep"))
    roles = {}
    for role, header in reading.columns.items():
        with suppress(InputError):
            roles[role] = layout.sheet.locate(header, role)
    rows = [row for row in layout.sheet.grid.rows if row.number in reading.rows]
    return Layout(layout.sheet, rows or only_if(reading.analysis, list(layout.rows)), roles)


def preview_of(grid: Grid, reading: Reading) -> Preview:
    """Return the whole sheet, the choices that it offers, and its studies or why there are none."""
    preview = Preview(tables=grid.tables)
    log = Log(grid.name)
    book = None
    try:
        book = book_of(grid, reading)
        # Choosing some rows, such as those of one time point, hides no outcome from the menu.
        listed = book_of(grid, replace(reading, where={})) if reading.where else book
        preview.outcomes = listed.names if len(listed.names) > 1 else {}
        preview.asks = reading.analysis is None and book.lists
        if reading.analysis is not None:
            own = book.outcomes[book.key_of(reading.analysis)].columns
            preview.same_columns = [key for key, x in book.outcomes.items() if x.columns == own]
        if not preview.asks:
            layout = book.layout(reading)
            log.name = layout.sheet.name
            preview.studies = studies_of(layout, reading, log)
    except InputError as error:
        preview.error = error.advice
    _lay_out(preview, _shown(book, grid, reading), log)
    return preview
