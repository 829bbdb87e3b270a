"""The mean of Phi(alpha + beta t) over a study's outcomes, from its rows in the table."""

import math
from typing import Any

import numpy as np

from glmm_pb.kernels import design as d
from glmm_pb.kernels import normal
from glmm_pb.kernels.counts import panels
from glmm_pb.kernels.counts.statistic import Statistic, statistic_of
from glmm_pb.kernels.jit import jit, simd
from glmm_pb.kernels.selection.table import is_normal
from glmm_pb.support.arrays import Array

# P(select), P(not select), and the first's slopes in theta, tau, alpha and beta.
Sums = tuple[float, float, float, float, float, float]
# The shape of the scratch memory: a panel's lanes, its rows, and the pieces still to be summed.
SUM_SPACE = 1024, panels.NODES
# Pieces need no second derivatives. For a plain False, numba would compile `write` again.
_FLAT: Any = np.False_
_PANEL = 8
_PIECES = 8 + panels.ROWS


@simd
def _add_rows(total: Sums, rows: Array, start: int, stop: int, alpha: float, beta: float) -> Sums:
    chosen, passed, by_theta, by_tau, by_alpha, by_beta = total
    for row in range(start, stop):
        t = rows[row, 0]
        f = rows[row, 1]
        yes, no, density = normal.probit(alpha + beta * t)
        chosen = chosen + f * yes
        passed = passed + f * no
        by_theta = by_theta + rows[row, 2] * yes
        by_tau = by_tau + rows[row, 3] * yes
        by_alpha = by_alpha + f * density
        by_beta = by_beta + f * density * t
    return chosen, passed, by_theta, by_tau, by_alpha, by_beta


@jit
def _sum_large(statistic: Statistic, run: Array, alpha: float, beta: float, work: Array) -> Sums:
    total = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    row = int(-run[0, 5])
    count = 0
    pieces = work[_PIECES:]
    while count > 0 or (row < len(run) and run[row, 5] > 0.0):
        if count > 0:
            count = count - 1
            panel = work[_PANEL:]
            panels.write(statistic, run, pieces[count, 0], pieces[count, 1], _FLAT, work, panel)
        else:
            panel = run[row:]
            row = row + panels.ROWS
        waiting = count
        count = panels.cut(panel, alpha, beta, pieces, count)
        if count == waiting:
            total = _add_rows(total, panel, 1, panels.ROWS - 1, alpha, beta)
    return _add_rows(total, run, row, len(run), alpha, beta)


@jit
def _sum_normal(rows: Array, row: int, alpha: float, beta: float) -> Sums:
    mean = rows[row, 0]
    spread = rows[row, 1]
    scale = 1.0 / math.sqrt(1.0 + beta * beta * spread)
    x = (alpha + beta * mean) * scale
    tail = normal.cdf(-abs(x))
    by_alpha = normal.pdf(x) * scale
    by_spread = -0.5 * by_alpha * x * scale * beta * beta
    return (
        1.0 - tail if x > 0 else tail,
        tail if x > 0 else 1.0 - tail,
        by_alpha * beta * rows[row, 2] + by_spread * rows[row, 4],
        by_alpha * beta * rows[row, 3] + by_spread * rows[row, 5],
        by_alpha,
        by_alpha * (mean - x * scale * beta * spread),
    )


@jit
def sum_study(
    design: Array, i: int, rows: Array, row: int, stop: int, alpha: float, beta: float, work: Array
) -> Sums:
    """Return the sums over study i's run of rows, or NaN outside the kernels' domain."""
    if row == stop or math.isnan(alpha + beta):
        return math.nan, math.nan, 0.0, 0.0, 0.0, 0.0
    anyway = design[i, d.EXEMPT]
    if anyway == 1.0:
        return 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    if is_normal(design, i):
        sums = _sum_normal(rows, row, alpha, beta)
    elif rows[row, 5] < 0.0:
        sums = _sum_large(statistic_of(design, i), rows[row:stop], alpha, beta, work)
    else:
        sums = _add_rows((0.0, 0.0, 0.0, 0.0, 0.0, 0.0), rows, row, stop, alpha, beta)
    chosen, passed, by_theta, by_tau, by_alpha, by_beta = sums
    rest = 1.0 - anyway
    chosen += anyway * passed
    return chosen, rest * passed, rest * by_theta, rest * by_tau, rest * by_alpha, rest * by_beta
