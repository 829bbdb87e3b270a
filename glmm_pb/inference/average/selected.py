"""What each way of selection adds to the log-likelihood, at every theta, tau, slope and p at once.

The law of a study's t, times the chance of publication at each t, gives P(select | size) on a
lattice of levels. The constraint gives p as a function of the level, which is interpolated, so no
root is found.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from glmm_pb.inference.average.laws import Laws
from glmm_pb.kernels.average.shares import RENEW, accumulate, at_shares
from glmm_pb.problem.bias.ensembles import Component, Mixture
from glmm_pb.problem.bias.ways import Selection
from glmm_pb.support.arrays import Array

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
    def of(cls, way: Selection, laws: Laws, slopes: Array, fineness: float) -> "Lattice":
        """Return the lattice that covers where this way can act."""
        slopes = slopes if way.slope else np.ones(1)
        runs = [way.levels(laws.reach, slope, fineness) for slope in slopes.tolist()]
        counts = list(map(len, runs))
        return cls(way, np.concatenate(runs), slopes.repeat(counts), np.cumsum(counts).tolist())

    def chances(self, laws: Laws, t: Array, s0: Array | float) -> Array:
        """Return the chance of publication [t, level]."""
        return laws.chance(self.way, t[:, None], self.levels, self.slopes, s0)


def by_side(components: Sequence[Component]) -> Iterator[tuple[int, list[int]]]:
    """Yield each side with the places of its components. Those with no side join the first."""
    sides = list(dict.fromkeys(x.side for x in components if x.side)) or [1]
    for side in sides:
        yield side, [k for k, x in enumerate(components) if (x.side or sides[0]) == side]


def lattices_by_side(
    mixture: Mixture, components: Sequence[Component], tau: Array, slopes: Array, fineness: float
) -> Iterator[tuple[list[int], Laws, list[Lattice]]]:
    """Yield the places of each side's components, the laws of t there, and each one's lattice."""
    for side, places in by_side(components):
        ways = [way for k in places if isinstance(way := components[k].way, Selection)]
        laws = Laws(mixture, side, ways, tau)
        yield places, laws, [Lattice.of(way, laws, slopes, fineness) for way in ways]


def _on_lattices(laws: Laws, lattices: Sequence[Lattice], mean: Array) -> tuple[Array, Array]:
    """Return the log odds of going unpublished, and the gain, each [point, level]."""
    s0 = laws.mixture.s0[laws.rows]
    anyway = laws.anyway[:, None]
    own = np.hstack([x.chances(laws, laws.t, s0[:, None]) for x in lattices])
    observed = np.log(np.maximum(anyway + (1 - anyway) * own, _LEAST_CHANCE)).sum(axis=0)
    chances = np.hstack([x.chances(laws, laws.nodes, laws.reach.s0) for x in lattices])
    ends = np.cumsum([0, *(len(x.levels) for x in lattices)])
    # These three can take hundreds of megabytes, so they change in place.
    gain = np.tile(observed, (len(mean), 1))
    odds = np.zeros_like(gain)
    product = np.ones_like(gain)
    for k, (used, factors) in enumerate(laws.each(mean[:, None])):
        part = chances[used]
        for lattice, (start, stop) in zip(lattices, pairwise(ends), strict=True):
            if lattice.way.uses_precision:
                part[:, start:stop] = lattice.chances(laws, laws.nodes[used], s0[k])
        accumulate(np.linalg.multi_dot([*factors, part]), laws.anyway[k], product, odds)
        if (k + 1) % RENEW == 0 or k + 1 == len(laws.rows):
            gain -= np.log(product, out=product)
            product[:] = 1.0
    odds /= laws.mixture.counted.sum()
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
    for places, laws, lattices in sides:
        log_odds, gain = _on_lattices(laws, lattices, theta)
        start = 0
        for k, lattice in zip(places, lattices, strict=True):
            order = np.argsort(shares[k])
            stops = start + np.array([0, *lattice.stops])
            each = at_shares(log_odds, gain, stops, -logit(shares[k][order]))
            # No chance is over 1, so by Jensen's inequality this is the most that can be gained.
            # Where P(select) collapses between two levels, the interpolant would pass it.
            most = -mixture.counted.sum() * np.log(shares[k])
            found[k] = np.minimum(each[..., np.argsort(order)], most)
            start = stops[-1]
    return [found[k] for k in range(len(components))]
