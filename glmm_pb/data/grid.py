"""A table as it was saved: cells that have places but no meaning yet."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from glmm_pb.studies.checks import refuse_if_long
from glmm_pb.studies.studies import ranked


class Coded(float):
    """A stored number with a label. It is the number as a count, and the label as text."""

    label: str


class Percent(float):
    """A stored fraction that its spreadsheet shows as a percentage."""


def coded(value: Any, labels: Mapping[Any, str]) -> Any:
    """Return a stored value with its value label, if it has one."""
    if value not in labels:
        return value
    if isinstance(value, str):
        return labels[value]
    cell = Coded(value)
    cell.label = labels[value]
    return cell


@dataclass(frozen=True)
class Row:
    """A row's cells, and its identity: the place where a user will find it, such as "line 7"."""

    place: str
    cells: list[Any]
    hidden: bool = False

    def __getitem__(self, column: int | None) -> Any:
        return self.cells[column] if column is not None and column < len(self.cells) else None

    def having(self, column: int, cell: Any) -> "Row":
        """Return the row with one cell replaced."""
        width = max(len(self.cells), column + 1)
        return replace(self, cells=[cell if k == column else self[k] for k in range(width)])

    @property
    def number(self) -> int:
        """The number by which `rows` names it. A DataFrame's header has 0."""
        last = self.place.rpartition(" ")[2]
        return int(last) if last.isdecimal() else 0

    @cached_property
    def texts(self) -> list[str]:
        """The cells that are not blank, as text."""
        return [text for cell in self.cells if (text := text_of(cell))]


@dataclass(frozen=True)
class Grid:
    """The rows of one sheet or file. `delimiter` is empty unless it was delimited text."""

    name: str
    rows: list[Row]
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    # The table of each analysis's settings, which a Cochrane package keeps in a file of its own.
    settings: "Grid | None" = None
    # The trials that a review includes, where its file lists them apart from their results.
    included: list[str] = field(default_factory=list)
    # What `sheet` could have chosen in the file.
    tables: list[str] = field(default_factory=list)
    # In place of rows: the sheets of a workbook, if several hold numbers and none was chosen.
    tabs: "Mapping[str, Grid]" = field(default_factory=dict)


def text_of(cell: Any) -> str:
    """Return a cell as text, which is empty for a blank."""
    if isinstance(cell, str):
        return cell.strip().strip("\ufeff\u200b")
    if cell is None:
        return ""
    # Most of a workbook's cells are these, and pandas is slow to say that one is not missing.
    if type(cell) is int:
        return str(cell)
    if isinstance(cell, Coded):
        return cell.label
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def grid_of(frame: pd.DataFrame, name: str) -> Grid:
    """Return a DataFrame's header and rows. An index that holds labels becomes a column."""
    refuse_if_long(name, len(frame))
    header = [" ".join(map(str, c)) if isinstance(c, tuple) else text_of(c) for c in frame.columns]
    rows = [list(row) for row in frame.itertuples(index=False, name=None)]
    for k, kind in enumerate(frame.dtypes):
        if isinstance(kind, pd.CategoricalDtype):
            names = {x: ranked(text_of(x), rank) for rank, x in enumerate(kind.categories)}
            for row in rows:
                row[k] = names[row[k]] if isinstance(row[k], str) else row[k]
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        header.insert(0, text_of(frame.index.name))
        for row, label in zip(rows, frame.index, strict=True):
            row.insert(0, " ".join(map(str, label)) if isinstance(label, tuple) else label)
    body = [Row(f"row {number}", row) for number, row in enumerate(rows, start=1)]
    return Grid(name, [Row("the header", header), *body])
