"""The marginal distribution of a count of up to a few hundred, by multiplication alone.

All outcomes share one grid of effects, and P(x + 1 | eta) follows from P(x | eta) by a ratio. The
grid is taken in bands. The inner loops run across a band, so that they vectorise, and each band
visits only the outcomes that it can produce.
"""

import math

from glmm_pb.kernels import normal
from glmm_pb.kernels.counts.cells import (
    MAX_ETA,
    Block,
    expected,
    is_linked,
    odds_of,
    ratio,
    speed,
    variance,
    variance_at,
)
from glmm_pb.kernels.counts.quadrature import (
    REACH,
    SQUEEZE,
    Span,
    place,
    precision,
    skew_of,
    smoothed,
    span_of,
    step_size,
)
from glmm_pb.kernels.jit import jit, simd
from glmm_pb.support.arrays import Array

# Loops take this from the scratch array's shape: a constant would be unrolled, and not vectorised.
_BAND = 16
# Past this many outcomes, or (node, outcome) pairs, an interpolant is cheaper.
_MAX_OUTCOMES = 640
_MAX_PAIRS = 36_000
# Terms below this are set to 0, since subnormal numbers are slow.
_TINY = 1e-250
# Scratch rows: seven for the band's nodes, then one for each outcome.
_Z, _WEIGHT, _UP, _DOWN, _TOTAL, _MEAN, _STRETCH, _TERMS = range(8)
# Steps past an edge, after which the squeezed nodes have no weight.
_PAST = 22.0 * SQUEEZE
WORKSPACE = _TERMS + _MAX_OUTCOMES + 2, _BAND


@jit
def _bands(cells: Block, theta: float, tau: float, first: float, last: float) -> int:
    """Return the number of bands, or 0 if the study is too large for this method."""
    steepest = 1.05 * variance_at(cells, min(max(0.5 * cells.width, first), last))
    nodes = 2.0 * REACH / step_size(tau, steepest, 0.0)
    pairs = nodes * min(last - first, 16.0 + 16.0 * math.sqrt(steepest))
    if (
        last - first > _MAX_OUTCOMES
        or pairs > _MAX_PAIRS
        or abs(theta + cells.offset) + REACH * tau > MAX_ETA
    ):
        return 0
    # Near tau = 0 one band is a step too coarse, which costs an error of only 1e-9.
    return 1 if nodes < 1.09 * _BAND else math.ceil(nodes / _BAND)


@jit
def _linked_grid(
    cells: Block, theta: float, tau: float, outcomes: float
) -> tuple[int, float, float]:
    """Return the number of bands for a linked study, or 0, and their first node and step."""
    low, high = span_of(cells, theta, tau)
    inside = 1e-6 * min(high - low, 1.0)
    balanced = (math.log(cells.control / cells.treated) - theta) / max(tau, 1e-300)
    sharpest = 0.0
    for z in (-7.0, -3.5, 0.0, 3.5, 7.0, min(max(balanced, -7.0), 7.0)):
        eta = theta + tau * min(max(z, low + inside), high - inside)
        sharpest = max(sharpest, precision(cells, eta))
    step = step_size(tau, 1.05 * sharpest + skew_of(cells), 0.0)
    start = -REACH if low < -REACH else low - _PAST * step
    stop = REACH if high > REACH else high + _PAST * step
    nodes = max(stop - start, 0.0) / step
    pairs = nodes * min(outcomes, 16.0 + 8.0 * math.sqrt(cells.width))
    if outcomes > _MAX_OUTCOMES or pairs > _MAX_PAIRS or abs(theta) + REACH * tau > MAX_ETA / 3:
        return 0, 0.0, 0.0
    bands = 1 if nodes < 1.09 * _BAND else math.ceil(nodes / _BAND)
    if low < -REACH and high > REACH:
        step = (stop - start) / (bands * _BAND)
    return bands, start + 0.5 * step, step


@jit
def _lay_linked(
    cells: Block, theta: float, tau: float, span: Span, start: float, step: float, work: Array
) -> None:
    """Write the nodes of one band of a linked study."""
    for k in range(_BAND):
        z, derivative = place(span, step, start + k * step)
        eta = theta + tau * z
        u, v = expected(cells, eta)
        work[_Z, k] = z
        work[_WEIGHT, k] = step * derivative * normal.pdf(z)
        work[_UP, k] = odds_of(cells, eta, u, v)
        work[_STRETCH, k] = speed(cells, u, v) / variance(cells, u, v)


@simd
def _walk(work: Array, out: Array, centre: int, sign: int, end: int) -> int:
    """Write the band's terms from the centre outwards, and return the last row that matters."""
    odds, slowest, row = (_UP, _BAND - 1, centre) if sign > 0 else (_DOWN, 0, centre)
    while row != end and work[_TERMS + row, slowest] > 1e-14 * work[_TOTAL, slowest]:
        r = out[row, 0] if sign > 0 else out[row - 1, 4]
        before = _TERMS + row
        row = row + sign
        for k in range(work.shape[1]):
            value = work[before, k] * (r * work[odds, k])
            value = value if value > _TINY else 0.0
            work[_TERMS + row, k] = value
            work[_TOTAL, k] += value
            work[_MEAN, k] += value * (row - centre)
    return row


@simd
def _add_band(work: Array, out: Array, centre: int, end: int, only: int, bend: float) -> None:
    for k in range(work.shape[1]):
        work[_TERMS + centre, k] = 1.0
        work[_TOTAL, k] = 1.0
        work[_MEAN, k] = 0.0
        work[_DOWN, k] = 1.0 / work[_UP, k]
    low = _walk(work, out, centre, -1, 0)
    high = _walk(work, out, centre, 1, end)
    for k in range(work.shape[1]):
        share = 1.0 / work[_TOTAL, k]
        work[_MEAN, k] *= share
        work[_WEIGHT, k] *= share
    if only >= 0:
        low = max(low, only)
        high = min(high, only)
    for row in range(low, high + 1):
        f = by_theta = by_tau = 0.0
        for k in range(work.shape[1]):
            value = work[_TERMS + row, k] * work[_WEIGHT, k]
            score = value * work[_STRETCH, k] * ((row - centre) - work[_MEAN, k])
            f += value
            by_theta += score
            by_tau += score * work[_Z, k]
        out[row, 1] += f
        out[row, 2] += by_theta
        out[row, 3] += by_tau
        if bend > 0.0:
            # Differentiating the normal density gives the second derivatives from the same scores.
            second = third = 0.0
            for k in range(work.shape[1]):
                value = work[_TERMS + row, k] * work[_WEIGHT, k]
                score = value * work[_STRETCH, k] * ((row - centre) - work[_MEAN, k])
                second += score * work[_Z, k] * work[_Z, k]
                third += score * work[_Z, k] * work[_Z, k] * work[_Z, k]
            out[row, 6] += bend * by_tau
            out[row, 7] += bend * (second - by_theta)
            out[row, 8] += bend * (third - 2.0 * by_tau)


@jit
def marginal(
    cells: Block,
    theta: float,
    tau: float,
    first: float,
    last: float,
    only: int,
    curved: bool,
    work: Array,
    out: Array,
) -> bool:
    """Write f and its derivatives to out[x - first, 1:4], or return False for a large study.

    `only` is the one row that is wanted, or -1 for all. `curved` asks for second derivatives.
    """
    asked = tau
    tau = smoothed(cells, tau)
    span = span_of(cells, theta, tau)
    if is_linked(cells):
        bands, z, step = _linked_grid(cells, theta, tau, last - first)
    else:
        bands = _bands(cells, theta, tau, first, last)
        step = 2.0 * REACH / (bands * _BAND)
        z = 0.5 * step - REACH
    end = int(last - first)
    if bands == 0:
        return False
    for row in range(end + 1):
        out[row, 0] = ratio(cells, first + row)
        out[row, 4] = 1.0 / out[row, 0]
        for column in (1, 2, 3, 6, 7, 8):
            out[row, column] = 0.0
    odds = math.exp(theta + cells.offset + tau * z)
    growth = math.exp(tau * step)
    weight = step * math.exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)
    change = math.exp(-step * (z + 0.5 * step))
    decay = math.exp(-step * step)
    centre = 0
    for band in range(bands):
        if is_linked(cells):
            _lay_linked(cells, theta, tau, span, z + band * _BAND * step, step, work)
        else:
            for k in range(_BAND):
                work[_Z, k] = z + (band * _BAND + k) * step
                work[_WEIGHT, k] = weight
                work[_UP, k] = odds
                work[_STRETCH, k] = 1.0
                odds *= growth
                weight *= change
                change *= decay
        # The mode of the band's middle node.
        while centre < end and out[centre, 0] * work[_UP, _BAND // 2] > 1.0:
            centre += 1
        _add_band(work, out, centre, end, only, 1.0 / tau if curved else 0.0)
    if span[0] > -math.inf or span[1] < math.inf:
        out[0, 1] += normal.cdf(span[0]) * (first == 0.0)
        out[end, 1] += normal.cdf(-span[1]) * (last == cells.width)
        for row in range(end + 1):
            out[row, 3] *= asked / tau
    return True
