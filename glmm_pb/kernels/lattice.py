"""The marginal probability of chosen outcomes, in logs, for counts of any size."""

import math

import numpy as np

from glmm_pb.design import Array
from glmm_pb.kernels.cells import Block, clamp, expected, log_pmf, log_weight
from glmm_pb.kernels.jit import jit
from glmm_pb.kernels.normal import LOG_ROOT_2PI
from glmm_pb.kernels.quadrature import NEGLIGIBLE, find_mode, step_size

# Enough nodes for tau = MAX_TAU at the finest step that a wide integrand can need.
_CAPACITY = 16384
_Z, _SHIFT, _LOG_TERM, _MEAN = range(4)
# Outcomes whose peaks lie more steps apart than this gain nothing by sharing nodes.
_MAX_SPAN = 300.0


@jit
def workspace() -> Array:
    """Return scratch memory for `integrate`."""
    return np.empty((4, _CAPACITY))


@jit
def _integrate_together(
    cells: Block, theta: float, tau: float, origin: float, step: float, work: Array, out: Array
) -> None:
    # log P(x | eta) is linear in x but for a term free of eta, so one outcome's nodes serve all.
    middle = out[len(out) // 2, 0]
    eta_origin = clamp(cells, theta + tau * origin)
    size = 0
    for sign in (-1.0, 1.0):
        tilt = (out[0, 0] if sign < 0 else out[len(out) - 1, 0]) - middle
        peak = -math.inf
        for k in range(0 if sign < 0 else 1, _CAPACITY // 2):
            z = origin + sign * k * step
            eta = clamp(cells, theta + tau * z)
            log_p, mean = log_pmf(cells, middle, eta)
            work[_Z, size], work[_SHIFT, size] = z, eta - eta_origin
            work[_LOG_TERM, size], work[_MEAN, size] = log_p - 0.5 * z * z, mean
            edge = work[_LOG_TERM, size] + tilt * work[_SHIFT, size]
            size += 1
            peak = max(peak, edge)
            if not peak - edge <= NEGLIGIBLE:
                break
    u, v = expected(cells, eta_origin)
    constant = math.log(step) - LOG_ROOT_2PI - log_weight(cells, middle, u, v)
    # With a fine step, x - mean cancels badly, so differentiate the normal density instead.
    by_density = step < 0.5
    for row in range(len(out)):
        x = out[row, 0]
        peak = -math.inf
        for k in range(size):
            peak = max(peak, work[_LOG_TERM, k] + (x - middle) * work[_SHIFT, k])
        total = by_theta = by_tau = 0.0
        for k in range(size):
            log_term = work[_LOG_TERM, k] + (x - middle) * work[_SHIFT, k] - peak
            if log_term > -NEGLIGIBLE:
                term, z = math.exp(log_term), work[_Z, k]
                score = z / tau if by_density else x - work[_MEAN, k]
                total += term
                by_theta += term * score
                by_tau += term * (score * z - (1.0 / tau if by_density else 0.0))
        out[row, 1] = peak + math.log(total) + (constant + log_weight(cells, x, u, v))
        out[row, 2], out[row, 3] = by_theta / total, by_tau / total


@jit
def integrate(cells: Block, theta: float, tau: float, work: Array, out: Array) -> None:
    """For the ascending outcomes in out[:, 0], write log f and its slopes to out[:, 1:4]."""
    if len(out) > 1:
        low, low_variance = find_mode(cells, out[0, 0], theta, tau)
        high, high_variance = find_mode(cells, out[len(out) - 1, 0], theta, tau)
        origin, w = find_mode(cells, out[len(out) // 2, 0], theta, tau)
        step = step_size(tau, max(w, low_variance, high_variance), 0.0)
        if high - low < _MAX_SPAN * step:
            _integrate_together(cells, theta, tau, origin, step, work, out)
            return
    for row in range(len(out)):
        origin, w = find_mode(cells, out[row, 0], theta, tau)
        step = step_size(tau, w, 0.0)
        _integrate_together(cells, theta, tau, origin, step, work, out[row : row + 1])
