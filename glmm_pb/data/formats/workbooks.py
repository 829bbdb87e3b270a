"""Spreadsheets: xlsx, xls and ods. Their libraries load on first use, since they are slow to."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product, repeat, zip_longest
from typing import Any

from glmm_pb.data.grid import Grid, Percent, Row
from glmm_pb.data.options import Reading
from glmm_pb.data.table.sheet import is_data
from glmm_pb.studies.checks import refuse_if_large, refuse_if_long
from glmm_pb.support.advice import Advice, choices
from glmm_pb.support.errors import InputError, SeveralTablesError
from glmm_pb.support.text import listing, only_if, some

Sheets = dict[str, list[Row]]

# A tab with no two rows of numbers among this many is no table of studies.
_REACH = 200
_HIDDEN = re.compile(rb"""<(?:\w+:)?row\b(?=[^>]*\bhidden=["'](?:1|true))[^>]*?\br=["'](\d+)""")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def open_zip(content: bytes, name: str) -> zipfile.ZipFile:
    """Return an archive, unless it would unpack to more than our limit."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    refuse_if_large(sum(item.file_size for item in archive.infolist()), f"{name}, unpacked,")
    return archive


# Excel's Strict format differs, for our purposes, only in these names.
_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": (
        b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    ),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}


def _transitional(content: bytes, name: str) -> bytes:
    """Return a workbook in the ordinary format, which is the only one that openpyxl reads."""
    with open_zip(content, name) as archive:
        books = [x for x in archive.namelist() if x.endswith("workbook.xml")]
        if not any(strict in archive.read(book) for book in books for strict in _STRICT):
            return content
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as copy:
            for path in archive.namelist():
                part = archive.read(path)
                for strict, ordinary in _STRICT.items():
                    part = part.replace(strict, ordinary)
                copy.writestr(path, part)
    return buffer.getvalue()


def _as_shown(value: Any, number_format: str | None) -> Any:
    """Mark a number that is shown as a percentage. A quoted % is only a suffix."""
    scaled = "%" in re.sub(r'"[^"]*"|\\.', "", number_format or "")
    return Percent(value) if scaled and type(value) in (int, float) else value


def _xlsx(content: bytes, name: str) -> Sheets:
    import openpyxl

    content = _transitional(content, name)

    with open_zip(content, name) as archive:
        parts = {
            x: archive.read(x)
            for x in archive.namelist()
            if re.search(r"worksheets/[^/]+\.xml$", x)
        }
    for part in parts.values():
        # Counting tags takes a moment, where parsing them takes minutes.
        filled = part.count(b"v>") // 2 + part.count(b"is>") // 2
        refuse_if_long(name, min(part.count(b"row>"), filled) - 1, filled)
    load = partial(openpyxl.load_workbook, read_only=True)
    values = load(io.BytesIO(content), data_only=True)
    formulas = (
        load(io.BytesIO(content))
        if any(re.search(rb"[<:]f[ >]", x) for x in parts.values())
        else None
    )
    sheets = {}
    cells = 0
    for sheet in values.worksheets:
        twin = formulas[sheet.title] if formulas else sheet
        # Some programs record a wrong size, which would cut the table short.
        sheet.reset_dimensions()
        twin.reset_dimensions()
        hidden = set(map(int, _HIDDEN.findall(parts.get(sheet._worksheet_path, b""))))
        rows = []
        for number, (row, written) in enumerate(
            zip(sheet.rows, twin.values if formulas else repeat(()), strict=False), start=1
        ):
            # A formula that was never computed has no value, and must not pass for a blank.
            shown = [
                formula
                if cell.value is None and cell.data_type != "str"
                else _as_shown(cell.value, cell.number_format)
                for cell, formula in zip_longest(row, written)
            ]
            rows.append(Row(f"row {number}", shown, number in hidden))
            refuse_if_long(name, 0, cells := cells + 1 + len(row))
        sheets[sheet.title] = rows
    return sheets


def _xls(content: bytes, name: str) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content,
        formatting_info=True,
        ragged_rows=True,
        on_demand=True,
        logfile=io.StringIO(),
    )

    def value(cell: Any) -> Any:
        # A date, an error or a truth value is stored as a number, and must not pass for a count.
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _as_shown(cell.value, style and style.format_str)

    sheets = {}
    cells = 0
    for sheet in book:
        refuse_if_long(name, 0, cells := cells + sum(map(sheet.row_len, range(sheet.nrows))))
        hidden = {k for k, info in sheet.rowinfo_map.items() if info.hidden}
        sheets[sheet.name] = [
            Row(f"row {k + 1}", list(map(value, sheet.row(k))), k in hidden)
            for k in range(sheet.nrows)
        ]
    return sheets


@dataclass
class _Survey:
    """What calamine does not tell of a sheet: its hidden rows, and its cells of percentages."""

    hidden: set[int] = field(default_factory=set)
    percentages: set[tuple[int, int]] = field(default_factory=set)


def _survey_ods(xml: bytes, name: str) -> list[_Survey]:
    """Return each sheet's survey. A few bytes can stand for a billion cells, so count them."""
    from defusedxml import ElementTree

    refuse_if_long(name, min(xml.count(b"</table:table-row>"), xml.count(b"office:value-type")) - 1)
    surveys = [_Survey()]
    height = width = 0
    for _, node in ElementTree.iterparse(io.BytesIO(xml)):
        if node.tag == f"{_TABLE}table-row":
            count = int(node.get(f"{_TABLE}number-rows-repeated", 1))
            column = 0
            end = 0
            shares = []
            for cell in node:
                start = column
                column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                shares += only_if("percentage" in cell.attrib.values(), [range(start, column)])
                end = column if len(cell) or any("value" in key for key in cell.attrib) else end
            if end:
                width = max(width, end)
                refuse_if_long(name, height + count - 1, (height + count) * width)
                if node.get(f"{_TABLE}visibility", "visible") != "visible":
                    surveys[-1].hidden.update(range(height, height + count))
                for columns in shares:
                    surveys[-1].percentages.update(product(range(height, height + count), columns))
            height += count
            node.clear()
        elif node.tag == f"{_TABLE}table":
            surveys.append(_Survey())
            height = width = 0
    return surveys


def _ods(content: bytes, name: str) -> Sheets:
    from python_calamine import CalamineWorkbook

    with open_zip(content, name) as archive:
        surveys = _survey_ods(archive.read("content.xml"), name)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {}
    for title, survey in zip(book.sheet_names, surveys, strict=False):
        sheet = book.get_sheet_by_name(title, load_merged_cells=False)
        sheets[title] = [
            Row(
                f"row {k + 1}",
                [
                    _as_shown(x, only_if((k, j) in survey.percentages, "%"))
                    for j, x in enumerate(cells)
                ],
                k in survey.hidden,
            )
            for k, cells in enumerate(sheet.to_python(skip_empty_area=False))
        ]
    return sheets


def chosen_table(name: str, titles: Sequence[str], likely: Sequence[str], reading: Reading) -> str:
    """Return the title that `sheet` names, or else the one that is likely to hold the studies."""
    sheet = reading.sheet
    named = listing([repr(title) for title in titles], last="or", most=30)
    if sheet is None and len(likely) > 1:
        error = SeveralTablesError(
            Advice(
                f"{name} holds several tables ({some(likely)}), among {named}. Choose one:",
                choices("sheet", likely),
            )
        )
        error.tables = tuple(titles)
        raise error
    if sheet is None:
        sheet = likely[0] if likely else 0
    if isinstance(sheet, int) and 0 <= sheet < len(titles):
        return titles[sheet]
    if not isinstance(sheet, str) or sheet not in titles:
        raise InputError(f"{name} has no sheet {sheet!r}. Choose {named}.")
    return sheet


def _read(
    parse: Callable[[bytes, str], Sheets], content: bytes, name: str, reading: Reading
) -> Grid:
    with warnings.catch_warnings():
        # These are about styles and extensions that would be lost on saving, which we never do.
        warnings.filterwarnings("ignore", ".*(will be removed|no default style)", UserWarning)
        sheets = parse(content, name)
    tables = [title for title, rows in sheets.items() if sum(map(is_data, rows[:_REACH])) > 1]
    tables = tables or [title for title, rows in sheets.items() if any(row.texts for row in rows)]
    grids = {x: Grid(f"{name}, sheet {x}", rows, tables=list(sheets)) for x, rows in sheets.items()}
    if reading.sheet is None and tables[1:]:
        return Grid(name, [], tables=list(sheets), tabs={title: grids[title] for title in tables})
    return grids[chosen_table(name, list(sheets), tables, reading)]


read_xlsx, read_xls, read_ods = (partial(_read, parse) for parse in (_xlsx, _xls, _ods))
