"""The terms of the likelihood that involve the observed outcome.

Each entry point takes values[point, study, :], whose first value is the outcome y. It returns an
array [point, study, :]: the result, then its derivative in each of the other values.
"""

import math

import numpy as np

from glmm_pb.kernels import design as d
from glmm_pb.kernels import normal
from glmm_pb.kernels.counts import dense, lattice
from glmm_pb.kernels.counts.cells import (
    Block,
    in_domain,
    likelihood_of,
    log_constant,
    log_kernel,
    stretch,
)
from glmm_pb.kernels.counts.nearby import ROW, distance, move, reach_if_needed
from glmm_pb.kernels.counts.quadrature import (
    NEGLIGIBLE,
    Span,
    find_mode,
    place,
    skew_of,
    smoothed,
    span_of,
    step_size,
)
from glmm_pb.kernels.jit import entry, jit
from glmm_pb.support.arrays import Array

# Up to this many outcomes, summing them all is the cheapest way to one of them.
_SMALL = 40


@jit
def _possible(cells: Block, x: float, theta: float, tau: float) -> bool:
    return in_domain(cells, theta, tau) and 0.0 <= x <= cells.width and x % 1.0 == 0.0


@jit
def _log_count(
    cells: Block,
    x: float,
    theta: float,
    tau: float,
    curved: bool,
    small: Array,
    large: Array,
    rows: Array,
    out: Array,
) -> None:
    """Write log f and its derivatives to a row."""
    for column in range(ROW):
        out[column] = 0.0
    if not _possible(cells, x, theta, tau):
        out[1] = -math.inf
    elif cells.width > 0.0:
        row = int(x)
        summed = cells.width <= _SMALL and dense.marginal(
            cells, theta, tau, 0.0, cells.width, row, curved, small, rows
        )
        # The shared grid is accurate in absolute terms, which will not do for an unlikely count.
        if summed and rows[row, 1] > 1e-4:
            f = rows[row, 1]
            out[1] = math.log(f)
            out[2] = rows[row, 2] / f
            out[3] = rows[row, 3] / f
            out[6], out[7] = rows[row, 6] / f - out[2] ** 2, rows[row, 7] / f - out[2] * out[3]
            out[8] = rows[row, 8] / f - out[3] ** 2
        else:
            rows[0, 0] = x
            lattice.integrate(cells, theta, tau, large, rows[:1])
            for column in range(ROW):
                out[column] = rows[0, column]


@jit
def _log_normal(y: float, se: float, theta: float, tau: float) -> tuple[float, float, float]:
    precision = 1.0 / (se * se + tau * tau)
    score = (y - theta) * precision
    value = 0.5 * (math.log(precision) - score * (y - theta)) - normal.LOG_ROOT_2PI
    return (value if tau >= 0.0 else -math.inf), score, tau * (score * score - precision)


@entry
def log_marginal(design: Array, values: Array) -> Array:
    """Return log f(y), for values y, theta and tau."""
    points, studies, _ = values.shape
    out = np.empty((points, studies, 3))
    small = np.empty(dense.WORKSPACE)
    large = np.empty(lattice.WORKSPACE)
    rows = np.empty((_SMALL + 1, ROW))
    known = np.empty((2, ROW))
    for i in range(studies):
        # The last point that was computed in full, and how far its derivatives carry.
        anchor = -1
        reach = 0.0
        for n in range(points):
            y = values[n, i, 0]
            theta = values[n, i, 1]
            tau = values[n, i, 2]
            if design[i, d.SE] > 0.0:
                out[n, i, 0], out[n, i, 1], out[n, i, 2] = _log_normal(
                    y, design[i, d.SE], theta, tau
                )
                continue
            gap = (
                distance(values, anchor, n, i, 1)
                if anchor >= 0 and y == values[anchor, i, 0]
                else math.inf
            )
            if not gap <= reach:
                anchor = n
                reach = reach_if_needed(design, values, n, i, 1)
                gap = 0.0
                _log_count(
                    likelihood_of(design, i),
                    y - design[i, d.LOW],
                    theta,
                    tau,
                    reach > 0.0,
                    small,
                    large,
                    rows,
                    known[0],
                )
            for column in range(ROW):
                known[1, column] = known[0, column]
            if gap > 0.0:
                move(known[1], 1, theta - values[anchor, i, 1], tau - values[anchor, i, 2])
            out[n, i, 0] = known[1, 1]
            out[n, i, 1] = known[1, 2]
            out[n, i, 2] = known[1, 3]
    return out


@jit
def _add_probit_nodes(
    cells: Block,
    x: float,
    values: tuple[float, float, float, float],
    span: Span,
    origin: float,
    step: float,
    peak: float,
    out: Array,
) -> float:
    """Add the integral over a span to the sums, which are relative to the peak, and return that."""
    theta, tau, a, b = values
    highest = -math.inf
    for sign in (-1.0, 1.0):
        for n in range(0 if sign < 0 else 1, 10**7):
            z, squeeze = place(span, step, origin + sign * n * step)
            log_p, mean = log_kernel(cells, x, theta + tau * z) if cells.width > 0.0 else (0.0, 0.0)
            score = (x - mean) * stretch(cells, theta + tau * z) if cells.width > 0.0 else 0.0
            log_chosen, derivative = normal.log_cdf(a + b * z)
            log_term = log_p + log_chosen - 0.5 * z * z + math.log(step * squeeze)
            highest = max(highest, log_term)
            if log_term > peak:
                for k in range(5):
                    out[k] *= math.exp(peak - log_term)
                peak = log_term
            elif not highest - log_term <= NEGLIGIBLE:
                break
            term = math.exp(log_term - peak)
            out[0] += term
            out[1] += term * score
            out[2] += term * score * z
            out[3] += term * derivative
            out[4] += term * derivative * z
    return peak


@jit
def _log_probit_count(
    cells: Block, x: float, theta: float, tau: float, a: float, b: float, out: Array
) -> None:
    for k in range(5):
        out[k] = 0.0
    if not (_possible(cells, x, theta, tau) and abs(a) <= 1e4 and abs(b) <= 1e3):
        out[0] = -math.inf
        return
    wide = smoothed(cells, tau)
    # The spread that smoothing adds is no part of z, so the probit factor is averaged over it.
    own = tau / wide if wide > tau else 1.0
    shrink = (1.0 + b * b * (1.0 - own * own)) ** -0.5
    values = theta, wide, a * shrink, b * own * shrink
    low, high = span_of(cells, theta, wide)
    origin, w = find_mode(cells, x, theta, wide, 0.0) if cells.width > 0.0 else (0.0, 0.0)
    # The probit factor can pull the peak to where the count's variance is larger.
    step = step_size(wide, 2.0 * w + skew_of(cells) * (1.0 + 0.3 * w), b * b)
    peak = -math.inf
    if cells.width == 0.0:
        low = -math.inf
        high = math.inf
    # Past an edge the count is certain.
    step_past = step_size(0.0, 0.0, b * b + 9.0)
    if x == 0.0 and low > -30.0:
        past = -math.inf, low
        peak = _add_probit_nodes(cells, x, values, past, min(low, 0.0), step_past, peak, out)
    if x == cells.width and high < 30.0:
        past = high, math.inf
        peak = _add_probit_nodes(cells, x, values, past, max(high, 0.0), step_past, peak, out)
    peak = _add_probit_nodes(cells, x, values, (low, high), origin, step, peak, out)
    for k in range(1, 5):
        out[k] /= out[0]
    if wide > tau:
        by_shrink = (out[3] * a + out[4] * b * own) * shrink**3
        by_own = by_shrink * b * b * own + out[4] * b * shrink
        out[2] = out[2] * own + by_own * (1.0 - own * own) / wide
        out[3] *= shrink
        out[4] = out[4] * own * shrink - by_shrink * b * (1.0 - own * own)
    out[0] = peak + math.log(out[0]) - normal.LOG_ROOT_2PI
    out[0] += log_constant(cells, x) if cells.width > 0.0 else 0.0


@entry
def log_probit_marginal(design: Array, values: Array) -> Array:
    """Return log E[P(y | theta + tau z) Phi(a + b z)], for values y, theta, tau, a and b."""
    points, studies, _ = values.shape
    out = np.empty((points, studies, 5))
    result = np.empty(5)
    for n in range(points):
        for i in range(studies):
            v = values[n, i]
            x = v[0] - design[i, d.LOW]
            _log_probit_count(likelihood_of(design, i), x, v[1], v[2], v[3], v[4], result)
            for k in range(5):
                out[n, i, k] = result[k]
    return out


def log_outcomes(
    design: Array, observed: Array, mean: Array, tau: Array, normals: d.Normals = d.NORMAL
) -> Array:
    """Return log f and its derivatives in the mean and in tau, [point, study, 3].

    The means are [point, study or 1], and tau has a value for each point.
    """
    values = np.empty((len(mean), len(design), 3))
    values[..., 0] = observed
    parts = []
    for _, own_mean, own_sd in normals.at(mean, tau[:, None]):
        values[..., 1] = own_mean
        values[..., 2] = own_sd
        parts.append(log_marginal(design, values))
    if not normals.is_mixed:
        return parts[0]
    weights, means, sds = (x[:, None, None] for x in normals)
    logs, by_mean, by_sd = np.moveaxis(np.array(parts), -1, 0)
    total = np.logaddexp.reduce(logs + np.log(weights))
    shares = weights * np.exp(logs - np.where(total > -np.inf, total, 0.0))
    by_tau = means * by_mean + sds * by_sd
    return np.stack([total, np.sum(shares * by_mean, axis=0), np.sum(shares * by_tau, axis=0)], -1)
