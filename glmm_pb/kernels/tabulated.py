"""The tabulated engine: P(select | size), the constraint's root and log f, over a whole grid.

Row k of a table is the distribution of t given the effect eta[k]. Its columns are the nodes of a
lattice of t, weighted so that any smooth function of t is summed by its values there. The rest are
the chances of lying above each cut, where a selection function jumps. The product of the normal
`weights` with the table is then the same distribution given theta and tau. Every t here is turned,
so that a high one is favoured.

Both lattices are finest where selection can act: near `pivot`, the t of the least favoured study
that was published. Further off, selection matters only if the distribution of t is about as wide as
the distance, so the steps grow in proportion. A table's size then hardly depends on the counts.
"""

import math
from collections.abc import Iterable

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
from glmm_pb.kernels.counts.quadrature import precision
from glmm_pb.kernels.counts.statistic import Statistic, statistic_of, t_statistic
from glmm_pb.kernels.jit import entry, jit, simd
from glmm_pb.kernels.table import LARGEST_COUNT
from glmm_pb.support.arrays import Array, Index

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
    length = min(most, 0.5 * x, 0.3 * (cells.width - x))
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
    u, v = expected(cells, eta) if cells.width > 0.0 else (0.0, 0.0)
    u = min(u, LARGEST_COUNT)
    sd = math.sqrt(variance(cells, u, v))
    x = max(math.floor(u - _REACH * sd - 2.0), 0.0)
    last = min(math.floor(u + _REACH * sd + 4.0), cells.width)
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
    if cells.width == 0.0:
        return math.inf
    statistic = statistic_of(design, i)
    u, v = expected(cells, eta)
    w = variance(cells, u, v)
    if is_linked(cells) and speed(cells, u, v) == 0.0:
        # The count is certain out here. Go to just before the edge, or on to the end.
        edge = math.log((cells.events - cells.control) / cells.treated) if u < v else math.inf
        return max(edge - eta, 0.0) + 1e-3 / cells.events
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
    """Return each row's normal weight at each theta and tau, with the rows joined by lines."""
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


# A jump is read from the function's values this far to each side of it.
_BESIDE = 1e-7


def distinct(cuts: Iterable[float]) -> Array:
    """Return cuts in order. Two that the nodes beside them cannot tell apart would count twice."""
    ordered = np.array(sorted(cuts), dtype=float)
    return ordered[np.diff(ordered, prepend=-np.inf) > 2 * _BESIDE]


def nodes_with(smooth: Array, cuts: Array) -> Array:
    """Return the nodes, followed by one just below each cut and then one just above each."""
    return np.concatenate([smooth, cuts - _BESIDE, cuts + _BESIDE])


def across_cuts(smooth: Array, cuts: Array) -> Array:
    """Return the matrix from weights on nodes, and the chance above each cut, to those beside it.

    What the smooth nodes misplace across a cut is moved back, by weights of opposite sign.
    """
    moved = np.vstack([-1.0 * (smooth[:, None] > cuts), np.eye(len(cuts))])
    return np.hstack([-moved, moved])


# No chance counts as lower than this. The product of `RENEW` of them still has a logarithm.
LEAST = 1e-12
RENEW = 24
# Past these log odds of going unpublished, selection's effect is taken to shrink with them.
_SLIGHT = -6.0


@simd
def _add(chances: Array, sure_share: float, weight: float, product: Array, odds: Array) -> None:
    for k in range(len(chances)):
        chance = max(sure_share + (1.0 - sure_share) * chances[k], LEAST)
        product[k] *= chance
        odds[k] += weight * (1.0 / chance - 1.0)


@entry
def accumulate(
    chances: Array, sure_share: float, weight: float, product: Array, odds: Array
) -> None:
    """Multiply one study's P(select) into `product`, and add its odds of going unpublished."""
    for n in range(len(chances)):
        _add(chances[n], sure_share, weight, product[n], odds[n])


@jit
def _cubic(values: Array, k: int, s: float) -> tuple[float, float]:
    """Return the cubic through values[k - 1 : k + 3] at k + s, and its derivative."""
    square = 0.5 * (values[k - 1] + values[k + 1]) - values[k]
    cube = (values[k + 2] - values[k - 1]) / 6.0 + 0.5 * (values[k] - values[k + 1])
    linear = values[k + 1] - values[k] - square - cube
    value = values[k] + s * (linear + s * (square + s * cube))
    return value, linear + s * (2.0 * square + 3.0 * s * cube)


@jit
def _at_share(log_odds: Array, gain: Array, k: int, wanted: float) -> float:
    """Return the gain where the log odds, which fall past `wanted` after node k, equal it."""
    centre = min(max(k, 1), len(gain) - 3)
    start = float(k - centre)
    s = start + (log_odds[k] - wanted) / max(log_odds[k] - log_odds[k + 1], 1e-300)
    for _ in range(2):
        value, derivative = _cubic(log_odds, centre, s)
        if derivative < 0.0:
            s = min(max(s - (value - wanted) / derivative, start), start + 1.0)
    return _cubic(gain, centre, s)[0]


@jit
def _at_shares(log_odds: Array, gain: Array, wanted: Array, out: Array) -> None:
    end = len(gain) - 1
    k = 0
    for j in range(len(wanted)):
        reached = max(wanted[j], min(_SLIGHT, log_odds[0]), log_odds[end] + 1e-9)
        # A chance that never nears 1 leaves the highest shares out of reach too.
        if not reached <= log_odds[0] or wanted[j] < log_odds[end] > _SLIGHT + 1.0:
            out[j] = -math.inf
            continue
        while k < end - 1 and log_odds[k + 1] >= reached:
            k += 1
        out[j] = _at_share(log_odds, gain, k, reached) * math.exp(wanted[j] - reached)


@entry
def at_shares(log_odds: Array, gain: Array, stops: Index, wanted: Array) -> Array:
    """Return the gain [row, run, p] at each of the descending log odds of going unpublished.

    Along a run, between two stops, the level rises smoothly and the log odds fall. The gain is what
    selection adds to the log-likelihood. It is -inf where no level reaches those odds.
    """
    out = np.empty((len(gain), len(stops) - 1, len(wanted)))
    for n in range(len(gain)):
        for run in range(len(stops) - 1):
            part = slice(stops[run], stops[run + 1])
            _at_shares(log_odds[n, part], gain[n, part], wanted, out[n, run])
    return out


@entry
def add_shifted(
    known: Array, first: Array, step: Array, theta: Array, shifts: Array, total: Array
) -> None:
    """Add to total[line, node, k] each study's log f at theta[line, node] + shifts[study, k].

    known[line, knot, study] holds log f and its derivative at first + knot * step, both [line,
    study].
    """
    lines, knots, studies, _ = known.shape
    for line in range(lines):
        for i in range(studies):
            width = step[line, i]
            for node in range(theta.shape[1]):
                for k in range(shifts.shape[1]):
                    at = (theta[line, node] + shifts[i, k] - first[line, i]) / width
                    knot = min(max(int(at), 0), knots - 2)
                    s = at - knot
                    start = known[line, knot, i, 0]
                    change = known[line, knot + 1, i, 0] - start
                    leaving = known[line, knot, i, 1] * width - change
                    arriving = known[line, knot + 1, i, 1] * width - change
                    # log f is concave. So is the cubic, if neither of these is over twice the
                    # other. It would otherwise soar beside a mean at which a risk reaches 1.
                    most = 2.0 * min(abs(leaving), abs(arriving))
                    leaving = min(max(leaving, -most), most)
                    arriving = min(max(arriving, -most), most)
                    bend = (1.0 - s) * ((1.0 - s) * leaving - s * arriving)
                    total[line, node, k] += start + s * (change + bend)
