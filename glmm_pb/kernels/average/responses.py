"""How a study's t responds to its true effect, tabulated once for every theta, tau and rule.

Row k of a table is the law of t given the effect eta[k]. Its columns are the nodes of a lattice of
t, weighted so that any smooth function of t is summed by its values there. The rest are the
chances of lying above each cut, where a selection function jumps. The product of the normal
`weights` with the table is then the same law given theta and tau. Every t here is turned, so that a
high one is favoured.

Both lattices are finest where selection can act: near `pivot`, the t of the least favoured study
that was published. Further off, selection matters only if the law of t is about as wide as the
distance, so the steps grow in proportion. A table's size then hardly depends on the counts.
"""

import math

import numpy as np

from glmm_pb.kernels import design as d
from glmm_pb.kernels import normal
from glmm_pb.kernels.counts.cells import (
    Block,
    expected,
    is_linked,
    likelihood_of,
    log_constant,
    log_weight,
    speed,
    variance,
)
from glmm_pb.kernels.counts.span import precision
from glmm_pb.kernels.counts.statistic import Statistic, statistic_of, t_statistic
from glmm_pb.kernels.jit import entry, jit
from glmm_pb.kernels.table import LARGEST_COUNT
from glmm_pb.support.arrays import Array

# Node n of the lattice of t is at pivot + T_SCALE * sinh(n * T_STEP).
T_SCALE = 3.0
T_STEP = 0.05
# Steps in eta, in standard errors, and as a share of the distance from where selection acts.
_FINEST = 0.25
_GROWTH = 0.07
_MOST_NODES = 4000
# Outcomes are followed to this many standard deviations.
_REACH = 5.5


# The side to which t is turned, and the pivot.
Lattice = tuple[float, float]


@jit
def _spread(row: Array, pivot: float, t: float, mass: float) -> None:
    """Share one outcome's mass among the four nearest nodes of t, as a cubic would."""
    half = len(row) // 2
    at = min(max(math.asinh((t - pivot) / T_SCALE) / T_STEP + half, 1.0), 2.0 * half - 2.0)
    n = int(at)
    s = at - n
    row[n - 1] -= mass * s * (s - 1.0) * (s - 2.0) / 6.0
    row[n] += mass * (s + 1.0) * (s - 1.0) * (s - 2.0) / 2.0
    row[n + 1] -= mass * (s + 1.0) * s * (s - 2.0) / 2.0
    row[n + 2] += mass * (s + 1.0) * s * (s - 1.0) / 6.0


@jit
def _cuts_below(cuts: Array, t: float) -> int:
    count = 0
    for k in range(len(cuts)):
        count += t > cuts[k]
    return count


@jit
def _run_length(
    cells: Block, statistic: Statistic, x: float, most: float, side: float, cuts: Array
) -> float:
    """Return how many outcomes from x on can be summed by two nodes."""
    # The ends of the range have a t of their own, and beside them t bends sharply.
    length = min(most, 0.5 * x, 0.3 * (cells[0] - x))
    if length < 3.0:
        return 1.0
    t = t_statistic(statistic, x)
    length = math.floor(length)
    there = t_statistic(statistic, x + length - 1.0)
    if abs(there - t) > 1.2:
        length = max(math.floor(1.2 * length / abs(there - t)), 1.0)
        there = t_statistic(statistic, x + length - 1.0)
    own = _cuts_below(cuts, side * t)
    if _cuts_below(cuts, side * there) == own:
        return length
    # A run ends at a cut.
    alike = 1.0
    while length - alike > 1.0:
        middle = math.floor(0.5 * (alike + length))
        if _cuts_below(cuts, side * t_statistic(statistic, x + middle - 1.0)) == own:
            alike = middle
        else:
            length = middle
    return alike


@jit
def _write_counts(
    cells: Block, statistic: Statistic, eta: float, lattice: Lattice, cuts: Array, row: Array
) -> None:
    side, pivot = lattice
    smooth = len(row) - len(cuts)
    u, v = expected(cells, eta) if cells[0] > 0.0 else (0.0, 0.0)
    u = min(u, LARGEST_COUNT)
    sd = math.sqrt(variance(cells, u, v))
    x = max(math.floor(u - _REACH * sd - 2.0), 0.0)
    last = min(math.floor(u + _REACH * sd + 4.0), cells[0])
    total = 0.0
    while x <= last:
        length = _run_length(cells, statistic, x, min(sd, last - x + 1.0), side, cuts)
        apart = math.sqrt((length * length - 1.0) / 12.0)
        nodes = 1 if length == 1.0 else 2
        for k in range(nodes):
            node = x + 0.5 * (length - 1.0) + (2 * k - 1) * apart
            log_p = log_constant(cells, node) + log_weight(cells, node, u, v) if u > 0.0 else 0.0
            mass = length / nodes * math.exp(log_p)
            t = side * t_statistic(statistic, node)
            _spread(row[:smooth], pivot, t, mass)
            for cut in range(_cuts_below(cuts, t)):
                row[smooth + cut] += mass
            total += mass
        x += length
    for n in range(len(row)):
        row[n] /= total


@jit
def _write_normal(mean: float, pivot: float, cuts: Array, row: Array) -> None:
    smooth = len(row) - len(cuts)
    for k in range(-14, 15):
        _spread(row[:smooth], pivot, mean + 0.4 * k, 0.4 * normal.pdf(0.4 * k))
    for k in range(len(cuts)):
        row[smooth + k] = normal.cdf(mean - cuts[k])


@jit
def _distance(t: float, lattice: Lattice, cuts: Array) -> float:
    """Return how far a plain t is from where selection acts."""
    side, pivot = lattice
    least = abs(side * t - pivot)
    for k in range(len(cuts)):
        least = min(least, abs(side * t - cuts[k]))
    return least


@jit
def _next_step(design: Array, i: int, eta: float, lattice: Lattice, cuts: Array) -> float:
    se = design[i, d.SE]
    if se > 0.0:
        return se * max(_FINEST, _GROWTH * _distance((eta - design[i, d.NULL]) / se, lattice, cuts))
    cells = likelihood_of(design, i)
    if cells[0] == 0.0:
        return math.inf
    statistic = statistic_of(design, i)
    u, v = expected(cells, eta)
    w = variance(cells, u, v)
    if is_linked(cells) and speed(cells, u, v) == 0.0:
        # The count is certain out here. Go to just before the edge, or on to the end.
        edge = math.log((cells[6] - cells[5]) / cells[4]) if u < v else math.inf
        return max(edge - eta, 0.0) + 1e-3 / cells[6]
    sharpness = precision(cells, eta) if is_linked(cells) else w
    t = t_statistic(statistic, min(u, LARGEST_COUNT))
    noise = max(abs(t_statistic(statistic, min(u + math.sqrt(w), LARGEST_COUNT)) - t), 1.0)
    step = max(_FINEST, _GROWTH * _distance(t, lattice, cuts) / noise) / math.sqrt(sharpness + 1.0)
    if sharpness < 0.01 or u > LARGEST_COUNT:
        return max(step, 0.06 * abs(math.log(max(sharpness, 1e-300))))
    return min(step, _FINEST)


@entry
def respond(
    design: Array, i: int, low: float, high: float, lattice: Lattice, half: int, cuts: Array
) -> tuple[Array, Array]:
    """Return effects that cover `low` to `high`, and study i's table, for nodes -half to half."""
    eta = np.empty(_MOST_NODES)
    eta[0] = low
    count = 1
    least = (high - low) * 1e-12
    while eta[count - 1] < high or count < 2:
        step = max(_next_step(design, i, eta[count - 1], lattice, cuts), least)
        eta[count] = high if count == _MOST_NODES - 1 else eta[count - 1] + min(step, high - low)
        count += 1
    plain = np.zeros((count, 2 * half + 1 + len(cuts)))
    for k in range(count):
        if design[i, d.SE] > 0.0:
            mean = lattice[0] * (eta[k] - design[i, d.NULL]) / design[i, d.SE]
            _write_normal(mean, lattice[1], cuts, plain[k])
        else:
            cells = likelihood_of(design, i)
            _write_counts(cells, statistic_of(design, i), eta[k], lattice, cuts, plain[k])
    # Straight lines between rows would blur the table. Taking out their mean error undoes that.
    table = plain.copy()
    for k in range(1, count - 1):
        before = eta[k] - eta[k - 1]
        after = eta[k + 1] - eta[k]
        blur = min(before, after) * min(max(before, after), 1.5 * min(before, after)) / 6.0
        for n in range(table.shape[1]):
            bend = (plain[k + 1, n] - plain[k, n]) / after - (
                plain[k, n] - plain[k - 1, n]
            ) / before
            table[k, n] -= blur * bend / (before + after)
    return eta[:count], table


@entry
def weights(eta: Array, theta: Array, tau: Array) -> Array:
    """Return for each theta and tau the normal law's weight on each row, joined by lines."""
    out = np.zeros((len(theta), len(eta)))
    for n in range(len(theta)):
        scale = max(tau[n], 1e-300)
        first = max(np.searchsorted(eta, theta[n] - 6.0 * scale) - 1, 0)
        last = min(np.searchsorted(eta, theta[n] + 6.0 * scale) + 1, len(eta) - 1)
        # Each weight is the change in the distribution function's mean over an interval.
        area = mean = 0.0
        for k in range(first, last + 1):
            below, _, density = normal.probit((eta[k] - theta[n]) / scale)
            previous = area
            area = (eta[k] - theta[n]) * below + scale * density
            if k > first:
                now = (area - previous) / (eta[k] - eta[k - 1])
                out[n, k - 1] = now - mean
                mean = now
        out[n, last] = 1.0 - mean
    return out
