"""A grid of theta and tau that follows a posterior: lines of evenly spaced theta, at Gauss taus."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from glmm_pb.inference.average.priors import Priors
from glmm_pb.support.arrays import Array

# A node with less than this share of any posterior is outside it.
_TRACE = 3e-6
# The share that an edge may carry, per node.
_SPILL = 5e-5
_WIDEN = 0.7


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return 0.5 * (nodes + 1), 0.5 * weights


def crowded_nodes(low: float, high: float, unit: float, count: int) -> tuple[Array, Array]:
    """Return Gauss nodes and weights between two sizes, even up to `unit` and geometric beyond."""
    start, stop = np.arcsinh(np.array([low, high]) / unit)
    nodes, weights = _legendre(count)
    at = start + (stop - start) * nodes
    return unit * np.sinh(at), (stop - start) * weights * unit * np.cosh(at)


@dataclass(frozen=True, eq=False)
class Grid:
    """`lines` values of tau in a range, each with `nodes` values of theta in a range of its own."""

    priors: Priors
    tau_unit: float
    tau_range: tuple[float, float]
    # The ends of theta's range at some values of tau, between which they are interpolated.
    known_taus: Array
    lows: Array
    highs: Array
    lines: int
    nodes: int

    @cached_property
    def _taus(self) -> tuple[Array, Array]:
        if self.priors.tau is None:
            return np.zeros(1), np.zeros(1)
        tau, weights = crowded_nodes(*self.tau_range, self.tau_unit, self.lines)
        return tau, np.log(weights) + self.priors.tau.log_density(tau)

    @property
    def tau(self) -> Array:
        """Each line's tau."""
        return self._taus[0]

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """Each line's range of theta."""
        prior = self.priors.theta
        # Past the taus that are known, a line is at least as much wider as its tau is larger.
        beyond = 4 * np.maximum(self.tau - self.known_taus[-1], 0.0)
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
        return by_line[:, None] + self.priors.theta.log_density(self.theta)

    def _theta_ranges(self, shares: Array) -> tuple[Array, Array, bool]:
        low, high = self.ends
        prior = self.priors.theta
        # A line with no mass still keeps its own best part, for a neighbour to interpolate.
        heavy = shares >= np.minimum(_TRACE, 0.02 * shares.max(axis=1, keepdims=True))
        first = heavy.argmax(axis=1)
        last = self.nodes - 1 - heavy[:, ::-1].argmax(axis=1)
        lows = np.where(first == 0, low - _WIDEN * (high - low), low + (first - 0.5) * self.step)
        highs = np.where(
            last == self.nodes - 1, high + _WIDEN * (high - low), low + (last + 1.5) * self.step
        )
        spills = (
            (shares[:, 0] * (low > prior.low)).max(),
            (shares[:, -1] * (high < prior.high)).max(),
        )
        return lows, highs, bool(max(spills) < _SPILL)

    def _tau_range(self, shares: Array) -> tuple[tuple[float, float], bool]:
        prior = self.priors.tau
        if prior is None:
            return self.tau_range, True
        start, stop = np.arcsinh(np.array(self.tau_range) / self.tau_unit)
        at = np.arcsinh(self.tau / self.tau_unit)
        # Gauss nodes crowd at the ends, so compare densities.
        density = shares.sum(axis=1) / _legendre(self.lines)[1] / self.lines
        outer = [start - _WIDEN * (stop - start), *at, stop + min(_WIDEN * (stop - start), 1.2)]
        heavy = np.flatnonzero(density > 3 * _TRACE)
        low, high = self.tau_unit * np.sinh([outer[heavy[0]], outer[heavy[-1] + 2]])
        low = max(low, prior.low, 0.0)
        open_below = self.tau_range[0] > max(prior.low, 0.0)
        spills = density[0] * open_below, density[-1] * (self.tau_range[1] < prior.high)
        return (low, min(high, prior.high)), max(spills) < 3 * _SPILL

    def fitted(self, shares: Array) -> tuple["Grid", bool]:
        """Return a grid that fits the cells' shares of mass, and whether this one already did.

        It did if no edge carries mass, and the mass fills enough of it to be resolved.
        """
        lows, highs, theta_closed = self._theta_ranges(shares)
        tau_range, tau_closed = self._tau_range(shares)
        by_line = shares.sum(axis=1)
        filled = np.average((highs - lows) / (self.ends[1] - self.ends[0]), weights=by_line)
        before, after = np.ptp(
            np.arcsinh(np.array([self.tau_range, tau_range]) / self.tau_unit), axis=1
        )
        resolved = filled > 0.4 and after >= 0.4 * before
        grid = replace(self, tau_range=tau_range, known_taus=self.tau, lows=lows, highs=highs)
        return grid, bool(theta_closed and tau_closed and resolved)
