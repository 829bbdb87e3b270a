"""Sums over long runs of outcomes, by Gauss summation.

A panel is a run of consecutive counts. Sixteen nodes sum any polynomial of degree 31 over it
exactly; in a panel of up to sixteen they are the counts themselves. f and t are smooth across a
panel. Where the selection function is not, the panel is cut, down to single counts if need be.

A panel takes a row for each node, (t, f and its two derivatives times the weight, x, 0), between
rows with no weight for its first and last count. The first row's last column holds the panel's
length.
"""

import math

import numpy as np

from glmm_pb.kernels.counts import interpolant
from glmm_pb.kernels.counts.cells import Block, variance_at
from glmm_pb.kernels.counts.nearby import ROW, from_logs
from glmm_pb.kernels.counts.statistic import Statistic, t_statistic
from glmm_pb.kernels.jit import jit, simd
from glmm_pb.support.arrays import Array

NODES = interpolant.LANES
ROWS = NODES + 2
WORKSPACE = 8, NODES
# A panel is at most this many times as long as it is far from a point where f or t is singular,
_GRADING = 4.0
# and spans at most this many standard deviations of f,
_SPAN = 5.0
# and this much of the probit's argument, unless that is past _SATURATED throughout.
_RESOLVED = 6.0
_SATURATED = 7.2
_TERMS = 14


def _rule(squeeze: float) -> Array:
    """Return the nodes and weights of a panel of length squeeze**-0.5, scaled to length 1."""
    # Golub-Welsch, on the recurrence of the discrete Chebyshev polynomials.
    k = np.arange(1, NODES)
    roots, vectors = np.linalg.eigh(
        np.diag(k * np.sqrt((1 - k * k * squeeze) / (16 * k * k - 4)), -1)
    )
    return np.concatenate([roots, vectors[0] ** 2])


# From 32 counts up, the rule is a smooth function of 1 / length**2.
_AT = np.polynomial.chebyshev.chebpts1(_TERMS)
_RULES = np.polynomial.chebyshev.chebfit(
    _AT, [_rule((x + 1) / (2 * 32**2)) for x in _AT], _TERMS - 1
).copy()


@jit
def _next_length(
    cells: Block, statistic: Statistic, tau: float, start: float, last: float
) -> float:
    """Return the length of the longest sound panel from `start` on."""
    length = last - start + 1.0
    for singular in (0.0, cells.width, -statistic.shift, statistic.cells.width - statistic.shift):
        room = _GRADING if singular <= start else _GRADING / (_GRADING + 1.0)
        length = min(length, room * abs(start - singular))
    w = variance_at(cells, start)
    length = min(length, _SPAN * math.sqrt(w * (1.0 + tau * tau * w)))
    for _ in range(8):
        w = variance_at(cells, start + length)
        if length <= 1.3 * _SPAN * math.sqrt(w * (1.0 + tau * tau * w)):
            break
        length *= 0.8
    return length - length % 1.0 if length >= 2 * NODES else min(NODES, last - start + 1.0)


@simd
def write(
    statistic: Statistic,
    series: Array,
    start: float,
    length: float,
    curved: bool,
    lanes: Array,
    out: Array,
) -> None:
    """Write a panel of at most 16 or at least 32 counts."""
    if length <= NODES:
        for k in range(NODES):
            lanes[6, k] = start + min(k, length - 1.0)
            lanes[7, k] = 1.0 * (k < length)
    else:
        at = 2.0 * (32.0 / length) ** 2 - 1.0
        now = 1.0
        before = at
        for k in range(NODES):
            lanes[6, k] = start + 0.5 * (length - 1.0)
            lanes[7, k] = 0.0
        for n in range(_TERMS):
            for k in range(NODES):
                lanes[6, k] += length * now * _RULES[n, k]
                lanes[7, k] += length * now * _RULES[n, NODES + k]
            now, before = 2.0 * at * now - before, now
    for k in range(NODES):
        interpolant.place(series, lanes[6, k], lanes, k)
    for source, target in ((2, 1), (6, 6)):
        if source == 2 or curved:
            interpolant.evaluate(series, source, lanes)
        for k in range(NODES):
            for column in range(3):
                out[k + 1, target + column] = lanes[column, k]
    for k in range(NODES):
        from_logs(out[k + 1], lanes[7, k])
        out[k + 1, 4] = lanes[6, k]
    for k in (0, ROWS - 1):
        for column in range(ROW):
            out[k, column] = 0.0
    out[0, 4] = start
    out[ROWS - 1, 4] = start + length - 1.0
    for k in range(ROWS):
        out[k, 0] = t_statistic(statistic, out[k, 4])
        out[k, 5] = 0.0
    out[0, 5] = length


@jit
def write_all(
    cells: Block,
    statistic: Statistic,
    tau: float,
    start: float,
    last: float,
    series: Array,
    curved: bool,
    lanes: Array,
    out: Array,
) -> int:
    """Write panels for the counts from `start` to `last`, and return the number of rows."""
    used = 0
    while start <= last:
        length = _next_length(cells, statistic, tau, start, last)
        write(statistic, series, start, length, curved, lanes, out[used:])
        start = start + length
        used = used + ROWS
    return used


@jit
def _gap(panel: Array, k: int, alpha: float, beta: float) -> tuple[float, float]:
    """Return the range of the probit's argument between rows k and k + 1."""
    here = panel[k, 0]
    there = panel[k + 1, 0]
    before = here - panel[max(k - 1, 0), 0]
    after = panel[min(k + 2, ROWS - 1), 0] - there
    # Where t turns, it can pass the values at the nodes.
    turns = before * (there - here) < 0.0 or after * (there - here) < 0.0
    reach = abs(beta) * (0.5 * abs(there - here) + (max(abs(before), abs(after)) if turns else 0.0))
    middle = alpha + 0.5 * beta * (here + there)
    return middle - reach, middle + reach


@jit
def _is_smooth(low: float, high: float, span: float) -> bool:
    return high - low <= span or low >= _SATURATED or high <= -_SATURATED


@jit
def cut(panel: Array, alpha: float, beta: float, pieces: Array, count: int) -> int:
    """Add (start, length) for each piece that the panel must be cut into, and return the count.

    Nothing is added if the panel's own nodes resolve Phi(alpha + beta t).
    """
    if panel[0, 5] <= NODES:
        return count
    low = math.inf
    high = -math.inf
    for k in range(ROWS - 1):
        below, above = _gap(panel, k, alpha, beta)
        low = min(low, below)
        high = max(high, above)
    if _is_smooth(low, high, _RESOLVED):
        return count
    start = panel[0, 4]
    end = panel[ROWS - 1, 4]
    low, high = _gap(panel, 0, alpha, beta)
    for k in range(1, ROWS):
        stop = end
        if k < ROWS - 1:
            below, above = _gap(panel, k, alpha, beta)
            low = min(low, below)
            high = max(high, above)
            # A piece has some slack, so that it is not cut again, and is never the whole panel.
            if _is_smooth(low, high, 0.9 * _RESOLVED) and (k < ROWS - 2 or start > panel[0, 4]):
                continue
            low = below
            high = above
            stop = panel[k, 4] - panel[k, 4] % 1.0
        while start <= stop:
            length = stop - start + 1.0
            length = length if length >= 2 * NODES else min(length, NODES)
            pieces[count, 0] = start
            pieces[count, 1] = length
            start = start + length
            count = count + 1
    return count
