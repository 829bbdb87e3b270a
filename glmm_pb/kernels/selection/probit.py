"""The probit rule, under which a study is published with probability Phi(alpha + beta t).

Each entry point takes values[point, study, :], and returns an array [point, study, 1 + k]: the
result, then its slope in each of the k values.
"""

import math

import numpy as np

from glmm_pb.kernels import design as d
from glmm_pb.kernels import normal
from glmm_pb.kernels.counts.statistic import observed_t
from glmm_pb.kernels.jit import entry, jit
from glmm_pb.kernels.selection.draws import drawer
from glmm_pb.kernels.selection.sums import SUM_SPACE, sum_study
from glmm_pb.kernels.selection.table import Runs, is_normal
from glmm_pb.support.arrays import Array


@entry
def p_select(design: Array, rows: Array, runs: Runs, values: Array) -> Array:
    """Return P(select | size), for values theta, tau, alpha and beta."""
    points, studies, _ = values.shape
    out = np.empty((points, studies, 5))
    work = np.empty(SUM_SPACE)
    for n in range(points):
        for i in range(studies):
            alpha = values[n, i, 2]
            beta = values[n, i, 3]
            sums = sum_study(design, i, rows, runs[n, i, 0], runs[n, i, 1], alpha, beta, work)
            out[n, i, 0] = sums[0] / (sums[0] + sums[1])
            out[n, i, 1], out[n, i, 2], out[n, i, 3], out[n, i, 4] = sums[2:]
    return out


@jit
def _first_guess(design: Array, rows: Array, runs: Runs, values: Array) -> tuple[float, float]:
    """Return a rough alpha, and the distance over which alpha matters."""
    mean = square = 0.0
    for i in range(len(runs)):
        beta = values[i, 2]
        for row in range(runs[i, 0], runs[i, 0] if design[i, d.EXEMPT] == 1.0 else runs[i, 1]):
            x = beta * rows[row, 0]
            if is_normal(design, i):
                mean = mean + x
                square = square + x * x + beta * beta * rows[row, 1]
            else:
                mean = mean + rows[row, 1] * x
                square = square + rows[row, 1] * x * x
    mean = mean / len(runs)
    p = values[0, 3]
    scale = math.sqrt(1.0 + max(square / len(runs) - mean * mean, 0.0))
    return scale * math.log(p / (1.0 - p)) / 1.7 - mean, scale


@jit
def _extrapolate(values: Array, before: Array, solved: Array) -> float:
    """Return alpha from its value and slopes at a point close by, or NaN if that one is far."""
    alpha = solved[0, 0]
    for i in range(len(values)):
        for k in range(4):
            change = values[i, k] - before[i, k]
            if abs(change) > 1e-4:
                return math.nan
            alpha += change * solved[i, 1 + k]
    return alpha


@jit
def _solve(
    design: Array, rows: Array, runs: Runs, values: Array, alpha: float, work: Array, slopes: Array
) -> float:
    """Return the root, from a guess or NaN, and write its slopes in each study's values."""
    studies = len(runs)
    p = values[0, 3]
    # Studies that appear anyway put a floor under the share published.
    most = 0.0
    for i in range(studies):
        most += 1.0 / design[i, d.EXEMPT]
    if not studies / most * (1.0 + 1e-9) < p < 1.0:
        return math.nan
    stride = 1.0
    if math.isnan(alpha):
        alpha, stride = _first_guess(design, rows, runs, values)
    low = -math.inf
    high = math.inf
    previous = math.inf
    by_alpha = 0.0
    for _ in range(500):
        odds = by_alpha = 0.0
        for i in range(studies):
            sums = sum_study(design, i, rows, runs[i, 0], runs[i, 1], alpha, values[i, 2], work)
            inverse = 1.0 / max(sums[0], 1e-100)
            if math.isnan(sums[0]):
                return math.nan
            odds += sums[1] * inverse
            by_alpha += sums[4] * inverse * inverse
            slopes[i, 0] = sums[2] * inverse * inverse
            slopes[i, 1] = sums[3] * inverse * inverse
            slopes[i, 2] = sums[5] * inverse * inverse
        # On the scale of log odds of going unpublished, the constraint is nearly linear.
        excess = math.log(max(odds / studies * p / (1.0 - p), 1e-300))
        step = excess * odds / by_alpha if by_alpha > 0.0 else math.copysign(math.inf, excess)
        if abs(step) < 1e-10 and abs(excess) < 1e-9:
            alpha += step
            break
        if excess > 0.0:
            low = alpha
        else:
            high = alpha
        if high - low <= 1e-13 * (1.0 + abs(alpha)):
            break
        if high - low == math.inf:
            if not 0.0 < abs(step) < stride or abs(excess) > 20.0:
                step = math.copysign(stride, excess)
                stride = 2.0 * stride
        elif not (low < alpha + step < high and abs(step) < 0.7 * previous):
            step = 0.5 * (low + high) - alpha
        alpha = alpha + step
        previous = abs(step)
    # The implicit function theorem. Between two far-apart outcomes the constraint can be flat.
    scale = -1.0 / by_alpha if by_alpha > 1e-200 else 0.0
    for i in range(studies):
        for k in range(3):
            slopes[i, k] *= scale
        slopes[i, 3] = -scale / (p * p)
    return alpha


@entry
def solve(design: Array, rows: Array, runs: Runs, values: Array) -> Array:
    """Return the alpha at which mean(1 / P(select)) = 1 / p, for values theta, tau, beta and p."""
    points, studies, _ = values.shape
    out = np.empty((points, studies, 5))
    work = np.empty(SUM_SPACE)
    slopes = np.empty((studies, 4))
    for n in range(points):
        guess = _extrapolate(values[n], values[n - 1], out[n - 1]) if n else math.nan
        alpha = _solve(design, rows, runs[n], values[n], guess, work, slopes)
        for i in range(studies):
            out[n, i, 0] = alpha
            for k in range(4):
                out[n, i, 1 + k] = 0.0 if math.isnan(alpha) else slopes[i, k]
    return out


@entry
def log_selection(design: Array, values: Array) -> Array:
    """Return log Phi(alpha + beta * t(y)), for values y, alpha and beta."""
    points, studies, _ = values.shape
    out = np.zeros((points, studies, 3))
    for i in range(studies):
        anyway = design[i, d.EXEMPT]
        if anyway == 1.0:
            continue
        t = 0.0
        for n in range(points):
            if n == 0 or values[n, i, 0] != values[n - 1, i, 0]:
                t = observed_t(design, i, values[n, i, 0])
            value, slope = normal.log_cdf(values[n, i, 1] + values[n, i, 2] * t)
            if anyway > 0.0:
                own = (1.0 - anyway) * math.exp(value)
                value = math.log(anyway + own)
                slope *= own / (anyway + own)
            out[n, i, 0] = value
            out[n, i, 1] = slope
            out[n, i, 2] = slope * t
    return out


@jit
def _chance(t: float, alpha: float, beta: float) -> float:
    return normal.cdf(alpha + beta * t)


_draw = drawer(_chance)


@entry
def draw(rng: np.random.Generator, design: Array, values: Array) -> Array:
    """Return published outcomes [point, study], for values theta, tau, alpha and beta."""
    out = np.empty(values.shape[:2])
    _draw(rng, design, values, out)
    return out
