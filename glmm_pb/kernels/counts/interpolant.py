"""log f of a large study and its two derivatives, as Chebyshev series in the logit of the count.

On that scale log f is nearly a parabola, so a few dozen integrals give it at every outcome.
"""

import math
from typing import cast

import numpy as np

from glmm_pb.kernels.counts import lattice
from glmm_pb.kernels.counts.cells import Block
from glmm_pb.kernels.counts.nearby import ROW
from glmm_pb.kernels.jit import jit, simd
from glmm_pb.support.arrays import Array

# The nodes of each degree include those of the one before.
MAX_DEGREE = 96
_COSINES = np.cos(np.pi * np.arange(2 * MAX_DEGREE) / MAX_DEGREE)
# The degree doubles until the last coefficients are this small.
_TOLERANCE = 2e-8
WORKSPACE = 2 * MAX_DEGREE + 2, ROW
LANES = 16
# The columns of log f and of its second derivatives. numba compiles anew for each plain integer.
_FIRST, _SECOND = cast(tuple[int, int], (np.int64(1), np.int64(6)))


@jit
def _logit(width: float, x: float) -> float:
    return math.log(x if width == math.inf else x / (width - x))


@jit
def _coefficients(values: Array, degree: int, n: int, column: int) -> tuple[float, float, float]:
    """Return the nth coefficient of the three columns from this one on."""
    stride = MAX_DEGREE // degree
    sign = 1.0 - 2.0 * (n % 2)
    a = b = c = 0.0
    angle = 0
    # The nodes pair off about the middle one, whose weight is halved like the ends'.
    for k in range(0, MAX_DEGREE // 2 + 1, stride):
        weight = _COSINES[angle] * (1.0 if k % (MAX_DEGREE // 2) else 0.5)
        other = MAX_DEGREE - k
        a += weight * (values[k, column] + sign * values[other, column])
        b += weight * (values[k, column + 1] + sign * values[other, column + 1])
        c += weight * (values[k, column + 2] + sign * values[other, column + 2])
        angle += n * stride
        angle -= 2 * MAX_DEGREE * (angle >= 2 * MAX_DEGREE)
    scale = (1.0 if n == 0 or n == degree else 2.0) / degree
    return a * scale, b * scale, c * scale


@jit
def write(
    cells: Block,
    theta: float,
    tau: float,
    first: float,
    last: float,
    curved: bool,
    nodes: Array,
    work: Array,
    out: Array,
) -> int:
    """Write the series for outcomes inside the support, and return its number of rows.

    The first row holds that number and the map to [-1, 1]. Each other holds coefficients: of
    log f and its derivatives from column 2, and if `curved`, of its second derivatives from column
    6.
    """
    low = _logit(cells.width, first)
    high = _logit(cells.width, last)
    middle = 0.5 * (low + high)
    half = 0.5 * (high - low)
    # Nodes that are integrated together share their work, so start at the likely degree.
    likely = 6 if half < 0.1 else 12 if half < 0.8 else 24 if half < 3.5 else 48
    values = work[: MAX_DEGREE + 1]
    fresh = work[MAX_DEGREE + 1 :]
    degree = likely
    while True:
        stride = MAX_DEGREE // degree
        start, step = (0, stride) if degree == likely else (stride, 2 * stride)
        count = (MAX_DEGREE - start) // step + 1
        for k in range(count):
            odds = math.exp(middle - half * _COSINES[start + k * step])
            fresh[k, 0] = odds if cells.width == math.inf else cells.width * odds / (1.0 + odds)
        lattice.integrate(cells, theta, tau, nodes, fresh[:count])
        for k in range(count):
            for column in range(ROW):
                values[start + k * step, column] = fresh[k, column]
        tail = abs(_coefficients(values, degree, degree, _FIRST)[0])
        tail += 0.25 * abs(_coefficients(values, degree, degree - 1, _FIRST)[0])
        if tail < _TOLERANCE or degree == MAX_DEGREE:
            break
        degree *= 2
    for n in range(degree + 1):
        out[1 + n, 0] = 0.0
        out[1 + n, 1] = 0.0
        out[1 + n, 5] = 0.0
        out[1 + n, 2], out[1 + n, 3], out[1 + n, 4] = _coefficients(values, degree, n, _FIRST)
        bends = _coefficients(values, degree, n, _SECOND) if curved else (0.0, 0.0, 0.0)
        out[1 + n, 6], out[1 + n, 7], out[1 + n, 8] = bends
    out[0, 0] = 0.0
    out[0, 1] = 0.0
    out[0, 2] = middle
    out[0, 3] = -1.0 / half
    out[0, 4] = cells.width
    out[0, 5] = -(degree + 2.0)
    return degree + 2


@jit
def place(series: Array, x: float, lanes: Array, k: int) -> None:
    """Set lane k to the outcome x. Rows 3 to 5 of `lanes` are scratch."""
    lanes[3, k] = 2.0 * (_logit(series[0, 4], x) - series[0, 2]) * series[0, 3]


@simd
def evaluate(series: Array, column: int, lanes: Array) -> None:
    """Write the three series from this column on to lanes[:3], at the points that `place` set."""
    for k in range(lanes.shape[1]):
        lanes[4, k] = 0.5 * lanes[3, k]
        lanes[5, k] = 1.0
        lanes[0, k] = series[1, column]
        lanes[1, k] = series[1, column + 1]
        lanes[2, k] = series[1, column + 2]
    for n in range(2, int(-series[0, 5])):
        a = series[n, column]
        b = series[n, column + 1]
        c = series[n, column + 2]
        for k in range(lanes.shape[1]):
            now = lanes[4, k]
            lanes[4, k] = lanes[3, k] * now - lanes[5, k]
            lanes[5, k] = now
            lanes[0, k] += a * now
            lanes[1, k] += b * now
            lanes[2, k] += c * now
