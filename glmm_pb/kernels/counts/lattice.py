"""The marginal probability of chosen outcomes, in logs, for counts of any size."""

import math

import numpy as np

from glmm_pb.kernels.counts.cells import (
    Block,
    clamp,
    expected,
    is_linked,
    log_constant,
    log_kernel,
    log_weight,
    odds_of,
    stretch,
)
from glmm_pb.kernels.counts.quadrature import (
    NEGLIGIBLE,
    beyond,
    find_mode,
    place,
    skew_of,
    smoothed,
    span_of,
    step_size,
)
from glmm_pb.kernels.jit import jit
from glmm_pb.kernels.normal import LOG_ROOT_2PI
from glmm_pb.support.arrays import Array

# Enough nodes for tau = MAX_TAU at the finest step that a wide integrand can need.
_CAPACITY = 16384
WORKSPACE = 5, _CAPACITY
Powers = tuple[float, float, float, float]
_Z, _SHIFT, _LOG_TERM, _MEAN, _STRETCH = range(5)
# With an edge this many standard deviations on the wrong side, only its distance matters.
_HOPELESS = 100.0
# Outcomes share nodes while, in steps, each peak is this close to the last and to the first.
_MAX_GAP = 16.0
_MAX_SPAN = 300.0
# An integrand whose sd in eta is under this is so nearly normal that a few Hermite nodes suffice.
_NARROW = 0.06
# Rules of 8, 5 and 3 nodes, and the sd under which the second and third suffice.
_NARROWER = 0.01
_NARROWEST = 0.0001
_RULES = [np.polynomial.hermite_e.hermegauss(size) for size in (8, 5, 3)]
_NODES = np.concatenate([nodes for nodes, _ in _RULES])
_LOG_WEIGHTS = (
    np.log(np.concatenate([weights for _, weights in _RULES])) + 0.5 * _NODES**2 - LOG_ROOT_2PI
)


@jit
def _log_odds(cells: Block, eta: float) -> float:
    """Return what log P(x | eta) is linear in, up to a constant."""
    if not is_linked(cells):
        return clamp(cells, eta)
    u, v = expected(cells, eta)
    return math.log(odds_of(cells, eta, u, v))


@jit
def _lay_nodes(
    cells: Block, theta: float, tau: float, origin: float, step: float, work: Array, out: Array
) -> tuple[int, int]:
    """Evaluate the middle outcome at the nodes that any needs, and return the first and last."""
    middle = out[len(out) // 2, 0]
    span = span_of(cells, theta, tau)
    at_origin = _log_odds(cells, theta + tau * origin)
    centre = first = last = _CAPACITY // 2
    for sign in (-1, 1):
        tilt = (out[0, 0] if sign < 0 else out[len(out) - 1, 0]) - middle
        peak = -math.inf
        for n in range(0 if sign < 0 else 1, centre):
            k = centre + sign * n
            z, squeeze = place(span, step, origin + sign * n * step)
            eta = clamp(cells, theta + tau * z)
            log_p, mean = log_kernel(cells, middle, eta)
            work[_Z, k] = z
            work[_SHIFT, k] = _log_odds(cells, eta) - at_origin
            work[_LOG_TERM, k] = log_p - 0.5 * z * z + (math.log(squeeze) if squeeze < 1.0 else 0.0)
            work[_STRETCH, k] = stretch(cells, eta)
            work[_MEAN, k] = mean
            first = min(first, k)
            last = max(last, k)
            edge = _log_term(work, k, tilt)
            peak = max(peak, edge)
            if not peak - edge <= NEGLIGIBLE:
                break
    return first, last


@jit
def _log_term(work: Array, k: int, tilt: float) -> float:
    # log P(x | eta) is linear in x but for a term free of eta, so one outcome's nodes serve all.
    return work[_LOG_TERM, k] + tilt * work[_SHIFT, k]


@jit
def _add_powers(sums: Powers, term: float, z: float) -> Powers:
    return sums[0] + term * z, sums[1] + term * z * z, sums[2] + term * z**3, sums[3] + term * z**4


@jit
def _blend(a: Powers, of_a: float, b: Powers, of_b: float) -> Powers:
    return (
        of_a * a[0] + of_b * b[0],
        of_a * a[1] + of_b * b[1],
        of_a * a[2] + of_b * b[2],
        of_a * a[3] + of_b * b[3],
    )


@jit
def _write_curvature(sums: Powers, total: float, tau: float, row: Array) -> None:
    """Write the second derivatives of log f, from the moments of z under the integrand."""
    a = sums[0] / total
    b = sums[1] / total
    c = sums[2] / total
    e = sums[3] / total
    scale = 1.0 / (tau * tau)
    row[6] = scale * (b - a * a - 1.0)
    row[7] = scale * (c - a * b - 2.0 * a)
    row[8] = scale * (e - b * b - 3.0 * b + 1.0)


@jit
def _integrate_together(
    cells: Block, theta: float, tau: float, origin: float, step: float, work: Array, out: Array
) -> None:
    first, last = _lay_nodes(cells, theta, tau, origin, step, work, out)
    middle = out[len(out) // 2, 0]
    u, v = expected(cells, theta + tau * origin)
    constant = math.log(step) - LOG_ROOT_2PI - log_weight(cells, middle, u, v)
    # With a fine step, x - mean cancels badly, so differentiate the normal density instead.
    by_density = step < 0.5
    span = span_of(cells, theta, tau)
    top = first
    for row in range(len(out)):
        x = out[row, 0]
        tilt = out[row, 0] - middle
        # Each integrand is log-concave, and its peak rises with x.
        while top < last and not _log_term(work, top + 1, tilt) < _log_term(work, top, tilt):
            top += 1
        peak = _log_term(work, top, tilt)
        total = 0.0
        by_theta = 0.0
        by_z = 0.0
        powers = (0.0, 0.0, 0.0, 0.0)
        for sign in (-1, 1):
            k = top if sign < 0 else top + 1
            while first <= k <= last:
                log_term = _log_term(work, k, tilt) - peak
                if log_term < -NEGLIGIBLE:
                    break
                term = math.exp(log_term)
                z = work[_Z, k]
                score = term * (z if by_density else (x - work[_MEAN, k]) * work[_STRETCH, k])
                total = total + term
                by_theta = by_theta + score
                by_z = by_z + score * z
                powers = _add_powers(powers, term, z)
                k = k + sign
        own = log_constant(cells, x) + log_weight(cells, x, u, v)
        edge, side = (span[0], -1.0) if x == 0.0 else (span[1], 1.0)
        if (x == 0.0 or x == cells.width) and abs(edge) < _HOPELESS:
            log_mass, moments = beyond(edge, side)
            excess = log_mass - (peak + constant + own)
            kept = math.exp(-max(excess, 0.0))
            mass = math.exp(min(excess, 0.0))
            peak += max(excess, 0.0)
            total = kept * total + mass
            powers = _blend(powers, kept, moments, mass)
            # The score is 0 where the count is certain.
            by_theta = powers[0] if by_density else kept * by_theta
            by_z = powers[1] if by_density else kept * by_z
        _write_curvature(powers, total, tau, out[row])
        out[row, 1] = peak + math.log(total) + (constant + own)
        if by_density:
            out[row, 2] = by_theta / (total * tau)
            out[row, 3] = (by_z / total - 1.0) / tau
        else:
            out[row, 2] = by_theta / total
            out[row, 3] = by_z / total


@jit
def _integrate_narrow(
    cells: Block, theta: float, tau: float, peak: float, sd: float, out: Array
) -> None:
    x = out[0]
    top = 0.0
    total = 0.0
    by_theta = 0.0
    by_z = 0.0
    powers = 0.0, 0.0, 0.0, 0.0
    width = tau * sd * stretch(cells, theta + tau * peak)
    first, stop = (0, 8) if width > _NARROWER else (8, 13) if width > _NARROWEST else (13, 16)
    for k in range(first, stop):
        z = peak + sd * _NODES[k]
        log_p, mean = log_kernel(cells, x, theta + tau * z)
        log_term = log_p - 0.5 * z * z + _LOG_WEIGHTS[k]
        top = log_term if k == first else top
        term = math.exp(log_term - top)
        score = term * (z / tau if sd < 0.5 else (x - mean) * stretch(cells, theta + tau * z))
        total = total + term
        by_theta = by_theta + score
        by_z = by_z + score * z
        powers = _add_powers(powers, term, z)
    _write_curvature(powers, total, tau, out)
    out[1] = top + math.log(total * sd) + log_constant(cells, x)
    out[2] = by_theta / total
    out[3] = by_z / total - (1.0 / tau if sd < 0.5 else 0.0)


@jit
def _write_hopeless(
    certain: float, distance: float, derivative: float, tau: float, out: Array
) -> None:
    """Write the rows where nearly every effect lies past an edge, which is this far in z."""
    for row in range(len(out)):
        other = out[row, 0] != certain
        out[row, 1] = -0.5 * distance * distance * other
        out[row, 2] = derivative * distance / tau * other
        out[row, 3] = distance * distance / tau * other
        for column in (6, 7, 8):
            out[row, column] = 0.0


@jit
def integrate(cells: Block, theta: float, tau: float, work: Array, out: Array) -> None:
    """For the ascending outcomes in out[:, 0], write log f and its derivatives to their rows."""
    wide = smoothed(cells, tau)
    low, high = span_of(cells, theta, wide)
    if low >= _HOPELESS:
        _write_hopeless(0.0, low, 1.0, wide, out)
    elif high <= -_HOPELESS:
        _write_hopeless(cells.width, -high, -1.0, wide, out)
    else:
        _integrate(cells, theta, wide, work, out)
    for row in range(len(out) if wide > tau else 0):
        out[row, 3] *= tau / wide


@jit
def _integrate(cells: Block, theta: float, tau: float, work: Array, out: Array) -> None:
    # Until the derivatives replace them, these columns hold each outcome's peak and step.
    peaks = out[:, 2]
    steps = out[:, 3]
    z = 0.0
    for row in range(len(out)):
        z, w = find_mode(cells, out[row, 0], theta, tau, z)
        sd = 1.0 / math.sqrt(1.0 + tau * tau * w)
        # A negative step marks a narrow integrand, and is its sd.
        peaks[row] = z
        narrow = tau * sd * stretch(cells, theta + tau * z) < _NARROW
        steps[row] = -sd if narrow else step_size(tau, w + skew_of(cells), 0.0)
    start = 0
    while start < len(out):
        if steps[start] < 0.0:
            _integrate_narrow(cells, theta, tau, peaks[start], -steps[start], out[start])
            start += 1
            continue
        stop = start + 1
        finest = steps[start]
        coarsest = steps[start]
        while stop < len(out) and steps[stop] > 0.0:
            step = min(finest, steps[stop])
            coarsest = max(coarsest, steps[stop])
            gap = peaks[stop] - peaks[stop - 1]
            span = peaks[stop] - peaks[start]
            if gap > _MAX_GAP * step or span > _MAX_SPAN * step or coarsest > 3.0 * step:
                break
            stop = stop + 1
            finest = step
        origin = peaks[start + (stop - start) // 2]
        _integrate_together(cells, theta, tau, origin, finest, work, out[start:stop])
        start = stop
