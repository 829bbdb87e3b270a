"""The marginal law of a small count, by multiplication alone.

All outcomes share one grid of effects, and P(x + 1 | eta) follows from P(x | eta) by a ratio. The
inner loops run along the grid, so that they vectorise.
"""

import math

import numpy as np

from glmm_pb.kernels.cells import MAX_ETA, Block, ratio, variance_at
from glmm_pb.kernels.jit import jit, simd
from glmm_pb.kernels.quadrature import REACH, step_size
from glmm_pb.support.arrays import Array

_MAX_NODES = 1024
# Past this many outcomes, or (node, outcome) pairs, panels are cheaper.
_MAX_OUTCOMES, _MAX_PAIRS = 400, 60_000
# Terms below this are set to 0, since subnormal numbers are slow.
_TINY = 1e-250
_Z, _WEIGHT, _UP, _DOWN, _TERM, _TOTAL, _MEAN = range(7)


@jit
def workspace() -> Array:
    """Return scratch memory for the other functions here."""
    return np.empty((7, _MAX_NODES + 8))


@jit
def lay_grid(cells: Block, theta: float, tau: float, first: float, last: float, work: Array) -> int:
    """Lay the grid and return its size, or 0 if the study is too large for this method."""
    steepest = 1.05 * variance_at(cells, min(max(0.5 * cells[0], first), last))
    needed = 2.0 * REACH / step_size(tau, steepest, 0.0)
    if needed > _MAX_NODES or last - first > min(_MAX_OUTCOMES, _MAX_PAIRS / needed):
        return 0
    if abs(theta + cells[3]) + REACH * tau > MAX_ETA:
        return 0
    size = 16 * math.ceil(needed / 16)
    step = 2.0 * REACH / size
    z = 0.5 * step - REACH
    odds, growth = math.exp(theta + cells[3] + tau * z), math.exp(tau * step)
    weight = step * math.exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)
    change, decay = math.exp(-step * (z + 0.5 * step)), math.exp(-step * step)
    for k in range(size):
        work[_Z, k], work[_WEIGHT, k], work[_UP, k] = z + k * step, weight, odds
        odds, weight, change = odds * growth, weight * change, change * decay
    return size


@simd
def normalise(
    cells: Block, centre: float, first: float, last: float, size: int, work: Array
) -> tuple[float, float, float]:
    """Sum each node's outcomes relative to `centre`, and return f(centre) and its slopes.

    f is NaN if a sum overflows.
    """
    for k in range(size):
        work[_DOWN, k], work[_TOTAL, k], work[_MEAN, k] = 1.0 / work[_UP, k], 1.0, 0.0
    for sign in (1.0, -1.0):
        odds = work[_UP] if sign > 0 else work[_DOWN]
        term, total, mean = work[_TERM], work[_TOTAL], work[_MEAN]
        for k in range(size):
            term[k] = 1.0
        for n in range(1, int(last - centre if sign > 0 else centre - first) + 1):
            r = ratio(cells, centre + n - 1) if sign > 0 else 1.0 / ratio(cells, centre - n)
            for k in range(size):
                value = term[k] * (r * odds[k])
                value = value if value > _TINY else 0.0
                term[k] = value
                total[k] += value
                mean[k] += value * (sign * n)
    f = by_theta = by_tau = everything = 0.0
    for k in range(size):
        everything += work[_TOTAL, k]
        share = 1.0 / work[_TOTAL, k]
        work[_MEAN, k] *= share
        work[_WEIGHT, k] *= share
        f += work[_WEIGHT, k]
        by_theta -= work[_WEIGHT, k] * work[_MEAN, k]
        by_tau -= work[_WEIGHT, k] * work[_MEAN, k] * work[_Z, k]
    return (f if everything < 1e200 else math.nan), by_theta, by_tau


@simd
def spread(
    cells: Block, centre: float, first: float, last: float, size: int, work: Array, out: Array
) -> None:
    """After `normalise`, write f and its slopes to out[x - first, 1:4], except at `centre`."""
    for sign in (1.0, -1.0):
        odds = work[_UP] if sign > 0 else work[_DOWN]
        term, mean, z = work[_TERM], work[_MEAN], work[_Z]
        for k in range(size):
            term[k] = work[_WEIGHT, k]
        for n in range(1, int(last - centre if sign > 0 else centre - first) + 1):
            r = ratio(cells, centre + n - 1) if sign > 0 else 1.0 / ratio(cells, centre - n)
            f = by_theta = by_tau = 0.0
            for k in range(size):
                value = term[k] * (r * odds[k])
                value = value if value > _TINY else 0.0
                term[k] = value
                score = value * (sign * n - mean[k])
                f += value
                by_theta += score
                by_tau += score * z[k]
            row = int(centre + sign * n - first)
            out[row, 1], out[row, 2], out[row, 3] = f, by_theta, by_tau
