"""A sheet as a user sees it while choosing how to read it. It outlasts an error in a choice."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from glmm_pb.data.columns.assign import Assignment, assign, label_column
from glmm_pb.data.grid import Grid, Row, text_of
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.outcomes.book import Book
from glmm_pb.data.outcomes.finding import book_of
from glmm_pb.data.read import studies_of
from glmm_pb.data.rows.selecting import dated, fill_labels, select, values_in
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import topic_of
from glmm_pb.studies.studies import Studies
from glmm_pb.support.errors import InputError

_MOST_ROWS = 500
_MOST_COLUMNS = 120
_MOST_VALUES = 200
_OTHER_ARM = str.maketrans("10", "01")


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
    rows_not_shown: int = 0
    columns_not_shown: int = 0
    # Whether the file's format fixes the columns' roles.
    fixed: bool = False
    # The options that would exchange the arms.
    swap: dict[str, Any] = field(default_factory=dict)
    studies: Studies | None = None
    error: str = ""


def _roles(sheet: Sheet, reading: Reading, log: Log) -> tuple[dict[str, int], set[int]]:
    """Return each role's column, and every column in use. Failing that, those that were named."""
    named = {} if log.arm_column is None else {"arm": log.arm_column}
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
    return roles, layout.used and layout.used | set(roles.values())


def _chosen_rows(sheet: Sheet, reading: Reading, roles: dict[str, int]) -> list[Row]:
    log = Log(sheet.name)
    sizes = [k for role, k in roles.items() if role[0] == "n"]
    rows = fill_labels(sheet, roles.get("study"), sizes, log)
    with suppress(InputError):
        rows = select(sheet, rows, reading.where, log)
    return [row for row in rows if row.texts]


def _heading(sheet: Sheet, k: int, roles: dict[str, int], used: bool) -> Heading:
    column = sheet.columns[k]
    splits = not used and (column.is_wordy or topic_of(column.name) not in ("", "year"))
    values = values_in(sheet.rows, k) if splits and topic_of(column.name) != "outcome" else []
    return Heading(
        name=column.name if sheet.has_header and column.name else f"column {k + 1}",
        handle=str(sheet.handle(k)),
        form=column.form,
        roles=[role for role, place in roles.items() if place == k],
        used=used,
        values=values if 1 < len(values) <= min(_MOST_VALUES, len(sheet.rows) / 2) else [],
        is_time=topic_of(column.name) == "time",
    )


def _swap(sheet: Sheet, roles: dict[str, int], log: Log) -> dict[str, Any]:
    if log.arms:
        return {"treated": log.arms["control"], "control": log.arms["treated"]}
    if sheet.fixed or not {role[-1] for role in roles} >= {"1", "0"}:
        return {}
    return {"columns": {x.translate(_OTHER_ARM): str(sheet.handle(k)) for x, k in roles.items()}}


def _lay_out(preview: Preview, sheet: Sheet, reading: Reading, log: Log) -> None:
    roles, used = _roles(sheet, reading, log)
    rows = _chosen_rows(sheet, reading, roles)
    label = roles.get("study")
    filled = [c.index for c in sheet.columns if c.form != "empty" and not sheet.fixed]
    filled = sorted({*filled, *used})
    # Once the roles are known, the columns in use come first.
    shown = sorted(filled, key=lambda k: bool(used) and (k != label) + (k not in used))
    shown = shown[:_MOST_COLUMNS]
    preview.headings = [_heading(sheet, k, roles, k in {*used, *roles.values()}) for k in shown]
    preview.lines = [
        ShownRow(
            place=row.place,
            label=dated(row, label, sheet.year) or row.place,
            cells=[text_of(row[k]) for k in shown],
            fate=log.fates.get(row.place, "" if preview.studies is None else "left out"),
            faults=[n for n, k in enumerate(shown) if (row.place, k) in log.faults],
        )
        for row in rows[:_MOST_ROWS]
    ]
    preview.rows_not_shown = len(rows) - len(preview.lines)
    preview.columns_not_shown = len(filled) - len(shown)
    preview.fixed = bool(sheet.fixed)
    preview.subgroups = sheet.subgroups
    preview.swap = _swap(sheet, roles, log)


def _read(preview: Preview, book: Book, reading: Reading) -> None:
    if reading.analysis is not None:
        own = book.outcomes[book.key_of(reading.analysis)].columns
        preview.same_columns = [key for key, x in book.outcomes.items() if x.columns == own]
    # Subgroups that must not be pooled can still be looked at.
    shown = book.sheet(replace(reading, repeats="keep"))
    log = Log(shown.name)
    try:
        preview.studies = studies_of(book.sheet(reading), reading, log)
    finally:
        _lay_out(preview, shown, reading, log)


def preview_of(grid: Grid, reading: Reading) -> Preview:
    """Return the sheet, the choices that it offers, and its studies or why there are none."""
    preview = Preview(tables=() if grid.tabs else grid.tables)
    try:
        book = book_of(grid, reading)
        preview.outcomes = book.names if len(book.names) > 1 else {}
        preview.asks = reading.analysis is None and book.lists
        if not preview.asks:
            _read(preview, book, reading)
    except InputError as error:
        preview.error = error.advice
    return preview
