"""The distribution of each study's t statistic, which does not depend on alpha or beta.

A study owns a run of rows, whose columns `nearby` lists. A row is one outcome,
or in a large study part of an interpolant or a panel, whose first rows are marked.
Where t is taken as normal, one row holds its moments instead. An empty run marks
parameters outside the kernels' domain.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmm_pb.kernels import design as d
from glmm_pb.kernels import normal
from glmm_pb.kernels.counts import dense, interpolant, lattice, panels
from glmm_pb.kernels.counts.cells import Block, in_domain, likelihood_of
from glmm_pb.kernels.counts.nearby import ROW, distance, from_logs, move, reach_if_needed
from glmm_pb.kernels.counts.quadrature import outcome_window
from glmm_pb.kernels.counts.statistic import Statistic, statistic_of, t_statistic, write_moments
from glmm_pb.kernels.jit import entry, jit
from glmm_pb.support.arrays import Array

Runs = NDArray[np.int64]

# A Poisson count has no top. Outcomes past this one are lumped with it.
LARGEST_COUNT = 2.0**40
# No study needs as many rows. Panels grow fast, so even 2**40 outcomes take under a thousand.
_MOST_ROWS = 4096
# Rows set aside at the start for each study at each point.
RESERVED_ROWS = 16
# Asks `dense` for every row. For a plain -1, numba would compile it a second time.
_ALL: Any = np.int64(-1)
# Scratch memory for `dense`, `lattice`, `interpolant` and `panels`.
Scratch = tuple[Array, Array, Array, Array]


@jit
def is_normal(design: Array, i: int) -> bool:
    """Say whether study i's row holds the moments of a normal t."""
    return design[i, d.SE] > 0.0 or design[i, d.APPROXIMATE] > 0.0


@jit
def _write_outcomes(
    statistic: Statistic, first: float, count: int, before: Array, out: Array
) -> int:
    """Add t to the rows of consecutive outcomes, and drop those with no mass.

    `before` is the same study's run at the previous point, which knows most of the t.
    """
    kept = 0
    known = 0 if len(before) and before[0, 5] == 0.0 else len(before)
    for row in range(count):
        if out[row, 1] > 1e-16:
            x = first + row
            while known < len(before) and before[known, 4] < x:
                known += 1
            found = known < len(before) and before[known, 4] == x
            out[kept, 0] = before[known, 0] if found else t_statistic(statistic, x)
            out[kept, 1], out[kept, 2], out[kept, 3] = out[row, 1], out[row, 2], out[row, 3]
            out[kept, 4] = x
            out[kept, 5] = 0.0
            out[kept, 6], out[kept, 7], out[kept, 8] = out[row, 6], out[row, 7], out[row, 8]
            kept += 1
    return kept


@jit
def _write_panels(
    cells: Block,
    statistic: Statistic,
    theta: float,
    tau: float,
    first: float,
    last: float,
    curved: bool,
    work: Scratch,
    out: Array,
) -> int:
    start = max(first, 1.0)
    end = min(min(last, cells.width - 1.0), LARGEST_COUNT)
    used = count = 0
    if end - start >= panels.NODES:
        used = interpolant.write(cells, theta, tau, start, end, curved, work[1], work[2], out)
        used += panels.write_all(
            cells, statistic, tau, start, end, out, curved, work[3], out[used:]
        )
        # f has a spike at each end of the support when tau is large, so the ends stand alone.
        for x in (0.0, cells.width):
            if first <= x and x <= last:
                out[used + count, 0] = x
                count = count + 1
    else:
        for k in range(int(max(min(last, LARGEST_COUNT) - first + 1.0, 0.0))):
            out[k, 0] = first + k
            count = k + 1
    lattice.integrate(cells, theta, tau, work[1], out[used : used + count])
    for row in range(used, used + count):
        out[row, 4] = out[row, 0]
        out[row, 0] = t_statistic(statistic, out[row, 4])
        out[row, 5] = 0.0
        from_logs(out[row], 1.0)
    used += count
    if last > LARGEST_COUNT:
        # So large a count is its mean, which makes the tail a normal one.
        scale = max(tau, 1e-6)
        z = (theta + cells.offset - math.log(LARGEST_COUNT)) / scale
        out[used, 0] = t_statistic(statistic, LARGEST_COUNT)
        out[used, 1] = normal.cdf(z)
        out[used, 2] = normal.pdf(z) / scale
        out[used, 3] = -z * normal.pdf(z) / scale
        out[used, 4] = LARGEST_COUNT
        out[used, 5] = 0.0
        bend = out[used, 2] / scale
        out[used, 6] = -z * bend
        out[used, 7] = (z * z - 1.0) * bend
        out[used, 8] = z * (2.0 - z * z) * bend
        used += 1
    return used


@jit
def _write_study(
    design: Array,
    i: int,
    theta: float,
    tau: float,
    curved: bool,
    work: Scratch,
    before: Array,
    out: Array,
) -> int:
    se = design[i, d.SE]
    if se > 0.0:
        out[0, 0] = (theta - design[i, d.NULL]) / se
        out[0, 1] = 1.0 + (tau / se) ** 2
        out[0, 2] = 1.0 / se
        out[0, 3] = 0.0
        out[0, 4] = 0.0
        out[0, 5] = 2.0 * tau / (se * se)
        return 1 if tau >= 0.0 and math.isfinite(out[0, 0] + out[0, 1]) else 0
    cells = likelihood_of(design, i)
    statistic = statistic_of(design, i)
    if not in_domain(cells, theta, tau):
        return 0
    if is_normal(design, i):
        write_moments(cells, statistic, theta, tau, out[0])
        return 1
    # An exempt study's outcomes are never summed, so one row stands for them.
    if cells.width == 0.0 or design[i, d.EXEMPT] == 1.0:
        out[0, 1] = 1.0
        out[0, 2] = 0.0
        out[0, 3] = 0.0
        return _write_outcomes(statistic, 0.0, 1, before, out)
    first, last = outcome_window(cells, theta, tau)
    if last < LARGEST_COUNT and dense.marginal(
        cells, theta, tau, first, last, _ALL, curved, work[0], out
    ):
        return _write_outcomes(statistic, first, int(last - first) + 1, before, out)
    return _write_panels(cells, statistic, theta, tau, first, last, curved, work, out)


@jit
def _write_moved(before: Array, by_theta: float, by_tau: float, out: Array) -> int:
    series = int(max(-before[0, 5], 0.0)) if len(before) else 0
    for row in range(len(before)):
        for column in range(ROW):
            out[row, column] = before[row, column]
        if row > 0 or series == 0:
            move(out[row], 2 if row < series else 1, by_theta, by_tau)
    return len(before)


@jit
def repeats(values: Array, point: int, i: int, column: int) -> bool:
    """Say whether two columns, theta and tau, are as they were at the previous point."""
    return (
        point > 0
        and values[point, i, column] == values[point - 1, i, column]
        and values[point, i, column + 1] == values[point - 1, i, column + 1]
    )


@entry
def tabulate(design: Array, values: Array) -> tuple[Array, Runs]:
    """Return the rows, and the (start, stop) of each run, for values[point, study] = theta, tau."""
    points, studies, _ = values.shape
    runs = np.empty((points, studies, 2), dtype=np.int64)
    rows = np.empty((_MOST_ROWS + RESERVED_ROWS * points * studies, ROW))
    work = (
        np.empty(dense.WORKSPACE),
        np.empty(lattice.WORKSPACE),
        np.empty(interpolant.WORKSPACE),
        np.empty(panels.WORKSPACE),
    )
    # For each study, the last point that was computed in full, and how far its derivatives carry.
    used = 0
    anchors = np.empty(studies, dtype=np.int64)
    reaches = np.empty(studies)
    for point in range(points):
        for i in range(studies):
            if repeats(values, point, i, 0):
                runs[point, i, 0], runs[point, i, 1] = runs[point - 1, i, 0], runs[point - 1, i, 1]
                continue
            if used + _MOST_ROWS > len(rows):
                grown = np.empty((2 * len(rows), ROW))
                for row in range(used):
                    for column in range(ROW):
                        grown[row, column] = rows[row, column]
                rows = grown
            theta = values[point, i, 0]
            tau = values[point, i, 1]
            runs[point, i, 0] = used
            anchor = anchors[i] if point else 0
            before = rows[runs[anchor, i, 0] : runs[anchor, i, 1]] if point else rows[:0]
            if point and distance(values, anchor, point, i, 0) < reaches[i]:
                used += _write_moved(
                    before, theta - values[anchor, i, 0], tau - values[anchor, i, 1], rows[used:]
                )
            else:
                anchors[i] = point
                reaches[i] = reach_if_needed(design, values, point, i, 0)
                used += _write_study(
                    design, i, theta, tau, reaches[i] > 0.0, work, before, rows[used:]
                )
            runs[point, i, 1] = used
    return rows[:used], runs
