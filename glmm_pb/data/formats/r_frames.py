"""R's data frames, from the tree that rdata parses. A column is read as its class means it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any

import numpy as np

from glmm_pb.data.checks import refuse_if_long
from glmm_pb.data.grid import Grid, Row, coded, ranked
from glmm_pb.data.notes import note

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
