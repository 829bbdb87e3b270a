"""SPSS's .sav and .zsav."""

import io

from glmm_pb.data.checks import MAX_ROWS, refuse_if_long
from glmm_pb.data.grid import Grid, coded, grid_of
from glmm_pb.data.options import Reading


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
