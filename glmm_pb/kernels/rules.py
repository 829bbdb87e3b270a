"""The exact sums of the selection rules, over each study's rows in the table.

Under the probit rule a study is published with probability Φ(α + βt). Under a step rule it is
published if it is significant, and otherwise with probability ω. A rule's *anchor* is α or ω, and
its *shape* is β, or the side on which a t is significant, which is 0 for both.

Each entry point takes values[point, study, :], and returns an array [point, study, 1 + k]: the
result, then its derivative in each of the k values.
"""

import math
from typing import Any

import numpy as np

from glmm_pb.kernels import design as d
from glmm_pb.kernels import normal
from glmm_pb.kernels.counts import panels
from glmm_pb.kernels.counts.statistic import Statistic, observed_t, statistic_of
from glmm_pb.kernels.jit import entry, jit, simd
from glmm_pb.kernels.table import Runs, is_normal, tabulate
from glmm_pb.support.arrays import Array

# P(select), P(not select), and the first's derivatives in theta, tau, alpha and beta.
Sums = tuple[float, float, float, float, float, float]
# The shape of the scratch memory: a panel's lanes, its rows, and the pieces still to be summed.
SUM_SPACE = 1024, panels.NODES
# Pieces need no second derivatives. For a plain False, numba would compile `write` again.
_FLAT: Any = np.False_
_PANEL = 8
_PIECES = 8 + panels.ROWS


@simd
def _add_rows(total: Sums, rows: Array, start: int, stop: int, alpha: float, beta: float) -> Sums:
    chosen, passed, by_theta, by_tau, by_alpha, by_beta = total
    for row in range(start, stop):
        t = rows[row, 0]
        f = rows[row, 1]
        yes, no, density = normal.probit(alpha + beta * t)
        chosen = chosen + f * yes
        passed = passed + f * no
        by_theta = by_theta + rows[row, 2] * yes
        by_tau = by_tau + rows[row, 3] * yes
        by_alpha = by_alpha + f * density
        by_beta = by_beta + f * density * t
    return chosen, passed, by_theta, by_tau, by_alpha, by_beta


@jit
def _sum_large(statistic: Statistic, run: Array, alpha: float, beta: float, work: Array) -> Sums:
    total = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    row = int(-run[0, 5])
    count = 0
    pieces = work[_PIECES:]
    while count > 0 or (row < len(run) and run[row, 5] > 0.0):
        if count > 0:
            count = count - 1
            panel = work[_PANEL:]
            panels.write(statistic, run, pieces[count, 0], pieces[count, 1], _FLAT, work, panel)
        else:
            panel = run[row:]
            row = row + panels.ROWS
        waiting = count
        count = panels.cut(panel, alpha, beta, pieces, count)
        if count == waiting:
            total = _add_rows(total, panel, 1, panels.ROWS - 1, alpha, beta)
    return _add_rows(total, run, row, len(run), alpha, beta)


@jit
def _sum_normal(rows: Array, row: int, alpha: float, beta: float) -> Sums:
    mean = rows[row, 0]
    spread = rows[row, 1]
    scale = 1.0 / math.sqrt(1.0 + beta * beta * spread)
    x = (alpha + beta * mean) * scale
    tail = normal.cdf(-abs(x))
    by_alpha = normal.pdf(x) * scale
    by_spread = -0.5 * by_alpha * x * scale * beta * beta
    return (
        1.0 - tail if x > 0 else tail,
        tail if x > 0 else 1.0 - tail,
        by_alpha * beta * rows[row, 2] + by_spread * rows[row, 4],
        by_alpha * beta * rows[row, 3] + by_spread * rows[row, 5],
        by_alpha,
        by_alpha * (mean - x * scale * beta * spread),
    )


@jit
def sum_study(
    design: Array, i: int, rows: Array, row: int, stop: int, alpha: float, beta: float, work: Array
) -> Sums:
    """Return the sums over study i's run of rows, or NaN outside the kernels' domain."""
    if row == stop or math.isnan(alpha + beta):
        return math.nan, math.nan, 0.0, 0.0, 0.0, 0.0
    sure_share = design[i, d.EXEMPT]
    if sure_share == 1.0:
        return 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    if is_normal(design, i):
        sums = _sum_normal(rows, row, alpha, beta)
    elif rows[row, 5] < 0.0:
        sums = _sum_large(statistic_of(design, i), rows[row:stop], alpha, beta, work)
    else:
        sums = _add_rows((0.0, 0.0, 0.0, 0.0, 0.0, 0.0), rows, row, stop, alpha, beta)
    chosen, passed, by_theta, by_tau, by_alpha, by_beta = sums
    rest = 1.0 - sure_share
    chosen += sure_share * passed
    return chosen, rest * passed, rest * by_theta, rest * by_tau, rest * by_alpha, rest * by_beta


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
    """Return alpha from its value and derivatives at a point close by, or NaN if it is far."""
    alpha = solved[0, 0]
    for i in range(len(values)):
        for k in range(5):
            change = values[i, k] - before[i, k]
            if abs(change) > 1e-4:
                return math.nan
            alpha += change * solved[i, 1 + k]
    return alpha


@jit
def _solve_alpha(
    design: Array,
    rows: Array,
    runs: Runs,
    values: Array,
    parts: int,
    alpha: float,
    work: Array,
    derivatives: Array,
) -> float:
    """Return the root, from a guess or NaN, and write its derivatives in each study's values."""
    studies = len(runs) // parts
    p = values[0, 3]
    # Studies that appear anyway put a floor under the share published.
    count = most = 0.0
    for i in range(studies):
        count += design[i, d.WEIGHT]
        most += design[i, d.WEIGHT] / design[i, d.EXEMPT]
    if not count / most * (1.0 + 1e-9) < p < 1.0:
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
        for study in range(studies):
            chosen = passed = rise = 0.0
            for i in range(study, len(runs), studies):
                sums = sum_study(design, i, rows, runs[i, 0], runs[i, 1], alpha, values[i, 2], work)
                share = values[i, 4]
                chosen += share * sums[0]
                passed += share * sums[1]
                rise += share * sums[4]
                derivatives[i, 0] = share * sums[2]
                derivatives[i, 1] = share * sums[3]
                derivatives[i, 2] = share * sums[5]
                derivatives[i, 4] = sums[0]
            if math.isnan(chosen):
                return math.nan
            inverse = 1.0 / max(chosen, 1e-100)
            pull = design[study, d.WEIGHT] * inverse * inverse
            odds += design[study, d.WEIGHT] * passed * inverse
            by_alpha += rise * pull
            for i in range(study, len(runs), studies):
                derivatives[i, 4] -= chosen
                derivatives[i, 3] = 0.0
                for k in range(5):
                    derivatives[i, k] *= pull
        # On the scale of log odds of going unpublished, the constraint is nearly linear.
        excess = math.log(max(odds / count * p / (1.0 - p), 1e-300))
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
    for i in range(len(runs)):
        derivatives[i, 3] = -design[i, d.WEIGHT] / (parts * p * p)
        for k in range(5):
            derivatives[i, k] *= scale
    return alpha


# A probit curve this steep is a step, so the sums of the probit rule serve here too.
_STEEP = 1e13


@jit
def _is_significant(t: float, side: float) -> bool:
    return (abs(t) if side == 0.0 else side * t) > d.CRITICAL


@jit
def _significant(
    design: Array, i: int, rows: Array, run: Runs, side: float, work: Array
) -> tuple[float, float, float]:
    """Return the chance that study i is significant, and its derivatives in theta and tau."""
    q = by_theta = by_tau = 0.0
    for sign in (-1.0, 1.0):
        if side * sign >= 0.0:
            sums = sum_study(
                design, i, rows, run[0], run[1], -_STEEP * d.CRITICAL, _STEEP * sign, work
            )
            q = q + sums[0] / (sums[0] + sums[1])
            by_theta = by_theta + sums[2]
            by_tau = by_tau + sums[3]
    # To appear anyway is as good as to be significant, but it counts only once.
    return (q - design[i, d.EXEMPT] if side == 0.0 else q), by_theta, by_tau


@jit
def _omega_for(design: Array, power: Array, p: float) -> float:
    """Return the root, given each study's chance of being significant."""
    weakest = 0
    count = 0.0
    for i in range(len(power)):
        if math.isnan(power[i]):
            return math.nan
        weakest = i if power[i] < power[weakest] else weakest
        count += design[i, d.WEIGHT]
    least = power[weakest]
    if not (0.0 < p < 1.0 and least < 1.0 - 1e-12):
        return math.nan
    # The harmonic mean of the chances is concave in omega, so Newton's steps rise to the root from
    # this start, where the least chance alone would meet the constraint.
    omega = (p * design[weakest, d.WEIGHT] / count - least) / (1.0 - least)
    for _ in range(100):
        mean = derivative = 0.0
        for i in range(len(power)):
            inverse = 1.0 / (omega + (1.0 - omega) * power[i])
            mean += design[i, d.WEIGHT] * inverse
            derivative += design[i, d.WEIGHT] * (1.0 - power[i]) * inverse * inverse
        step = (p * mean / count - 1.0) * mean / derivative
        omega += step
        if abs(step) < 1e-14 * (p + abs(omega)):
            break
    return omega


@jit
def _solve_omega(
    design: Array, rows: Array, runs: Runs, values: Array, power: Array, work: Array, out: Array
) -> None:
    """Write the root and its gradient. It is negative where over a share p is significant.

    `power` has room for each study's chance of being significant.
    """
    studies = len(power)
    for i in range(len(runs)):
        own, by_theta, by_tau = _significant(design, i, rows, runs[i], values[i, 2], work)
        share = values[i, 4]
        power[i % studies] = share * own + (power[i % studies] if i >= studies else 0.0)
        out[i, 1] = share * by_theta
        out[i, 2] = share * by_tau
        out[i, 5] = own
    p = values[0, 3]
    omega = _omega_for(design, power, p)
    total = 0.0
    for i in range(studies):
        total += design[i, d.WEIGHT] * (1.0 - power[i]) / (omega + (1.0 - omega) * power[i]) ** 2
    for i in range(len(runs)):
        # The implicit function theorem.
        scale = design[i, d.WEIGHT] / total
        pull = scale * (omega - 1.0) / (omega + (1.0 - omega) * power[i % studies]) ** 2
        out[i, 0] = omega
        out[i, 1] *= pull
        out[i, 2] *= pull
        out[i, 4] = scale * studies / (len(runs) * p * p)
        out[i, 5] = pull * (out[i, 5] - power[i % studies])
        for k in range(1, 6 if math.isnan(omega) else 1):
            out[i, k] = 0.0


@jit
def _write_p_select(
    design: Array, rows: Array, runs: Runs, values: Array, rule: int, work: Array, out: Array
) -> None:
    for i in range(len(runs)):
        anchor = values[i, 2]
        shape = values[i, 3]
        if rule == d.STEP:
            q, by_theta, by_tau = _significant(design, i, rows, runs[i], shape, work)
            out[i, 0] = anchor + (1.0 - anchor) * q
            out[i, 1] = (1.0 - anchor) * by_theta
            out[i, 2] = (1.0 - anchor) * by_tau
            out[i, 3] = 1.0 - q
        else:
            sums = sum_study(design, i, rows, runs[i, 0], runs[i, 1], anchor, shape, work)
            out[i, 0] = sums[0] / (sums[0] + sums[1])
            out[i, 1], out[i, 2], out[i, 3], out[i, 4] = sums[2:]


@entry
def by_size(design: Array, rows: Array, runs: Runs, values: Array, rule: int, parts: int) -> Array:
    """Return P(select | size), for values theta, tau, the anchor and the shape.

    With `parts` over 0, return instead the anchor at which mean(1 / P(select)) = 1 / p. The studies
    then come once for each of so many components of the true effects, and the values are theta,
    tau, the shape, p and the component's weight. One kernel does both, so that the sums which they
    share are compiled once.
    """
    points, studies, width = values.shape
    out = np.zeros((points, studies, 1 + width))
    work = np.empty(SUM_SPACE)
    each = np.empty((studies, 5))
    power = np.empty(studies // max(parts, 1))
    for n in range(points):
        if parts == 0:
            _write_p_select(design, rows, runs[n], values[n], rule, work, out[n])
        elif rule == d.STEP:
            _solve_omega(design, rows, runs[n], values[n], power, work, out[n])
        else:
            guess = _extrapolate(values[n], values[n - 1], out[n - 1]) if n else math.nan
            alpha = _solve_alpha(design, rows, runs[n], values[n], parts, guess, work, each)
            for i in range(studies):
                out[n, i, 0] = alpha
                for k in range(0 if math.isnan(alpha) else 5):
                    out[n, i, 1 + k] = each[i, k]
    return out


def stacked(*columns: Any) -> Array:
    """Return values [point, study, :] as a kernel takes them."""
    return np.ascontiguousarray(np.stack(np.broadcast_arrays(*columns), axis=-1), dtype=float)


class Exact:
    """The same sums for arrays, at means [point, study] and values of tau [point, 1]."""

    def __init__(self, design: Array, mean: Array, tau: Any, normals: d.Normals, rule: int) -> None:
        weights, means, sds = zip(*normals.at(mean, tau + 0 * mean), strict=True)
        self.parts = len(weights)
        self.weights = np.repeat(weights, len(design))
        self.effects = np.hstack(means), np.hstack(sds)
        self.rule = rule
        design = np.tile(design, (self.parts, 1))
        self.table = design, *tabulate(design, stacked(*self.effects))

    def p_select(self, anchor: Any, shape: Any) -> Array:
        """Return P(select | size), [point, study]."""
        each = by_size(*self.table, stacked(*self.effects, anchor, shape), self.rule, 0)[..., 0]
        return (self.weights * each).reshape(len(each), self.parts, -1).sum(axis=1)

    def anchor(self, shape: Any, p: Any) -> Array:
        """Return the root of the constraint, [point, 1]."""
        values = stacked(*self.effects, shape, p, self.weights)
        return by_size(*self.table, values, self.rule, self.parts)[:, :1, 0]


@entry
def log_selection(design: Array, values: Array, rule: int) -> Array:
    """Return the log chance of publication, for values y, the anchor and the shape."""
    points, studies, _ = values.shape
    out = np.zeros((points, studies, 3))
    for i in range(studies):
        sure_share = design[i, d.EXEMPT]
        t = 0.0
        for n in range(0 if sure_share == 1.0 else points):
            anchor = values[n, i, 1]
            shape = values[n, i, 2]
            if n == 0 or values[n, i, 0] != values[n - 1, i, 0]:
                t = observed_t(design, i, values[n, i, 0])
            if rule == d.PROBIT:
                value, by_anchor = normal.log_cdf(anchor + shape * t)
                if sure_share > 0.0:
                    own = (1.0 - sure_share) * math.exp(value)
                    value = math.log(sure_share + own)
                    by_anchor *= own / (sure_share + own)
                out[n, i, 0] = value
                out[n, i, 1] = by_anchor
                out[n, i, 2] = by_anchor * t
            elif not _is_significant(t, shape):
                chance = sure_share + (1.0 - sure_share) * anchor
                out[n, i, 0] = math.log(chance) if chance > 0.0 else -math.inf
                out[n, i, 1] = (1.0 - sure_share) / chance if chance > 0.0 else 0.0
    return out
