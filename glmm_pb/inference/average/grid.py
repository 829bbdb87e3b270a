"""A grid of theta and tau that follows a posterior, the priors on it, and the mass in its cells."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from glmm_pb.problem.bias.ensembles import Component, Mixture
from glmm_pb.problem.bias.priors import Prior, coefficient_factor
from glmm_pb.problem.levels import tails_of
from glmm_pb.problem.pose import reach_of
from glmm_pb.support.arrays import Array


def _normal(x: Array, mu: float, sigma: float) -> Array:
    return np.asarray(-0.5 * ((x - mu) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi)))


def _student(x: Array, nu: float, mu: float, sigma: float) -> Array:
    scale = special.betaln(0.5, 0.5 * nu) + np.log(sigma * np.sqrt(nu))
    return np.asarray(-0.5 * (nu + 1) * np.log1p(((x - mu) / sigma) ** 2 / nu) - scale)


def _inverse_gamma(x: Array, alpha: float, beta: float) -> Array:
    return np.asarray(alpha * np.log(beta / x) - np.log(x) - beta / x - special.gammaln(alpha))


def _beta(x: Array, alpha: float, beta: float) -> Array:
    logs = special.xlogy(alpha - 1, x) + special.xlog1py(beta - 1, -x)
    return np.asarray(logs - special.betaln(alpha, beta))


# Each family's log-density, and its support. scipy.stats takes longer to import than the answer.
_FAMILIES: Mapping[str, tuple[Callable[..., Array], float, float]] = {
    "Normal": (_normal, -np.inf, np.inf),
    "StudentT": (_student, -np.inf, np.inf),
    "HalfNormal": (lambda x, sigma: _normal(x, 0.0, sigma) + np.log(2), 0.0, np.inf),
    "InverseGamma": (_inverse_gamma, 0.0, np.inf),
    "Beta": (_beta, 0.0, 1.0),
}
# A slope or a share is tabulated at these logs or logits, as fractions of its range.
_LOGS = np.linspace(-16.0, 16.0, 3201)


@dataclass(frozen=True)
class PriorDensity:
    """A log-density, and the range outside which it is 0 or the kernels do not reach."""

    log_density: Callable[[Array], Array]
    low: float
    high: float

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Values of a parameter with a lower bound, and the prior's mass below each."""
        rise = (
            np.exp(_LOGS) if self.high == np.inf else special.expit(_LOGS) * (self.high - self.low)
        )
        edges = self.low + rise
        logs = self.log_density(0.5 * (edges[1:] + edges[:-1]))
        mass = np.append(0.0, np.cumsum(np.exp(logs - logs.max()) * np.diff(edges)))
        return edges, mass / mass[-1]

    def quantile(self, share: Any) -> Any:
        """Return the value below which a share of a slope's prior, or of p's, lies."""
        edges, mass = self._table
        return np.interp(share, mass, edges)

    def mass_above(self, value: float) -> float:
        """Return the share of such a prior that lies above a value."""
        return 1.0 - float(np.interp(value, *self._table))


def _of_family(prior: Prior, x: Array) -> Array:
    return _FAMILIES[prior.family][0](x, **prior.parameters)


def _of_function(function: Callable[[Array], Array], x: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(function(x.ravel())).reshape(x.shape)


def _in_turn(factor: Array, x: Array) -> Array:
    """Return the log-density of each of some normal coefficients, given those before it."""
    return _normal(x @ np.linalg.inv(factor).T, 0.0, 1.0) - np.log(np.diag(factor))


def _declared(prior: Prior) -> PriorDensity:
    return PriorDensity(partial(_of_family, prior), *_FAMILIES[prior.family][1:])


def _compiled(mixture: Mixture, name: str) -> PriorDensity:
    """Return a user's prior, as the PyMC mixture has it."""
    # These are slow to import, and our own priors need none of them.
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pytensor.compile.mode import Mode

    from glmm_pb.model.priors import add_prior, support_of

    side = -1 if mixture.direction == "negative" else 1
    with pm.Model(model=None) as model:
        # A coefficient's prior has no bounds to check, as theta's has none.
        key = "theta" if name == "coefficients" else name
        add_prior(key, mixture.problem, {key: mixture.priors[name]}, side)
    (variable,) = model.free_RVs
    sign = side if variable.name == "beta" else 1
    values = pt.dvector()
    density = pm.logp(variable, sign * values, warn_rvs=False)
    function = pytensor.function([values], density, mode=Mode("py", "fast_compile"))

    low, high = sorted(sign * end for end in support_of(variable))
    # The ends were found at a finite distance along the prior's transform.
    low, high = (
        0.0 if abs(x) < 1e-300 else x * np.inf if abs(x) > 1e300 else x for x in (low, high)
    )
    return PriorDensity(partial(_of_function, function), low, high)


def density_of(mixture: Mixture, name: str) -> PriorDensity:
    """Return the prior of one parameter. That of beta is on its size."""
    if name == "coefficients" and name not in mixture.priors:
        factor = coefficient_factor(mixture.problem)
        return PriorDensity(partial(_in_turn, factor), -np.inf, np.inf)
    prior = mixture.priors[name]
    found = _declared(prior) if isinstance(prior, Prior) else _compiled(mixture, name)
    if mixture.problem.is_normal or name not in ("theta", "tau"):
        return found
    low, high = reach_of(mixture.problem)[name == "tau"]
    return replace(found, low=max(found.low, low), high=min(found.high, high))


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
# Mass ends at a boundary if its last cell has this share of its line's highest.
_BOUNDARY = 0.3
_PAST_A_BOUNDARY = 0.15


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
        # A boundary curves between the lines, so a range that ends at one keeps room beyond it.
        lines = np.arange(len(shares))
        room = _PAST_A_BOUNDARY * (last - first + 1) * self.step
        lows -= room * (shares[lines, first] > _BOUNDARY * shares.max(axis=1))
        highs += room * (shares[lines, last] > _BOUNDARY * shares.max(axis=1))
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


_PARTS = 8
# In logs: the lowest density that a spline follows, how far it may rise above its nodes, and the
# fall between two nodes that marks a boundary.
_FLOOR = -27.0
_OVERSHOOT = 0.5
_CLIFF = 15.0


@cache
def _refiner(nodes: int) -> Array:
    """Return the matrix that takes values at the cells' middles to those of their parts."""
    from scipy.interpolate import CubicSpline  # Slow to import, and only this needs it.

    parts = (np.arange(nodes * _PARTS) + 0.5) / _PARTS - 0.5
    return CubicSpline(np.arange(nodes), np.eye(nodes), axis=1)(parts)


def _refined(mass: Array) -> Array:
    """Return masses [line, node] shared among the parts of each cell.

    Along a line the log-density is nearly a parabola, so a spline through it gives the shape. Each
    line keeps its total, which evenly spaced nodes give very precisely.
    """
    top = mass.max(axis=1, keepdims=True)
    logs = np.log(np.maximum(mass / np.maximum(top, 1e-300), np.exp(_FLOOR)))
    padded = np.hstack([logs[:, :1], logs, logs[:, -1:]])
    neighbour = np.maximum(padded[:, :-2], padded[:, 2:])
    ceiling = np.maximum(neighbour, logs + _OVERSHOOT)
    # A spline overshoots beside a boundary, where no anchor exists.
    cliff = neighbour - logs > _CLIFF
    beside = cliff | np.roll(cliff, 1, axis=1) | np.roll(cliff, -1, axis=1)
    curve = np.minimum(logs @ _refiner(mass.shape[1]), ceiling.repeat(_PARTS, axis=1))
    fine = np.exp(np.where(beside.repeat(_PARTS, axis=1), logs.repeat(_PARTS, axis=1), curve))
    return fine * (mass.sum(axis=1, keepdims=True) / fine.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Piece:
    """One component's posterior, with p averaged or held."""

    component: Component
    grid: EffectGrid
    # The log of its prior probability times its marginal likelihood.
    log_mass: float
    # Probabilities [cell, slope, p], and the nodes of the last two.
    within: Array
    slopes: Array
    shares: Array

    @cached_property
    def cells(self) -> Array:
        """Each cell's probability, [line, node]."""
        return self.within.sum(axis=(1, 2)).reshape(self.grid.theta.shape)

    @cached_property
    def fine(self) -> Array:
        """The probability of each part of a cell, [line, part]."""
        return _refined(self.cells)

    @cached_property
    def edges(self) -> Array:
        """The values of theta between those parts."""
        return np.linspace(*self.grid.ends, self.fine.shape[1] + 1, axis=1)

    @cached_property
    def distribution(self) -> tuple[Array, Array]:
        """Values of theta, and the probability below each."""
        below = np.column_stack([np.zeros(len(self.fine)), np.cumsum(self.fine, axis=1)])
        # Lines overlap, so every few edges of each are knots enough.
        knots = np.sort(self.edges[:, :: 1 + len(below) // 6].ravel())
        lines = [np.interp(knots, *pair) for pair in zip(self.edges, below, strict=True)]
        return knots, np.sum(lines, axis=0)


def log_total(pieces: Sequence[Piece]) -> float:
    """Return the log of the pieces' mass."""
    return float(np.logaddexp.reduce([-np.inf, *(piece.log_mass for piece in pieces)]))


def weights_of(pieces: Sequence[Piece]) -> Array:
    """Return each piece's share of their mass."""
    return np.exp(np.array([piece.log_mass for piece in pieces]) - log_total(pieces))


def _below(pieces: Sequence[Piece], values: Array) -> Array:
    return weights_of(pieces) @ [np.interp(values, *piece.distribution) for piece in pieces]


def chance_below(pieces: Sequence[Piece], value: float) -> float:
    """Return the chance that theta is under a value."""
    return float(np.clip(_below(pieces, np.array([value]))[0], 0.0, 1.0))


def quantiles(pieces: Sequence[Piece], level: float) -> Array:
    """Return theta's median and its equal-tailed limits."""
    grids = {id(piece.grid): piece.distribution[0] for piece in pieces}
    knots = np.sort(np.concatenate(list(grids.values())))
    return np.interp(tails_of(level), _below(pieces, knots), knots)
