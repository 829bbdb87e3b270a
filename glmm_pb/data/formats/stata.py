"""Stata's .dta."""

import io

import pandas as pd

from glmm_pb.data.checks import MAX_ROWS
from glmm_pb.data.grid import Grid, coded, grid_of
from glmm_pb.data.options import Reading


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
