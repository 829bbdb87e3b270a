"""The t statistic of an outcome."""

import math

from glmm_pb.kernels import design as d
from glmm_pb.kernels.counts.cells import Block
from glmm_pb.kernels.jit import jit
from glmm_pb.support.arrays import Array

# The statistic's cells; what to add to x to count from their LOW; the null; and for a risk ratio,
# that LOW, the events and the two arms' sizes.
Statistic = tuple[Block, float, float, tuple[float, float, float, float]]


@jit
def statistic_of(design: Array, i: int) -> Statistic:
    """Return what `t_statistic` needs to know of study i."""
    row = design[i]
    s = d.STATISTIC
    cells = row[s + d.WIDTH], row[s + d.RISE], row[s + d.FALL], row[s + d.OFFSET], 0.0, 0.0, 0.0
    arms = row[s + d.LOW], row[d.EVENTS], row[d.TREATED], row[d.CONTROL]
    return cells, row[d.LOW] - row[s + d.LOW], row[d.NULL], arms


@jit
def effect_and_variance(
    statistic: Statistic, u: float, v: float, added: float
) -> tuple[float, float]:
    """Return the estimate less the null, and its variance, with `added` in every cell."""
    cells, _, null, (low, events, n1, n0) = statistic
    if n1 > 0.0:
        y1 = low + u + added
        y0 = events - low - u + added
        n1 = n1 + 2 * added
        n0 = n0 + 2 * added
        return math.log(y1 * n0 / (y0 * n1)) - null, (n1 - y1) / (y1 * n1) + (n0 - y0) / (y0 * n0)
    u = u + added
    v = v + added
    if cells[0] == math.inf:
        return math.log(u) - cells[3] - null, 1.0 / u
    if cells[1] == math.inf:
        return math.log(u / v) - cells[3] - null, (u + v) / (u * v)
    rising = u * (u + cells[1])
    falling = v * (v + cells[2])
    spread = (2.0 * u + cells[1]) / rising + (2.0 * v + cells[2]) / falling
    return math.log(rising / falling) - cells[3] - null, spread


@jit
def t_statistic(statistic: Statistic, x: float) -> float:
    """Return the t of outcome x, or of the nearest possible table if x has none."""
    u = min(max(x + statistic[1], 0.0), statistic[0][0])
    v = statistic[0][0] - u
    effect, spread = effect_and_variance(statistic, u, v, 0.5 if u == 0.0 or v == 0.0 else 0.0)
    return effect / math.sqrt(spread)


@jit
def observed_t(design: Array, i: int, y: float) -> float:
    """Return the t statistic of study i if its outcome is y."""
    if design[i, d.SE] > 0.0:
        return (y - design[i, d.NULL]) / design[i, d.SE]
    return t_statistic(statistic_of(design, i), y - design[i, d.LOW])
