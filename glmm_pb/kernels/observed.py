"""The terms of the likelihood that involve the observed outcome.

Each entry point takes values[point, study, :], whose first value is the outcome y. It returns an
array [point, study, :]: the result, then its slope in each of the other values.
"""

import math

import numpy as np

from glmm_pb.kernels import dense, lattice, normal
from glmm_pb.kernels import design as d
from glmm_pb.kernels.cells import Block, in_domain, likelihood_of, log_constant, log_kernel
from glmm_pb.kernels.jit import entry, jit
from glmm_pb.kernels.quadrature import NEGLIGIBLE, find_mode, step_size
from glmm_pb.kernels.table import repeats
from glmm_pb.support.arrays import Array

# Up to this many outcomes, summing them all is the cheapest way to one of them.
_SMALL = 40


@jit
def _possible(cells: Block, x: float, theta: float, tau: float) -> bool:
    return in_domain(cells, theta, tau) and 0.0 <= x <= cells[0] and x % 1.0 == 0.0


@jit
def _log_count(
    cells: Block, x: float, theta: float, tau: float, small: Array, large: Array, rows: Array
) -> tuple[float, float, float]:
    if not _possible(cells, x, theta, tau):
        return -math.inf, 0.0, 0.0
    if cells[0] == 0.0:
        return 0.0, 0.0, 0.0
    row = int(x)
    summed = cells[0] <= _SMALL and dense.marginal(
        cells, theta, tau, 0.0, cells[0], row, small, rows
    )
    # The shared grid is accurate in absolute terms, which will not do for an unlikely count.
    if not (summed and rows[row, 1] > 1e-4):
        rows[0, 0] = x
        lattice.integrate(cells, theta, tau, large, rows[:1])
        return rows[0, 1], rows[0, 2], rows[0, 3]
    return math.log(rows[row, 1]), rows[row, 2] / rows[row, 1], rows[row, 3] / rows[row, 1]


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
    small, large = np.empty(dense.WORKSPACE), np.empty(lattice.WORKSPACE)
    rows = np.empty((_SMALL + 1, 6))
    for n in range(points):
        for i in range(studies):
            y, theta, tau = values[n, i, 0], values[n, i, 1], values[n, i, 2]
            if repeats(values, n, i, 1) and y == values[n - 1, i, 0]:
                result = out[n - 1, i, 0], out[n - 1, i, 1], out[n - 1, i, 2]
            elif design[i, d.SE] > 0.0:
                result = _log_normal(y, design[i, d.SE], theta, tau)
            else:
                x = y - design[i, d.LOW]
                result = _log_count(likelihood_of(design, i), x, theta, tau, small, large, rows)
            out[n, i, 0], out[n, i, 1], out[n, i, 2] = result
    return out


@jit
def _log_probit_count(
    cells: Block, x: float, theta: float, tau: float, a: float, b: float, out: Array
) -> None:
    for k in range(5):
        out[k] = 0.0
    if not (_possible(cells, x, theta, tau) and abs(a) <= 1e4 and abs(b) <= 1e3):
        out[0] = -math.inf
        return
    origin, w = find_mode(cells, x, theta, tau, 0.0) if cells[0] > 0.0 else (0.0, 0.0)
    # The probit factor can pull the peak to where the count's variance is larger.
    step = step_size(tau, 2.0 * w, b * b)
    peak = -math.inf
    for sign in (-1.0, 1.0):
        for n in range(0 if sign < 0 else 1, 10**7):
            z = origin + sign * n * step
            log_p, mean = log_kernel(cells, x, theta + tau * z) if cells[0] > 0.0 else (0.0, 0.0)
            log_chosen, slope = normal.log_cdf(a + b * z)
            log_term = log_p + log_chosen - 0.5 * z * z
            if log_term > peak:
                for k in range(5):
                    out[k] *= math.exp(peak - log_term)
                peak = log_term
            elif not peak - log_term <= NEGLIGIBLE:
                break
            term = math.exp(log_term - peak)
            out[0] += term
            out[1] += term * (x - mean)
            out[2] += term * (x - mean) * z
            out[3] += term * slope
            out[4] += term * slope * z
    for k in range(1, 5):
        out[k] /= out[0]
    out[0] = peak + math.log(out[0] * step) - normal.LOG_ROOT_2PI
    out[0] += log_constant(cells, x) if cells[0] > 0.0 else 0.0


@entry
def log_probit_marginal(design: Array, values: Array) -> Array:
    """Return log E[P(y | theta + tau z) Phi(a + b z)], for values y, theta, tau, a and b."""
    points, studies, _ = values.shape
    out, result = np.empty((points, studies, 5)), np.empty(5)
    for n in range(points):
        for i in range(studies):
            v = values[n, i]
            x = v[0] - design[i, d.LOW]
            _log_probit_count(likelihood_of(design, i), x, v[1], v[2], v[3], v[4], result)
            for k in range(5):
                out[n, i, k] = result[k]
    return out
