"""Stata's .dta."""

import io
from collections.abc import Mapping
from typing import Any

import pandas as pd

from glmm_pb.data.checks import MAX_ROWS
from glmm_pb.data.grid import Coded, Grid, grid_of
from glmm_pb.data.options import Reading


def _coded(value: Any, labels: Mapping[Any, str]) -> Any:
    if value not in labels:
        return value
    cell = Coded(value)
    cell.label = labels[value]
    return cell


def read_stata(content: bytes, name: str, reading: Reading) -> Grid:
    """Return the stored numbers, each with its value label if it has one."""
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read(nrows=MAX_ROWS + 1)
        labels = reader.value_labels()
        # pandas has no public way to ask which set of labels a column uses.
        sets = [labels.get(label_set, {}) for label_set in reader._lbllist]
    grid = grid_of(frame, name)
    for row in grid.rows[1:]:
        row.cells[:] = map(_coded, row.cells, sets)
    return grid
