"""A grid of theta and tau that follows a posterior: lines of evenly spaced theta, at Gauss taus."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from glmm_pb.inference.average.priors import PriorDensity
from glmm_pb.support.arrays import Array

# A node with less than this share of any posterior is outside it.
_TRACE = 3e-6
# The share that an edge may carry, per node.
_SPILL = 5e-5
# An edge with mass moves out by this share of the range, and by at most a factor of about 3.
_WIDEN = 0.7
_MOST_WIDENING = 1.2
# The mass must fill this share of a range to count as resolved.
_FILLED = 0.4
# A line with no mass still keeps the nodes within this factor of its best.
_OWN_BEST = 0.02
# Past the taus that are known, a line widens by this many times as much as its tau grows.
_GROWTH = 4
# Mass ends at a wall if its last cell has this share of its line's highest.
_WALL = 0.3
_PAST_A_WALL = 0.15


@cache
def legendre(count: int) -> tuple[Array, Array]:
    """Return Gauss nodes and weights between 0 and 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return 0.5 * (nodes + 1), 0.5 * weights


@dataclass(frozen=True)
class Axis:
    """A range of a positive parameter. Its nodes are even up to `unit`, and geometric beyond."""

    prior: PriorDensity
    unit: float
    low: float
    high: float

    @property
    def ends(self) -> Array:
        """The range, on the scale on which the nodes are Gauss's."""
        return np.arcsinh(np.array([self.low, self.high]) / self.unit)

    def nodes(self, count: int) -> tuple[Array, Array]:
        """Return the nodes, and the log of the prior's mass at each."""
        start, stop = self.ends
        places, weights = legendre(count)
        at = start + (stop - start) * places
        values = self.unit * np.sinh(at)
        widths = (stop - start) * weights * self.unit * np.cosh(at)
        return values, np.log(widths) + self.prior.log_density(values)

    def fitted(self, shares: Array, trace: float = _TRACE) -> tuple["Axis", bool]:
        """Return a range that fits the nodes' shares of mass, and whether this one already did."""
        start, stop = self.ends
        places, weights = legendre(len(shares))
        # Gauss nodes crowd at the ends, so compare densities. A line holds about three cells' mass.
        density = shares / weights / len(shares) / 3
        width = stop - start
        outer = [start - _WIDEN * width, *(start + width * places)]
        outer.append(stop + min(_WIDEN * width, _MOST_WIDENING))
        heavy = np.flatnonzero(density > min(trace, 0.5 * density.max()))
        low, high = self.unit * np.sinh([outer[heavy[0]], outer[heavy[-1] + 2]])
        axis = replace(self, low=max(low, self.prior.low), high=min(high, self.prior.high))
        spill = max(
            density[0] * (self.low > self.prior.low), density[-1] * (self.high < self.prior.high)
        )
        return axis, bool(spill < _SPILL and np.ptp(axis.ends) >= _FILLED * width)


@dataclass(frozen=True, eq=False)
class EffectGrid:
    """`lines` values of tau, each with `nodes` values of theta in a range of its own."""

    theta_prior: PriorDensity
    # None if tau is 0.
    tau_axis: Axis | None
    # The ends of theta's range at some values of tau, between which they are interpolated.
    known_taus: Array
    lows: Array
    highs: Array
    lines: int
    nodes: int

    @cached_property
    def _taus(self) -> tuple[Array, Array]:
        return self.tau_axis.nodes(self.lines) if self.tau_axis else (np.zeros(1), np.zeros(1))

    @property
    def tau(self) -> Array:
        """Each line's tau."""
        return self._taus[0]

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """Each line's range of theta."""
        prior = self.theta_prior
        beyond = _GROWTH * np.maximum(self.tau - self.known_taus[-1], 0.0)
        low = np.interp(self.tau, self.known_taus, self.lows) - beyond
        high = np.interp(self.tau, self.known_taus, self.highs) + beyond
        width = np.minimum(high - low, prior.high - prior.low)
        low = np.maximum(
            np.minimum(low, prior.high - np.where(low >= prior.high, width, 0)), prior.low
        )
        return low, np.minimum(np.where(high <= low, low + width, high), prior.high)

    @property
    def step(self) -> Array:
        """Each line's distance between nodes."""
        return (self.ends[1] - self.ends[0]) / self.nodes

    @cached_property
    def theta(self) -> Array:
        """The middles of the cells, [line, node]."""
        return self.ends[0][:, None] + self.step[:, None] * (np.arange(self.nodes) + 0.5)

    @cached_property
    def log_prior(self) -> Array:
        """The log of each cell's prior mass."""
        by_line = self._taus[1] + np.log(self.step)
        return by_line[:, None] + self.theta_prior.log_density(self.theta)

    def _theta_ranges(self, shares: Array) -> tuple[Array, Array, bool]:
        low, high = self.ends
        prior = self.theta_prior
        heavy = shares >= np.minimum(_TRACE, _OWN_BEST * shares.max(axis=1, keepdims=True))
        first = heavy.argmax(axis=1)
        last = self.nodes - 1 - heavy[:, ::-1].argmax(axis=1)
        lows = np.where(first == 0, low - _WIDEN * (high - low), low + (first - 0.5) * self.step)
        highs = np.where(
            last == self.nodes - 1, high + _WIDEN * (high - low), low + (last + 1.5) * self.step
        )
        # A wall curves between the lines, so a range that ends at one keeps room beyond it.
        lines = np.arange(len(shares))
        room = _PAST_A_WALL * (last - first + 1) * self.step
        lows -= room * (shares[lines, first] > _WALL * shares.max(axis=1))
        highs += room * (shares[lines, last] > _WALL * shares.max(axis=1))
        spills = (
            (shares[:, 0] * (low > prior.low)).max(),
            (shares[:, -1] * (high < prior.high)).max(),
        )
        return lows, highs, bool(max(spills) < _SPILL)

    def fitted(self, shares: Array) -> tuple["EffectGrid", bool]:
        """Return a grid that fits the cells' shares of mass, and whether this one already did.

        It did if no edge carries mass, and the mass fills enough of it to be resolved.
        """
        lows, highs, theta_closed = self._theta_ranges(shares)
        by_line = shares.sum(axis=1)
        axis, tau_fits = self.tau_axis.fitted(by_line) if self.tau_axis else (None, True)
        low, high = self.ends
        kept = np.minimum(highs, self.theta_prior.high) - np.maximum(lows, self.theta_prior.low)
        resolved = np.average(kept / (high - low), weights=by_line) > _FILLED
        grid = replace(self, tau_axis=axis, known_taus=self.tau, lows=lows, highs=highs)
        return grid, bool(theta_closed and tau_fits and resolved)
