"""One study given its true effect: the distribution of its count.

Counts are measured from the bottom of their support, as x = j - LOW.
"""

import math
from typing import NamedTuple

from glmm_pb.kernels import design as d
from glmm_pb.kernels.jit import jit
from glmm_pb.kernels.normal import LOG_ROOT_2PI
from glmm_pb.support.arrays import Array


class Block(NamedTuple):
    """One block of a study's row in the design matrix, which `design` describes."""

    width: float
    rise: float
    fall: float
    offset: float
    # The arms' sizes and the events, if eta is a log risk ratio under the hypergeometric
    # distribution. Otherwise they are 0.
    treated: float
    control: float
    events: float


# exp(2 * eta) must stay finite.
MAX_ETA = 300.0
# Above this variance of two binomials, a series gives the hypergeometric normaliser to 1e-9.
_SERIES_VARIANCE = 420.0
# Stands for the empty cell of a table that a risk ratio has pushed to the end of its range.
_EMPTY = 1e-100


@jit
def likelihood_of(design: Array, i: int) -> Block:
    """Return the cells of study i's likelihood."""
    row = design[i]
    linked = row[d.LINKED]
    arms = linked * row[d.TREATED], linked * row[d.CONTROL], linked * row[d.EVENTS]
    return Block(row[d.WIDTH], row[d.RISE], row[d.FALL], row[d.OFFSET], *arms)


@jit
def is_linked(cells: Block) -> bool:
    """Say whether eta is a log risk ratio under the hypergeometric distribution."""
    return cells.treated > 0.0


@jit
def in_domain(cells: Block, theta: float, tau: float) -> bool:
    """Say whether the count kernels can evaluate these parameters."""
    return abs(theta + cells.offset) <= d.MAX_THETA and 0.0 <= tau <= d.MAX_TAU


@jit
def variance(cells: Block, u: float, v: float) -> float:
    """Return 1 / sum(1 / cell), where the smallest rising and falling cells are u and v."""
    return 1.0 / (1.0 / u + 1.0 / (u + cells.rise) + 1.0 / v + 1.0 / (v + cells.fall))


@jit
def variance_at(cells: Block, x: float) -> float:
    """Return about the variance of a count whose mean is x."""
    return variance(cells, x, cells.width - x)


@jit
def _table_root(width: float, rise: float, fall: float, odds: float) -> float:
    # Solves u (u + rise) = odds * v (v + fall) with u + v = width, free of cancellation.
    b = odds * (2.0 * width + fall)
    c = odds * width * (width + fall)
    return 2.0 * c / (rise + b + math.sqrt(rise * (rise + 2.0 * b) + (odds * fall) ** 2 + 4.0 * c))


@jit
def clamp(cells: Block, eta: float) -> float:
    """Pull eta back to where the count is already certain to sit at an end of its support."""
    return min(max(eta, -MAX_ETA - cells.offset), MAX_ETA - cells.offset)


@jit
def expected(cells: Block, eta: float) -> tuple[float, float]:
    """Return the smallest rising and falling cells of the table whose effect is exactly eta."""
    width, rise, fall, offset, n1, n0, events = cells
    odds = math.exp(clamp(cells, eta) + offset)
    if is_linked(cells):
        control_risk = events / (n1 * odds + n0)
        u = n1 * odds * control_risk - max(events - n0, 0.0)
        v = n0 * control_risk - max(events - n1, 0.0)
        return min(max(u, _EMPTY), width), min(max(v, _EMPTY), width)
    if width == math.inf:
        return odds, math.inf
    if rise == math.inf:
        return width * odds / (1.0 + odds), width / (1.0 + odds)
    return _table_root(width, rise, fall, odds), _table_root(width, fall, rise, 1.0 / odds)


@jit
def odds_of(cells: Block, eta: float, u: float, v: float) -> float:
    """Return the factor on `ratio` at eta, whose expected table is u, v."""
    if is_linked(cells):
        return u * (u + cells.rise) / (v * (v + cells.fall))
    return math.exp(clamp(cells, eta) + cells.offset)


@jit
def speed(cells: Block, u: float, v: float) -> float:
    """Return the derivative in eta of the expected count."""
    if not is_linked(cells):
        return variance(cells, u, v)
    n1, n0, events = cells.treated, cells.control, cells.events
    moves = u > _EMPTY and v > _EMPTY
    return (u + max(events - n0, 0.0)) * (v + max(events - n1, 0.0)) / events if moves else 0.0


@jit
def stretch(cells: Block, eta: float) -> float:
    """Return the derivative in eta of the log of `odds_of`."""
    if not is_linked(cells):
        return 1.0
    u, v = expected(cells, eta)
    return speed(cells, u, v) / variance(cells, u, v)


@jit
def ratio(cells: Block, x: float) -> float:
    """Return P(x + 1) / P(x) when eta + offset is 0."""
    width, rise, fall = cells.width, cells.rise, cells.fall
    if width == math.inf:
        return 1.0 / (x + 1.0)
    if rise == math.inf:
        return (width - x) / (x + 1.0)
    return (width - x) * (width - x + fall) / ((x + 1.0) * (x + 1.0 + rise))


@jit
def _peak(x: float) -> float:
    """Return the log-probability of x for a Poisson count whose mean is x."""
    if x < 16.0:
        return x * math.log(x) - x - math.lgamma(x + 1.0) if x > 0.0 else 0.0
    r = 1.0 / (x * x)
    stirling = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680)))) / x
    return -0.5 * math.log(x) - LOG_ROOT_2PI - stirling


@jit
def _fall(x: float, mean: float) -> float:
    """Return what to add to `_peak` for another mean."""
    # This form keeps its digits at 1e9 events, where lgamma has lost six.
    gap = x - mean
    if abs(gap) < 0.03 * mean:
        # The series of log(x / mean) in (x - mean) / (x + mean), which spares a slow logarithm.
        r = gap / (x + mean)
        s = r * r
        return -r * (gap + 2.0 * x * s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9)))))
    if x > 1e4 and abs(gap) < 0.5 * mean:
        return gap - x * math.log1p(gap / mean)
    return gap - x * math.log(x / mean) if x > 0.0 else gap


@jit
def log_weight(cells: Block, x: float, u: float, v: float) -> float:
    """Return the part of log P(x) that ties x to the table u, v: the cells as Poisson counts."""
    width, rise, fall = cells.width, cells.rise, cells.fall
    total = _fall(x, u)
    if width < math.inf:
        total += _fall(width - x, v)
    if rise < math.inf:
        total += _fall(x + rise, u + rise) + _fall(width - x + fall, v + fall)
    return total


@jit
def log_constant(cells: Block, x: float) -> float:
    """Return the part of log P(x | eta) that is free of eta."""
    width, rise, fall = cells.width, cells.rise, cells.fall
    total = _peak(x)
    if width < math.inf:
        total += _peak(width - x) - _peak(width)
    if rise < math.inf:
        total += _peak(x + rise) + _peak(width - x + fall) - _peak(width + rise + fall)
    return total


@jit
def _cumulants(successes: float, failures: float) -> tuple[float, float, float, float, float]:
    """Return a binomial's variance, and its third to sixth cumulants as multiples of that."""
    n = successes + failures
    pq = successes * failures / (n * n)
    skew = (failures - successes) / n
    return n * pq, skew, 1 - 6 * pq, skew * (1 - 12 * pq), 1 - 30 * pq * (1 - 4 * pq)


@jit
def _normaliser_by_series(cells: Block, u: float, v: float) -> tuple[float, float]:
    """Return the log of the weights' sum and the count's mean, or NaN for too small a table.

    Given its two totals, the sum is the chance that two binomials add up to their mean, which has
    an Edgeworth series. Pairing the large cells makes that good even when events are rare.
    """
    a = _cumulants(u, v)
    b = _cumulants(v + cells.fall, u + cells.rise)
    total = a[0] + b[0]
    if total < _SERIES_VARIANCE:
        return math.nan, math.nan
    s = a[0] / total
    r = b[0] / total
    k3 = s * a[1] + r * b[1]
    k4 = s * a[2] + r * b[2]
    k5 = s * a[3] + r * b[3]
    k6 = s * a[4] + r * b[4]
    first = (3 * k4 - 5 * k3 * k3) / 24
    second = (105 * k4 * k4 + 168 * k3 * k5 - 24 * k6 + k3 * k3 * (385 * k3 * k3 - 630 * k4)) / 1152
    series = (1 + (first + second / total) / total) / math.sqrt(total)
    # The mean is u plus the derivative in eta of the log of that chance.
    d2 = s * r * (a[1] - b[1])
    d3 = s * r * (a[2] - b[2])
    d4 = s * r * (a[3] - b[3])
    derivative = (3 * (d4 - 2 * k4 * d2) - 5 * k3 * (2 * d3 - 3 * k3 * d2)) / (24 * total) - d2 / 2
    return math.log(series) - LOG_ROOT_2PI, u + derivative


@jit
def _normaliser_by_sum(cells: Block, eta: float, u: float, v: float) -> tuple[float, float]:
    odds = odds_of(cells, eta, u, v)
    mode = float(math.floor(u + 0.5))
    total = 1.0
    moment = 0.0
    term = 1.0
    x = mode
    while term > 1e-15 and x < cells.width:
        term *= odds * ratio(cells, x)
        x += 1.0
        total = total + term
        moment = moment + term * (x - mode)
    term = 1.0
    x = mode
    while term > 1e-15 and x > 0.0:
        x -= 1.0
        term *= 1.0 / (odds * ratio(cells, x))
        total = total + term
        moment = moment + term * (x - mode)
    at_mode = log_constant(cells, mode) + log_weight(cells, mode, u, v)
    return at_mode + math.log(total), mode + moment / total


@jit
def log_kernel(cells: Block, x: float, eta: float) -> tuple[float, float]:
    """Return log P(x | eta) less `log_constant`, and the count's mean. x need not be whole."""
    u, v = expected(cells, eta)
    normaliser = 0.0
    mean = u
    if cells.rise < math.inf:
        normaliser, mean = _normaliser_by_series(cells, u, v)
        if math.isnan(normaliser):
            normaliser, mean = _normaliser_by_sum(cells, eta, u, v)
    return log_weight(cells, x, u, v) - normaliser, mean
