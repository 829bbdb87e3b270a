"""The log-likelihood on a grid: with no bias, with shifted means, and under selection.

The distribution of a study's t, times the chance of publication at each t, gives P(select | size)
on a lattice of levels. The constraint gives p as a function of the level, which is interpolated, so
no root is found.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise
from operator import add
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import logit, ndtr

from glmm_pb.inference.average.grid import EffectGrid
from glmm_pb.kernels import design as d
from glmm_pb.kernels.observed import log_outcomes
from glmm_pb.kernels.table import tabulate
from glmm_pb.kernels.tabulated import (
    RENEW,
    T_SCALE,
    T_STEP,
    accumulate,
    across_cuts,
    add_shifted,
    at_shares,
    distinct,
    nodes_with,
    respond,
    weights,
)
from glmm_pb.problem.bias.ensembles import Component, Mixture
from glmm_pb.problem.bias.ways import Reach, Selection
from glmm_pb.problem.families import empirical
from glmm_pb.problem.pose import Problem, reach_of
from glmm_pb.support.arrays import Array, Index
from glmm_pb.support.progress import tick

# Studies in one call, which bounds its memory.
_BATCH = 256
# Near its peak log f is a parabola in the mean, and a cubic through the fewer knots errs by about
# 0.001. A count's straightens over a distance of about 1, or tau, which the knots must resolve.
_KNOTS = 10, 150
# If the true effects are a mixture, log f also bends where one component takes over from another.
_MIXED_KNOTS = 60
# One component needs this many along a line of the grid, and more for each such distance.
_LEAST_KNOTS = 4
_KNOTS_PER_BEND = 1.5


def _batches(mixture: Mixture) -> Iterator[Index]:
    rows = np.flatnonzero(mixture.counted)
    return (rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH))


def log_within_reach(
    problem: Problem, rows: Index, mean: Array, tau: Array, normals: d.Normals
) -> Array:
    """Do `log_outcomes` for some studies, with the effects held inside the kernels' domain."""
    if not problem.is_normal:
        means, taus = reach_of(problem, normals)
        mean = np.clip(mean, *means)
        tau = np.clip(tau, *taus)
    return log_outcomes(problem.design[rows], problem.observed[rows], mean, tau, normals)


def _along_lines(problem: Problem, rows: Index, grid: EffectGrid, normals: d.Normals) -> Array:
    """Return log f [cell, study]. A mixture's costly components come from a few knots on a line."""
    width = grid.theta[:, -1] - grid.theta[:, 0]
    bends = np.max(width / np.hypot(1, grid.tau * normals.sds.min()))
    count = _LEAST_KNOTS + int(_KNOTS_PER_BEND * bends)
    # A risk ratio's log f has a kink, which no cubic follows.
    if not normals.is_mixed or problem.is_normal or problem.is_linked or count >= grid.nodes:
        cells = grid.theta.reshape(-1, 1), grid.tau.repeat(grid.nodes)
        return log_within_reach(problem, rows, *cells, normals)[..., 0]
    knots = np.linspace(0, 1, count)
    theta = grid.theta[:, :1] + width[:, None] * knots
    parts = []
    for weight, mean, sd in normals.at(theta.reshape(-1, 1), grid.tau.repeat(count)[:, None]):
        known = log_within_reach(problem, rows, mean, sd[:, 0], d.NORMAL)
        logs, derivatives, _ = np.moveaxis(known.reshape(*theta.shape, len(rows), 3), -1, 0)
        derivatives = derivatives * width[:, None, None]
        cubic = scipy.interpolate.CubicHermiteSpline(knots, logs, derivatives, axis=1)
        parts.append(np.log(weight) + cubic(np.linspace(0, 1, grid.nodes)))
    return np.asarray(reduce(np.logaddexp, parts).reshape(-1, len(rows)))


def log_unselected(mixture: Mixture, grid: EffectGrid, normals: d.Normals) -> Array:
    """Return the log-likelihood in each cell."""
    parts = [
        _along_lines(mixture.problem, rows, grid, normals) @ mixture.weights[rows]
        for rows in _batches(mixture)
    ]
    return np.sum(parts, axis=0)


def log_shifted(
    mixture: Mixture, grid: EffectGrid, moves: Array, slopes: Array, fineness: float
) -> Array:
    """Return the log-likelihood [cell, slope], where a slope of 1 moves the means by `moves`."""
    low, high = grid.ends
    total = np.zeros((*grid.theta.shape, len(slopes)))
    bends = (high - low + np.ptp(slopes) * np.abs(moves).max()) / np.hypot(1, grid.tau)
    needed = 0 if mixture.problem.is_normal else bends.max()
    normals = mixture.problem.effects.normals
    needed = max(needed, _MIXED_KNOTS * normals.is_mixed)
    knots = round(np.clip(needed, *_KNOTS) * max(fineness, 0.8))
    for rows in _batches(mixture):
        extremes = np.outer(slopes[[0, -1]], moves[rows])
        first = low[:, None] + extremes.min(axis=0)
        step = (high[:, None] + extremes.max(axis=0) - first) / (knots - 1)
        mean = first[:, None] + step[:, None] * np.arange(knots)[:, None]
        known = log_within_reach(
            mixture.problem, rows, mean.reshape(-1, len(rows)), grid.tau.repeat(knots), normals
        )
        known = (known[..., :2] * mixture.weights[rows, None]).reshape(*mean.shape, 2)
        add_shifted(known, first, step, grid.theta, np.outer(moves[rows], slopes), total)
    return total.reshape(-1, len(slopes))


# A study that is this sure to appear anyway cannot be told from an exempt one.
_CERTAIN = 1 - 1e-9
# In standard deviations: how far a true effect is followed, how far t matters, and how far a
# count's t, which can be very skewed, could go at all.
_EFFECT_REACH = 5.5
_T_REACH = 9.0
_T_LIMIT = 100.0
# Selection cannot act so high that the published studies' log chance falls below this.
_IMPLAUSIBLE = -14.0
# A column of a table that never has this much weight is dropped.
_NO_WEIGHT = 1e-9


class Distributions:
    """The distributions of t, turned to one side, at some means and values of tau."""

    def __init__(self, mixture: Mixture, side: int, ways: Sequence[Selection], tau: Array) -> None:
        problem = mixture.problem
        self.mixture = mixture
        self.side = side
        self.tau = tau
        # The studies that could have gone missing.
        rows = np.flatnonzero(mixture.sure_share < _CERTAIN)
        # Those of one weight come together, so that their chances can be multiplied.
        self.rows = rows[np.argsort(problem.weights[rows], kind="stable")]
        self.weights = problem.weights[self.rows]
        self.normals = problem.effects.normals
        self.sure_share = mixture.sure_share[self.rows]
        self.t = side * problem.t[self.rows]
        widest = tau.max() * self.normals.sds.max()
        sd = np.hypot(1, widest / empirical(problem.studies)[1][self.rows])
        seen = mixture.counted[self.rows]
        small = seen & (self.sure_share <= max(0.5, self.sure_share[seen].min()))
        pivot = float(self.t[small].min())
        order = np.argsort(self.t)
        with np.errstate(divide="ignore"):
            unlikely = self.t[order][
                np.cumsum((self.weights * np.log(self.sure_share))[order]) < _IMPLAUSIBLE
            ]
        top = unlikely[0] if len(unlikely) else np.max(self.t + _EFFECT_REACH * sd)
        behind = float(np.max(pivot - self.t + _T_REACH * sd))
        typical = float(np.median(mixture.s0[self.rows]))
        self.reach = Reach(pivot, behind, max(top - pivot, 0.0), typical)
        cuts = {cut if way.sided else side * cut for way in ways for cut in way.cuts}
        self.cuts = distinct(cuts)
        limit = np.max(np.abs(self.t - pivot) + _T_LIMIT * sd)
        self.half = int(np.arcsinh(limit / T_SCALE) / T_STEP) + 2
        self.smooth = pivot + T_SCALE * np.sinh(T_STEP * np.arange(-self.half, self.half + 1))
        self.nodes = nodes_with(self.smooth, self.cuts)
        self._spread = across_cuts(self.smooth, self.cuts)

    def chance(
        self, way: Selection, t: Array, level: Array, slope: Array, s0: Array | float
    ) -> Array:
        """Return a way's chance at values of t that are turned to this side."""
        turned = t if way.sided else self.side * t
        chance = way.chance(turned, way.anchor_at(level), slope, s0)
        return np.broadcast_to(chance, np.broadcast_shapes(t.shape, level.shape))

    def _approximate(self, i: int, mean: Array, tau: Array) -> Array:
        """Return the distribution of a t that is taken to be normal."""
        values = np.column_stack([mean, tau])[:, None].copy()
        moments, runs = tabulate(self.mixture.problem.design[[i]], values)
        centre = self.side * moments[runs[:, 0, 0], 0]
        variance = moments[runs[:, 0, 0], 1]
        # Straight lines between the nodes add this much variance of their own.
        narrowed = np.maximum(variance - (T_SCALE * T_STEP) ** 2 / 6, 0.0)
        tails = ndtr((centre[:, None] - self.cuts) / np.sqrt(variance)[:, None])
        return np.hstack([weights(self.smooth, centre, np.sqrt(narrowed)), tails])

    def each(self, means: Array) -> Iterator[tuple[Index, list[Array]]]:
        """Yield each study's nodes in use, and matrices whose product is its weights on them.

        The means are [point, study or 1].
        """
        design = self.mixture.problem.design
        for i in self.rows.tolist():
            parts = self.normals.at(means[:, i % means.shape[1]], self.tau)
            low = min(float(np.min(mean - _EFFECT_REACH * sd)) for _, mean, sd in parts)
            high = max(float(np.max(mean + _EFFECT_REACH * sd)) for _, mean, sd in parts)
            if design[i, d.APPROXIMATE]:
                factors = []
                table = reduce(add, (w * self._approximate(i, mean, sd) for w, mean, sd in parts))
            else:
                lattice = float(self.side), self.reach.pivot
                eta, table = respond(design, i, low, high, lattice, self.half, self.cuts)
                factors = [reduce(add, (w * weights(eta, mean, sd) for w, mean, sd in parts))]
            # The columns for the cuts hold tail chances, which become weights like the rest.
            table = np.hstack([table[:, : len(self.smooth)], table @ self._spread])
            used = np.flatnonzero(np.abs(table).max(axis=0) > _NO_WEIGHT)
            yield used, [*factors, table[:, used]]
            tick(1)


# Floors that keep a logarithm finite where the likelihood, or the share missing, is all but 0.
_LEAST_CHANCE = 1e-300
_LEAST_ODDS = 1e-9
# More points than this are taken in halves, which bounds the memory.
_MOST_POINTS = 2340


class Lattice(NamedTuple):
    """One way's levels at each of its slopes, side by side."""

    way: Selection
    levels: Array
    slopes: Array
    # Where each slope's levels end.
    stops: list[int]

    @classmethod
    def of(cls, way: Selection, of_t: Distributions, slopes: Array, fineness: float) -> "Lattice":
        """Return the lattice that covers where this way can act."""
        slopes = slopes if way.slope else np.ones(1)
        runs = [way.levels(of_t.reach, slope, fineness) for slope in slopes.tolist()]
        counts = list(map(len, runs))
        return cls(way, np.concatenate(runs), slopes.repeat(counts), np.cumsum(counts).tolist())

    def chances(self, of_t: Distributions, t: Array, s0: Array | float) -> Array:
        """Return the chance of publication [t, level]."""
        return of_t.chance(self.way, t[:, None], self.levels, self.slopes, s0)


def by_side(components: Sequence[Component]) -> Iterator[tuple[int, list[int]]]:
    """Yield each side with the places of its components. Those with no side join the first."""
    sides = list(dict.fromkeys(x.side for x in components if x.side)) or [1]
    for side in sides:
        yield side, [k for k, x in enumerate(components) if (x.side or sides[0]) == side]


def lattices_by_side(
    mixture: Mixture, components: Sequence[Component], tau: Array, slopes: Array, fineness: float
) -> Iterator[tuple[list[int], Distributions, list[Lattice]]]:
    """Yield the places of each side's components, t's distributions there, and their lattices."""
    for side, places in by_side(components):
        ways = [way for k in places if isinstance(way := components[k].way, Selection)]
        of_t = Distributions(mixture, side, ways, tau)
        yield (
            places,
            of_t,
            [Lattice.of(way, of_t, slopes, fineness) for way in ways],
        )


def _on_lattices(
    of_t: Distributions, lattices: Sequence[Lattice], mean: Array
) -> tuple[Array, Array]:
    """Return the log odds of going unpublished, and the gain, each [point, level]."""
    s0 = of_t.mixture.s0[of_t.rows]
    sure_share = of_t.sure_share[:, None]
    own = np.hstack([x.chances(of_t, of_t.t, s0[:, None]) for x in lattices])
    observed = of_t.weights @ np.log(np.maximum(sure_share + (1 - sure_share) * own, _LEAST_CHANCE))
    chances = np.hstack([x.chances(of_t, of_t.nodes, of_t.reach.s0) for x in lattices])
    ends = np.cumsum([0, *(len(x.levels) for x in lattices)])
    # These three can take hundreds of megabytes, so they change in place.
    gain = np.tile(observed, (len(mean), 1))
    odds = np.zeros_like(gain)
    product = np.ones_like(gain)
    for k, (used, factors) in enumerate(of_t.each(mean[:, None])):
        part = chances[used]
        for lattice, (start, stop) in zip(lattices, pairwise(ends), strict=True):
            if lattice.way.uses_precision:
                part[:, start:stop] = lattice.chances(of_t, of_t.nodes[used], s0[k])
        weight = of_t.weights[k]
        accumulate(np.linalg.multi_dot([*factors, part]), of_t.sure_share[k], weight, product, odds)
        if (k + 1) % RENEW == 0 or k + 1 == len(of_t.rows) or of_t.weights[k + 1] != weight:
            gain -= np.multiply(np.log(product, out=product), weight, out=product)
            product[:] = 1.0
    odds /= of_t.mixture.weights.sum()
    return np.log(np.maximum(odds, _LEAST_ODDS, out=odds), out=odds), gain


def gains(
    mixture: Mixture,
    components: Sequence[Component],
    theta: Array,
    tau: Array,
    slopes: Array,
    shares: Sequence[Array],
    fineness: float = 1.0,
) -> list[Array]:
    """Return each component's gain [point, slope, p], given its own p.

    A way with no slope has one place on that axis.
    """
    if len(theta) > _MOST_POINTS:
        halves = zip(np.array_split(theta, 2), np.array_split(tau, 2), strict=True)
        parts = [gains(mixture, components, *half, slopes, shares, fineness) for half in halves]
        return [np.concatenate(pair) for pair in zip(*parts, strict=True)]
    found: dict[int, Array] = {}
    sides = lattices_by_side(mixture, components, tau, slopes, fineness)
    for places, of_t, lattices in sides:
        log_odds, gain = _on_lattices(of_t, lattices, theta)
        start = 0
        for k, lattice in zip(places, lattices, strict=True):
            order = np.argsort(shares[k])
            stops = start + np.array([0, *lattice.stops])
            each = at_shares(log_odds, gain, stops, -logit(shares[k][order]))
            # No chance is over 1, so by Jensen's inequality this is the most that can be gained.
            # Where P(select) collapses between two levels, the interpolant would pass it.
            most = -mixture.weights.sum() * np.log(shares[k])
            found[k] = np.minimum(each[..., np.argsort(order)], most)
            start = stops[-1]
    return [found[k] for k in range(len(components))]
