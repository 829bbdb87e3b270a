"""Files, streams and objects, turned into grids. A file's content decides its format."""

import io
import os
import sys
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from glmm_pb.data.columns import HEADER_REACH, Columns, familiarity
from glmm_pb.data.delimited import decode, read_delimited
from glmm_pb.data.grid import Grid, Row, grid_of
from glmm_pb.data.revman import read_rm5
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import listing

MAX_BYTES = 100 * 10**6
_MAX_CELLS = 5_000_000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def _refuse_if_large(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{what} is over our limit of {MAX_BYTES // 10**6} MB. Save just the table of studies."
        )


def _content(source: Any) -> tuple[str, bytes | str]:
    if isinstance(source, str) and source == "-":
        name = "standard input"
        content = getattr(sys.stdin, "buffer", sys.stdin).read(MAX_BYTES + 1)
    elif hasattr(source, "read"):
        name = Path(str(getattr(source, "name", "stream"))).name
        content = source.read(MAX_BYTES + 1)
    elif isinstance(source, str | os.PathLike):
        name = Path(source).name
        try:
            with Path(source).expanduser().open("rb") as file:
                _refuse_if_large(os.fstat(file.fileno()).st_size, name)
                content = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"Cannot open {source}: {error.strerror}. Check the path.") from None
    else:
        raise InputError(
            f"Cannot read studies from a {type(source).__name__}. Give a path, an open file, a "
            "DataFrame or a dict of arrays."
        )
    _refuse_if_large(len(content), name)
    return name, content


def _sheets(content: bytes, name: str) -> dict[str, list[Row]]:
    import openpyxl  # Slow to import, and most files are not Excel's.

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _refuse_if_large(sum(item.file_size for item in archive.infolist()), f"{name}, unpacked,")
    sheets, cells = {}, 0
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        for computed in (True, False)
    )
    for sheet, twin in zip(values.worksheets, formulas.worksheets, strict=True):
        # Some programs record a wrong size, which would cut the table short.
        sheet.reset_dimensions()
        twin.reset_dimensions()
        rows = []
        for number, (row, written) in enumerate(zip(sheet.rows, twin.values, strict=True), start=1):
            # A formula that was never computed has no value, and must not pass for a blank.
            shown = [
                formula if cell.value is None and cell.data_type != "str" else cell.value
                for cell, formula in zip(row, written, strict=True)
            ]
            rows.append(Row(f"row {number}", shown))
            if (cells := cells + 1 + len(row)) > _MAX_CELLS:
                raise InputError(f"{name} has over {_MAX_CELLS:,} cells. Save just the studies.")
        sheets[sheet.title] = rows
    return sheets


def _read_excel(content: bytes, name: str, sheet: str | int | None, columns: Columns) -> Grid:
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions that would be lost on saving, which we never do.
            warnings.filterwarnings("ignore", ".*(will be removed|no default style)", UserWarning)
            sheets = _sheets(content, name)
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail anywhere in zipfile or openpyxl.
        raise InputError(f"{name} cannot be read as xlsx ({error}). Save it again.") from error
    titles = list(sheets)
    choices = listing([repr(title) for title in titles], last="or")
    if sheet is None:
        tables = [
            title
            for title, rows in sheets.items()
            if any(familiarity(row.cells, columns) >= 2 for row in rows[:HEADER_REACH])
        ] or [title for title, rows in sheets.items() if any(row.texts for row in rows)]
        if len(tables) > 1:
            raise InputError(f"{name} has several tables. Choose a sheet (--sheet): {choices}.")
        sheet = tables[0] if tables else 0
    if isinstance(sheet, int) and 0 <= sheet < len(titles):
        sheet = titles[sheet]
    if not isinstance(sheet, str) or sheet not in sheets:
        raise InputError(f"{name} has no sheet {sheet!r}. Choose {choices}.")
    return Grid(f"{name}, sheet {sheet}", sheets[sheet])


def _read_stata(content: bytes, name: str) -> Grid:
    try:
        with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
            return grid_of(reader.read(), name)
    except Exception as error:  # As above, for struct and pandas.
        raise InputError(
            f"{name} cannot be read as Stata data ({error}). Save it again."
        ) from error


def _from_mapping(arrays: Mapping[Any, Any]) -> pd.DataFrame:
    for key, values in arrays.items():
        if not pd.api.types.is_list_like(values, allow_sets=False):
            raise InputError(f"{key!r} holds {values!r}. Give a list with a value for each study.")
    lengths = {key: len(values) for key, values in arrays.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The arrays differ in length: {lengths}. Give a value for each study.")
    try:
        return pd.DataFrame(dict(arrays))
    except ValueError as error:
        raise InputError(f"The arrays do not make a table ({error}). Give flat lists.") from None


def load(source: Any, sheet: str | int | None, encoding: str | None, columns: Columns) -> Grid:
    """Return the cells of any source that `read_studies` takes."""
    content: bytes | str = b""
    if not isinstance(source, pd.DataFrame | Mapping):
        name, content = _content(source)
    if isinstance(content, bytes) and content.startswith(_ZIP):
        return _read_excel(content, name, sheet, columns)
    if sheet is not None:
        raise InputError(f"sheet = {sheet!r} applies only to an xlsx file. Leave it out.")
    if isinstance(source, pd.DataFrame):
        return grid_of(source, "DataFrame")
    if isinstance(source, Mapping):
        return grid_of(_from_mapping(source), "arrays")
    if not content.strip():
        raise InputError(f"{name} is empty. Give a table with a header and a row for each study.")
    if isinstance(content, str):
        content, encoding = content.encode(), "utf-8"
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{name} is an old or locked Excel file. Save it as plain xlsx or CSV.")
    if content.startswith(b"<stata_dta>") or name.lower().endswith(".dta"):
        return _read_stata(content, name)
    if b"<COCHRANE_REVIEW" in content[:10_000] or name.lower().endswith(".rm5"):
        return read_rm5(content, name)
    text, notes = decode(content, name, encoding)
    return read_delimited(text, name, notes, columns)
