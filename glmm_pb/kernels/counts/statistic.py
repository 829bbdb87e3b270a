"""A count's t statistic, and its mean and variance."""

import math
from typing import NamedTuple

import numpy as np

from glmm_pb.kernels import design as d
from glmm_pb.kernels.counts.cells import Block, expected, speed, variance
from glmm_pb.kernels.jit import jit
from glmm_pb.support.arrays import Array


class Statistic(NamedTuple):
    """What a study's t is made from."""

    cells: Block
    # What to add to x to count from those cells' LOW.
    shift: float
    null: float
    # For a risk ratio: that LOW, the events, and the sizes of the treated and control arms.
    arms: tuple[float, float, float, float]


@jit
def statistic_of(design: Array, i: int) -> Statistic:
    """Return what `t_statistic` needs to know of study i."""
    row = design[i]
    s = d.STATISTIC
    cells = Block(
        row[s + d.WIDTH], row[s + d.RISE], row[s + d.FALL], row[s + d.OFFSET], 0.0, 0.0, 0.0
    )
    arms = row[s + d.LOW], row[d.EVENTS], row[d.TREATED], row[d.CONTROL]
    return Statistic(cells, row[d.LOW] - row[s + d.LOW], row[d.NULL], arms)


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
    if cells.width == math.inf:
        return math.log(u) - cells.offset - null, 1.0 / u
    if cells.rise == math.inf:
        return math.log(u / v) - cells.offset - null, (u + v) / (u * v)
    rising = u * (u + cells.rise)
    falling = v * (v + cells.fall)
    spread = (2.0 * u + cells.rise) / rising + (2.0 * v + cells.fall) / falling
    return math.log(rising / falling) - cells.offset - null, spread


@jit
def t_statistic(statistic: Statistic, x: float) -> float:
    """Return the t of outcome x, or of the nearest possible table if x has none."""
    u = min(max(x + statistic.shift, 0.0), statistic.cells.width)
    v = statistic.cells.width - u
    effect, spread = effect_and_variance(statistic, u, v, 0.5 if u == 0.0 or v == 0.0 else 0.0)
    return effect / math.sqrt(spread)


@jit
def observed_t(design: Array, i: int, y: float) -> float:
    """Return the t statistic of study i if its outcome is y."""
    if design[i, d.SE] > 0.0:
        return (y - design[i, d.NULL]) / design[i, d.SE]
    return t_statistic(statistic_of(design, i), y - design[i, d.LOW])


# Fixed nodes suit this integrand, which does not sharpen as the counts grow.
_Z, _WEIGHT = np.polynomial.hermite_e.hermegauss(32)
_WEIGHT = _WEIGHT / _WEIGHT.sum()


@jit
def _power_sums(cells: Block, u: float, v: float) -> tuple[float, float]:
    """Return sum(sign / cell^2) and sum(1 / cell^3), where falling cells have a minus sign."""
    a = 1.0 / u
    b = 1.0 / (u + cells.rise)
    c = 1.0 / v
    e = 1.0 / (v + cells.fall)
    return a * a + b * b - c * c - e * e, a * a * a + b * b * b + c * c * c + e * e * e


@jit
def _given_effect(
    cells: Block, statistic: Statistic, eta: float
) -> tuple[float, float, float, float]:
    """Return the mean and variance of t given eta, and the derivative of each in eta."""
    table, shift, _, (low, events, n1, _) = statistic
    u, v = expected(cells, eta)
    above = cells.width - table[0] + shift if cells.width < math.inf else 0.0
    # Where the model reaches impossible tables, stop half a count short of them.
    least_u = 0.5 - shift if shift < 0.0 else 1e-30
    least_v = 0.5 + above if above > 0.0 else 1e-30
    pace = speed(cells, u, v) if u > least_u and v > least_v else 0.0
    if u < least_u:
        u = least_u
        v = cells.width - least_u
    elif v < least_v:
        u = cells.width - least_v
        v = least_v
    count_variance = variance(cells, u, v)
    count_derivative = count_variance**2 * _power_sums(cells, u, v)[0]
    u = u + shift
    v = v - above
    effect, spread = effect_and_variance(statistic, u, v, 0.0)
    # As functions of the count: the effect's derivative, and the variance's first two.
    if n1 > 0.0:
        y1 = low + u
        y0 = events - low - u
        derivative = 1.0 / y1 + 1.0 / y0
        s2, s3 = _power_sums(Block(events, math.inf, math.inf, 0.0, 0.0, 0.0, 0.0), y1, y0)
    else:
        derivative = spread
        s2, s3 = _power_sums(table, u, v)
    root = 1.0 / math.sqrt(spread)
    share = s2 / spread
    t1 = root * (derivative + 0.5 * effect * share)
    t2 = root * (derivative * share - s2 + effect * (0.75 * share * share - s3 / spread))
    spread_derivative = pace * t1 * (2.0 * t2 * count_variance + t1 * count_derivative)
    return effect * root, t1 * t1 * count_variance, pace * t1, spread_derivative


@jit
def write_moments(cells: Block, statistic: Statistic, theta: float, tau: float, out: Array) -> None:
    """Write t's mean and variance, the mean's derivatives in theta and tau, then the variance's."""
    for k in range(6):
        out[k] = 0.0
    if statistic.cells.width == 0.0:
        out[0] = t_statistic(statistic, 0.0)
        return
    centre = _given_effect(cells, statistic, theta)[0]
    for k in range(len(_Z)):
        mean, spread, mean_derivative, spread_derivative = _given_effect(
            cells, statistic, theta + tau * _Z[k]
        )
        mean -= centre
        square_derivative = spread_derivative + 2.0 * mean * mean_derivative
        out[0] += _WEIGHT[k] * mean
        out[1] += _WEIGHT[k] * (spread + mean * mean)
        out[2] += _WEIGHT[k] * mean_derivative
        out[3] += _WEIGHT[k] * mean_derivative * _Z[k]
        out[4] += _WEIGHT[k] * square_derivative
        out[5] += _WEIGHT[k] * square_derivative * _Z[k]
    out[1] -= out[0] * out[0]
    out[4] -= 2.0 * out[0] * out[2]
    out[5] -= 2.0 * out[0] * out[3]
    out[0] += centre
