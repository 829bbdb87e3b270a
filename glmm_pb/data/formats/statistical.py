"""The files of R, SPSS and Stata. They are parsed as data: a stored function is never run."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmm_pb.data.formats.workbooks import chosen_table
from glmm_pb.data.grid import Grid, Row, coded, grid_of
from glmm_pb.data.options import Reading
from glmm_pb.studies.checks import MAX_BYTES, MAX_ROWS, refuse_if_large, refuse_if_long
from glmm_pb.studies.notes import note
from glmm_pb.studies.studies import ranked
from glmm_pb.support.errors import InputError

Convert = Callable[[Any], Any]
# Classes that add nothing to the meaning of the stored values.
_PLAIN = {
    *("AsIs", "numeric", "double", "integer", "character", "logical", "matrix", "array"),
    *("vctrs_vctr", "ordered", "glue", "noquote", "table"),
}
_ATOMS = ("LGL", "INT", "REAL", "STR")


def _resolved(node: Any) -> Any:
    return node.referenced_object if node.info.type.name == "REF" else node


def pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """Yield the names and values of a pairlist, as a workspace or an object's attributes are."""
    while node is not None and _resolved(node).info.type.name == "LIST":
        node = _resolved(node)
        value, rest = node.value
        yield _resolved(node.tag).value.value.decode(errors="replace"), _resolved(value)
        node = rest


class Vector:
    """A parsed object, whose values and attributes are converted only when asked for."""

    def __init__(self, node: Any, text: Convert) -> None:
        self.node = _resolved(node)
        self.text = text
        self.type = self.node.info.type.name
        self.attributes = {name: Vector(x, text) for name, x in pairs(self.node.attributes)}

    @property
    def values(self) -> list[Any]:
        """The stored values, with None for NA."""
        if self.type == "STR":
            return [self.text(_resolved(x)) for x in self.node.value]
        if self.type == "VEC":
            return [Vector(x, self.text) for x in self.node.value]
        return list(self.node.value.tolist())

    def get(self, attribute: str) -> list[Any]:
        """Return an attribute's values, or none."""
        return self.attributes[attribute].values if attribute in self.attributes else []


def _factor(column: Vector) -> list[Any]:
    levels = [x if x is None else ranked(x, k) for k, x in enumerate(column.get("levels"))]
    return [None if code is None else levels[code - 1] for code in column.values]


def _integer64(column: Vector) -> list[Any]:
    bits = np.asarray(column.node.value, dtype=np.float64).view(np.int64)
    return [None if x == np.iinfo(np.int64).min else x for x in bits.tolist()]


def _labelled(column: Vector) -> list[Any]:
    labels = column.attributes.get("labels")
    names = {} if labels is None else dict(zip(labels.values, labels.get("names"), strict=True))
    codes = column.get("na_values")
    low, high = column.get("na_range") or (None, None)

    def is_missing(x: Any) -> bool:
        return x is None or x in codes or (low is not None and low <= x <= high)

    return [None if is_missing(x) else coded(x, names) for x in column.values]


def _since(origin: date, unit: str, column: Vector) -> list[Any]:
    known = (x if x is not None and np.isfinite(x) else None for x in column.values)
    return [None if x is None else origin + timedelta(**{unit: x}) for x in known]


_CLASSES: Mapping[str, Callable[[Vector], list[Any]]] = {
    "factor": _factor,
    "integer64": _integer64,
    "haven_labelled": _labelled,
    "labelled": _labelled,
    "Date": partial(_since, date(1970, 1, 1), "days"),
    "POSIXct": partial(_since, datetime(1970, 1, 1, tzinfo=UTC), "seconds"),
    # Its unit goes in the header, where the reader looks for one.
    "difftime": lambda column: column.values,
}


def _cells(column: Vector) -> list[Any] | None:
    """Return a column's cells, or None if its class gives its values a meaning unknown to us."""
    classes = column.get("class")
    if column.type not in _ATOMS:
        return None
    if known := [name for name in classes if name in _CLASSES]:
        return _CLASSES[known[0]](column)
    return column.values if set(classes) <= _PLAIN else None


def is_frame(found: Vector) -> bool:
    """Say whether an object is a data frame, as a tibble and metafor's escalc also are."""
    return found.type == "VEC" and "data.frame" in found.get("class")


def _row_names(frame: Vector) -> tuple[int, Sequence[Any]]:
    """Return the number of rows, and their names if those are more than numbers."""
    names = frame.get("row.names")
    if len(names) == 2 and names[0] is None:
        return abs(names[1]), ()
    return len(names), () if all(str(x).isdecimal() for x in names) else names


def grid_from(frame: Vector, name: str) -> Grid:
    """Return a frame's cells. A column that cannot be read is passed over, with a note."""
    count, labels = _row_names(frame)
    refuse_if_long(name, count, count * len(frame.node.value))
    columns = [("", labels)] if labels else []
    skipped: list[str] = []
    for header, column in zip(frame.get("names"), frame.values, strict=True):
        cells = _cells(column)
        if cells is None or len(cells) != count:
            kind = next(iter(column.get("class")), "list" if cells is None else "matrix")
            skipped.append(note("unread_column", column=header, held=kind))
        elif "difftime" in column.get("class"):
            columns.append((f"{header} ({column.get('units')[0]})", cells))
        else:
            columns.append((header, cells))
    rows = [Row(f"row {k + 1}", [cells[k] for _, cells in columns]) for k in range(count)]
    return Grid(name, [Row("the header", [x for x, _ in columns]), *rows], notes=skipped)


_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKSPACE = (b"RDX", b"RDA")
_OBJECT = (b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")


def _unpacked(content: bytes, most: int) -> bytes:
    opener = next((x for mark, x in _PACKED.items() if content.startswith(mark)), None)
    if opener is None:
        return content
    with opener(io.BytesIO(content)) as file:
        return bytes(file.read(most))


def is_r_data(content: bytes, name: str) -> bool:
    """Say whether a file is one of R's."""
    if name.endswith((".rds", ".rda", ".rdata")):
        return True
    try:
        start = _unpacked(content, 8)
    except (OSError, EOFError, lzma.LZMAError):
        return False
    return start.startswith(_OBJECT) or (start.startswith(_WORKSPACE) and start[4:5] == b"\n")


def read_r_data(content: bytes, name: str, reading: Reading) -> Grid:
    """Return the file's data frame, or the one that `sheet` names."""
    import rdata  # Slow to import.

    content = _unpacked(content, MAX_BYTES + 1)
    refuse_if_large(len(content), f"{name}, unpacked,")
    if not content.startswith((*_WORKSPACE, *_OBJECT)):
        raise InputError(f"{name} is no R data file. Save it again with saveRDS or save.")
    expanders = dict(rdata.parser.DEFAULT_ALTREP_MAP)

    def counted(expand: Any) -> Any:
        def checked(state: Any) -> Any:
            # Three numbers can stand for a sequence of billions.
            refuse_if_long(name, int(state.value[0]))
            return expand(state)

        return checked

    for kind in (b"compact_intseq", b"compact_realseq"):
        expanders[kind] = counted(expanders[kind])
    extension = ".rda" if content.startswith(_WORKSPACE) else ".rds"
    parsed = rdata.parser.parse_data(
        content, altrep_constructor_dict=expanders, extension=extension
    )
    text = partial(rdata.conversion.convert_char, default_encoding=reading.encoding or "utf-8")
    # Only lists are looked into, so a stored function or model is passed over.
    found = dict(pairs(parsed.object)) or {"": parsed.object}
    objects = {key: Vector(x, text) for key, x in found.items() if x.info.type.name == "VEC"}
    if "" in objects and not is_frame(lone := objects[""]):
        objects = dict(zip(lone.get("names"), lone.values, strict=False))
    frames = {key: x for key, x in objects.items() if is_frame(x)}
    if not frames:
        raise InputError(f"{name} holds no data frame. Save the table of studies itself.")
    frames = {key or "data": x for key, x in frames.items()}
    title = chosen_table(name, list(frames), list(frames), reading)
    grid = grid_from(frames[title], name if "" in objects else f"{name}, {title}")
    return replace(grid, tables=list(frames))


def read_spss(content: bytes, name: str, reading: Reading) -> Grid:
    """Return the stored numbers, each with its value label. A user-missing code is missing."""
    import pyreadstat  # Slow to import.

    _, about = pyreadstat.read_sav(io.BytesIO(content), metadataonly=True)
    rows = about.number_rows or 0
    refuse_if_long(name, rows, rows * about.number_columns)
    frame, about = pyreadstat.read_sav(
        io.BytesIO(content), row_limit=MAX_ROWS + 1, encoding=reading.encoding
    )
    labels = [about.variable_value_labels.get(column, {}) for column in frame]
    grid = grid_of(frame, name)
    for row in grid.rows[1:]:
        row.cells[:] = map(coded, row.cells, labels)
    return grid


def read_stata(content: bytes, name: str, reading: Reading) -> Grid:
    """Return the stored numbers, each with its value label if it has one."""
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read(nrows=MAX_ROWS + 1)
        labels = reader.value_labels()
        # pandas has no public way to ask which set of labels a column uses.
        sets = [labels.get(label_set, {}) for label_set in reader._lbllist]
    grid = grid_of(frame, name)
    for row in grid.rows[1:]:
        row.cells[:] = map(coded, row.cells, sets)
    return grid
