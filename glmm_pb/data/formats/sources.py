"""Files, streams and objects, turned into grids. A file's content decides its format."""

import io
import os
import sys
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from glmm_pb.data.formats.delimited import read_delimited
from glmm_pb.data.formats.rm5 import read_rm5
from glmm_pb.data.formats.statistical import is_r_data, read_r_data, read_spss, read_stata
from glmm_pb.data.formats.workbooks import chosen_table, open_zip, read_ods, read_xls, read_xlsx
from glmm_pb.data.grid import Grid, grid_of, text_of
from glmm_pb.data.options import Reading
from glmm_pb.studies.checks import MAX_BYTES, refuse_if_large
from glmm_pb.support.errors import InputError

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".dta", ".sav", ".rds", ".rda", ".rdata")


@dataclass(frozen=True)
class Format:
    """A file format: how to tell it from a file's bytes and lower-case name, and how to read it."""

    # How a message completes "cannot be read as ...".
    title: str
    matches: Callable[[bytes, str], bool]
    read: Callable[[bytes, str, Reading], Grid]
    has_sheets: bool = False


def _holds(content: bytes, member: str) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return member in archive.namelist()


def _unpacked(content: bytes, name: str, depth: int = 0, size: int = 0) -> dict[str, bytes]:
    """Return the files of an archive that could hold studies, and of the archives in it."""
    files: dict[str, bytes] = {}
    with open_zip(content, name) as archive:
        size += sum(item.file_size for item in archive.infolist())
        refuse_if_large(size, f"{name}, unpacked,")
        for path in archive.namelist():
            if Path(path).name.startswith("."):
                continue
            if path.lower().endswith(".zip") and depth < 2:
                inner = _unpacked(archive.read(path), name, depth + 1, size)
                files = files | {f"{path}/{own}": x for own, x in inner.items()}
                size = size + sum(map(len, inner.values()))
            elif path.lower().endswith((*_TABLES, ".rm5")):
                files[path] = archive.read(path)
    return files


def _read_package(content: bytes, name: str, reading: Reading) -> Grid:
    """Read the zip that Cochrane hands out, or any that holds one table."""
    files = _unpacked(content, name)

    def ending(*ends: str) -> list[str]:
        return [path for path in files if path.lower().endswith(ends)]

    found = ending("data-rows.csv") or ending(".rm5") or ending(*_TABLES)
    if not found:
        raise InputError(f"{name} holds no data-rows.csv and no other table. Give a table.")
    path = found[0]
    if len(found) > 1:
        path = chosen_table(name, found, found, reading)
        reading = replace(reading, sheet=None)
    grid = _read_bytes(files[path], f"{name}, {path if found[1:] else Path(path).name}", reading)

    def beside(end: str) -> list[Grid]:
        # Among several reviews, each has its own files beside it.
        own = [x for x in ending(end) if len(found) == 1 or Path(x).parent == Path(path).parent]
        return [read_delimited(files[x], name, reading) for x in own[:1]]

    for settings in beside("overall-estimates-and-settings.csv"):
        grid = replace(grid, settings=settings)
    for studies in beside("study-information.csv"):
        headers = [text_of(cell) for row in studies.rows[:1] for cell in row.cells]
        if "Study" in headers:
            labels = (text_of(row[headers.index("Study")]) for row in studies.rows[1:])
            grid = replace(grid, included=list(filter(None, labels)))
    return replace(grid, tables=found) if found[1:] else grid


def _refuse_document(content: bytes, name: str, reading: Reading) -> Grid:
    raise InputError(
        f"{name} is a PDF or a Word document, and that type is not read. Copy its table into a "
        "spreadsheet, or paste it into the page."
    )


def _is_document(content: bytes, name: str) -> bool:
    if content.startswith(_ZIP):
        return name.endswith(".odt") or _holds(content, "word/document.xml")
    return content.startswith((b"%PDF", rb"{\rtf")) or (
        content.startswith(_OLD_EXCEL) and name.endswith(".doc")
    )


# The first that matches reads the file.
FORMATS = (
    Format("xlsx, ods or zip", _is_document, _refuse_document, True),
    Format("ods", lambda x, _: x.startswith(_ZIP) and _holds(x, "content.xml"), read_ods, True),
    Format(
        "xlsx",
        lambda x, name: (
            x.startswith(_ZIP) and (name.endswith(".xlsx") or _holds(x, "[Content_Types].xml"))
        ),
        read_xlsx,
        True,
    ),
    Format("a zip archive", lambda x, _: x.startswith(_ZIP), _read_package, True),
    Format(
        "xls, so it may be an old or locked Excel file",
        lambda x, _: x.startswith(_OLD_EXCEL),
        read_xls,
        True,
    ),
    Format(
        "Stata data",
        lambda x, name: x.startswith(b"<stata_dta>") or name.endswith(".dta"),
        read_stata,
    ),
    Format("SPSS data", lambda x, _: x.startswith((b"$FL2", b"$FL3")), read_spss),
    Format("R data", is_r_data, read_r_data, True),
    Format(
        "RevMan XML",
        lambda x, name: (
            b"<COCHRANE_REVIEW" in x[:20_000].replace(b"\0", b"") or name.endswith(".rm5")
        ),
        read_rm5,
    ),
    Format("text", lambda *_: True, read_delimited),
)


def _refuse_sheet(reading: Reading) -> None:
    if reading.sheet is not None:
        raise InputError(
            f"sheet = {reading.sheet!r} applies only to an xlsx, xls or ods file. Leave it out."
        )


def _read_bytes(content: bytes, name: str, reading: Reading) -> Grid:
    if not content.strip():
        raise InputError(f"{name} is empty. Give a table with a header and a row for each study.")
    title = "xlsx, ods or zip"
    try:
        chosen = next(each for each in FORMATS if each.matches(content, name.lower()))
        title = chosen.title
        if not chosen.has_sheets:
            _refuse_sheet(reading)
        return chosen.read(content, name, reading)
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail anywhere in its library.
        raise InputError(f"{name} cannot be read as {title} ({error}). Save it again.") from error


def content_of(source: Any) -> tuple[str, Any]:
    """Return the name of a path or a stream, and its bytes or text."""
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
                refuse_if_large(os.fstat(file.fileno()).st_size, name)
                content = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"Cannot open {source}: {error.strerror}. Check the path.") from None
    else:
        raise InputError(
            f"Cannot read studies from a {type(source).__name__}. Give a path, an open file, a "
            "DataFrame or a dict of arrays."
        )
    refuse_if_large(len(content), name)
    return name, content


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


def load(source: Any, reading: Reading) -> Grid:
    """Return the cells of any source that `read_studies` takes."""
    if isinstance(source, pd.DataFrame | Mapping):
        _refuse_sheet(reading)
        if isinstance(source, Mapping):
            return grid_of(_from_mapping(source), "arrays")
        return grid_of(source, "DataFrame")
    name, content = content_of(source)
    if isinstance(content, str):
        return _read_bytes(content.encode(), name, replace(reading, encoding="utf-8"))
    return _read_bytes(content, name, reading)
