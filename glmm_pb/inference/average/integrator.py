"""The one integrator: a grid that moves until it holds a posterior, and then checks itself.

Coarse passes move and widen the grid until its edges carry no mass. A fine pass then gives the
result, which must agree with the pass before it. If it does not, a finer one follows.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from glmm_pb.inference.average.grid import (
    Axis,
    EffectGrid,
    Piece,
    PriorDensity,
    density_of,
    legendre,
    log_total,
    quantiles,
    weights_of,
)
from glmm_pb.inference.average.likelihood import gains, log_shifted, log_unselected
from glmm_pb.problem.bias.ensembles import Component, Mixture
from glmm_pb.problem.bias.ways import NoBias, Selection
from glmm_pb.problem.families import empirical
from glmm_pb.problem.pose import reach_of
from glmm_pb.support.arrays import Array

_MAX_PASSES = 14
_MAX_FINE_PASSES = 5
# Every count of nodes is multiplied by a pass's fineness.
_COARSE = 0.6
_REFINEMENT = 1.5
_FINEST = 3.4
# Nodes in a slope, and in p. A way with a jump needs more of those, since its likelihood has a
# boundary.
_SLOPES = 16
_SMOOTH_SHARES = 16
_BOUNDED_SHARES = 48
_AT_A_BOUNDARY = 6
# A way whose log mass is this far below another's cannot matter, so no fine grid follows it.
_RULED_OUT = 20.0
# Two passes agree if their quantiles are within this share of the interval, and their logs of the
# marginal likelihood within this much. The finer one then errs by a small part of that.
_AGREEMENT = 0.02
_AGREEMENT_OF_LOGS = 0.08
# The share of a prior that may lie outside its range of nodes, and of a posterior at the kernels'
# edge.
_PRIOR_TAIL = 2e-5
_CUT_OFF = 1e-3
# A first grid reaches this many standard errors, and tau this many times the estimates' spread.
_FIRST_ERRORS = 7
_FIRST_SPREADS = 4

PiecesByKey = dict[Hashable, list[Piece]]


class Solution(NamedTuple):
    """Posteriors, by their way or by their fixed p, and those that could not be settled."""

    groups: PiecesByKey
    inexact: set[Hashable]
    # A grid that fits them.
    grid: EffectGrid


@dataclass(frozen=True)
class _Task:
    """Components that share one grid."""

    components: Sequence[Component]
    # Values at which p is held, of which the `leading` place the grid. With none, it is averaged.
    fixed: Sequence[float] = ()
    leading: int | None = None

    @property
    def selects(self) -> bool:
        return isinstance(self.components[0].way, Selection)

    def placing(self, groups: PiecesByKey) -> PiecesByKey:
        """Return the posteriors that the grid must hold."""
        following = self.fixed[self.leading :] if self.leading else ()
        return {key: pieces for key, pieces in groups.items() if key not in following}


class Integrator:
    """Works out the posteriors of a mixture's components."""

    def __init__(self, mixture: Mixture, theta_prior: PriorDensity | None = None) -> None:
        self.mixture = mixture
        self.prior: Callable[[str], PriorDensity] = cache(partial(density_of, mixture))
        self.theta_prior = theta_prior or self.prior("theta")
        estimate, se = empirical(mixture.problem.studies)
        self.estimate = estimate[mixture.counted]
        self.se = se[mixture.counted]
        self.weights = mixture.weights[mixture.counted]

    def _error(self, tau: Array) -> Array:
        """Return about the standard error of theta at each tau."""
        return np.sum(self.weights / (self.se**2 + tau[:, None] ** 2), axis=1) ** -0.5

    def _first_grid(self) -> EffectGrid:
        problem = self.mixture.problem
        spread = np.hypot(np.std(self.estimate), problem.scale.priors(problem.studies).tau)
        unit = min(self.se.min(), spread / _FIRST_SPREADS)
        taus = np.append(0.0, np.geomspace(unit, _FIRST_SPREADS * spread, 12))
        weights = 1 / (self.se**2 + taus[:, None] ** 2)
        centres = weights @ self.estimate / weights.sum(axis=1)
        reach = _FIRST_ERRORS * self._error(taus)
        axis = None
        if "tau" in self.mixture.priors:
            tau = self.prior("tau")
            axis = Axis(tau, unit, tau.low, min(tau.low + taus[-1], tau.high))
        return EffectGrid(self.theta_prior, axis, taus, centres - reach, centres + reach, 10, 12)

    def _with_room(self, grid: EffectGrid, task: _Task) -> EffectGrid:
        """Return the grid of no bias, widened to where these components would move theta."""
        if task.selects:
            # Selection moves theta by up to about twice one study's spread.
            lowest = min(*task.fixed, 0.3, 0.3)
            shift = np.sqrt(-np.log(lowest) * self.weights.sum()) * self._error(grid.known_taus)
        elif not task.components[0].way.slope:
            # Another shape of true effects moves theta by less than its own standard error.
            shift = 5 * self._error(grid.known_taus)
        else:
            excess = self.mixture.excess(task.components[0].way)[self.mixture.counted]
            weights = 1 / (self.se**2 + grid.known_taus[:, None] ** 2)
            shift = self.prior("slope").quantile(0.98) * (weights @ excess) / weights.sum(axis=1)
        # Theta moves away from the side that is favoured, and a little either way.
        sides = {component.side for component in task.components}
        below, above = (shift * (1.0 if side in sides else 0.2) for side in (1, -1))
        axis = grid.tau_axis
        if axis is not None:
            low = 0.7 * axis.low + 0.3 * axis.prior.low
            axis = replace(axis, low=low, high=min(1.25 * axis.high, axis.prior.high))
        return replace(
            grid, lows=grid.lows - below, highs=grid.highs + above, tau_axis=axis, nodes=16
        )

    def _slope_axis(self, task: _Task) -> Axis | None:
        if not (names := [x.way.slope for x in task.components if x.way.slope]):
            return None
        prior = self.prior(names[0])
        low, high = prior.quantile([_PRIOR_TAIL, 1 - _PRIOR_TAIL])
        # Selection changes most while beta is small beside the spread of t. A shift is linear.
        spread = np.sqrt(1 + np.var(self.mixture.problem.t[self.mixture.counted]))
        unit = 0.5 / spread if task.selects else prior.quantile(0.9)
        low = low if low - prior.low > 0.01 * (high - prior.low) else prior.low
        return Axis(prior, unit, low, min(1.1 * high, prior.high))

    def gains(
        self,
        components: Sequence[Component],
        theta: Array,
        tau: Array,
        slopes: Array,
        shares: Sequence[Array],
        fineness: float,
    ) -> list[Array]:
        """Return what each way of selection adds to the log-likelihood, [point, slope, p]."""
        return gains(self.mixture, components, theta, tau, slopes, shares, fineness)

    def shares(self, way: Selection, fineness: float) -> tuple[Array, Array]:
        """Return nodes for p, and the log of the prior's mass at each."""
        prior = self.prior("p")
        sure_share = self.mixture.sure_share[self.mixture.counted]
        # Studies that appear anyway put a floor under the share published.
        floor = 1 / np.average(1 / sure_share, weights=self.weights) if sure_share.all() else 0.0
        low, high = prior.quantile([_PRIOR_TAIL / 100, 1 - _PRIOR_TAIL / 100])
        low = min(max(low, floor), high)
        count = _BOUNDED_SHARES if way.cuts else _SMOOTH_SHARES
        places, weights = legendre(round(count * fineness))
        shares = low + (high - low) * places
        logs = np.log(weights) + prior.log_density(shares)
        with np.errstate(divide="ignore"):
            mass = np.log(prior.mass_above(floor) * (floor < high))
        return shares, logs - np.logaddexp.reduce(logs) + mass

    def _groups(
        self, task: _Task, grid: EffectGrid, axis: Axis | None, fineness: float
    ) -> PiecesByKey:
        """Return the posteriors on one grid. One that is 0 all over it is left out."""
        mixture = self.mixture
        none = np.ones(1), np.zeros(1)
        count = _SLOPES * fineness * (1 if task.selects else 1.5)
        slopes = axis.nodes(round(count)) if axis else none
        shares = [none] * len(task.components)
        normals = mixture.normals(task.components[0].way)
        if task.selects and not np.any(mixture.sure_share < 1 - 1e-9):
            return {}
        if task.selects:
            held = np.array(task.fixed), np.zeros(len(task.fixed))
            ways = [x.way for x in task.components if isinstance(x.way, Selection)]
            shares = [held if task.fixed else self.shares(way, fineness) for way in ways]
            points = grid.theta.ravel(), grid.tau.repeat(grid.nodes)
            nodes = [p for p, _ in shares]
            found = self.gains(task.components, *points, slopes[0], nodes, max(fineness, 0.8))
            base = log_unselected(mixture, grid, normals)[:, None, None]
            found = [base + gain for gain in found]
        elif axis:
            moves = [x.side * mixture.excess(x.way) for x in task.components]
            found = [log_shifted(mixture, grid, x, slopes[0], fineness)[..., None] for x in moves]
        else:
            found = [log_unselected(mixture, grid, normals)[:, None, None]]
        groups: PiecesByKey = {}
        for component, logs, (p, log_p) in zip(task.components, found, shares, strict=True):
            own, log_own = slopes if component.way.slope else none
            logs += grid.log_prior.reshape(-1, 1, 1) + (log_own[:, None] + log_p)
            parts: Mapping[Hashable, slice] = {x: slice(k, k + 1) for k, x in enumerate(task.fixed)}
            for key, part in (parts or {component.way: slice(None)}).items():
                if (top := logs[..., part].max()) > -np.inf:
                    mass = np.exp(logs[..., part] - top)
                    log_mass = top + np.log(mass.sum() * component.weight)
                    piece = Piece(component, grid, log_mass, mass / mass.sum(), own, p[part])
                    groups.setdefault(key, []).append(piece)
        return groups

    def _sized(self, task: _Task, grid: EffectGrid, fineness: float) -> EffectGrid:
        """Return the grid with about a node for each standard error, and lines to match."""
        width = np.ptp(grid.tau_axis.ends) if grid.tau_axis else 0.0
        errors = np.median((grid.highs - grid.lows) / self._error(grid.known_taus))
        nodes = np.clip(1.1 * errors, 26, 96) * (1 if grid.tau_axis else 4)
        if task.fixed and not any(x.way.slope for x in task.components):
            # At one p, such a posterior can end at a boundary, which no smooth way blurs.
            nodes *= _AT_A_BOUNDARY
        lines = np.clip(13 + 1.5 * width + 0.1 * errors, 16, 32)
        return replace(grid, lines=int(lines * fineness), nodes=int(nodes * fineness))

    def _solve(self, task: _Task, grid: EffectGrid, fineness: float) -> Solution:
        axis = self._slope_axis(task)
        before: PiecesByKey = {}
        for _ in range(_MAX_PASSES):
            before = self._groups(task, grid, axis, _COARSE)
            if not task.placing(before):
                return Solution(before, set(), grid)
            grid, axis, fits = _refitted(task.placing(before), axis)
            if fits:
                break
        for attempt in range(_MAX_FINE_PASSES):
            groups = self._groups(task, self._sized(task, grid, fineness), axis, fineness)
            if not (placing := task.placing(groups)):
                return Solution(groups, set(), grid)
            top = max(map(log_total, groups.values()))
            ruled_out = {
                key
                for key, x in groups.items()
                if log_total(x) < top - _RULED_OUT and not task.fixed
            }
            placing = {key: x for key, x in placing.items() if key not in ruled_out}
            grid, axis, fits = _refitted(placing, axis)
            apart = {key for key, x in groups.items() if not _agree(x, before.get(key, []), groups)}
            if fits and (not apart & placing.keys() or fineness * _REFINEMENT > _FINEST):
                break
            # A heavy tail can keep a range swinging until the cells are smaller.
            if (fits or attempt > 1) and fineness * _REFINEMENT < _FINEST:
                fineness *= _REFINEMENT
            before = groups
        cut_off = {key for key, pieces in groups.items() if self._is_cut_off(pieces)}
        return Solution(groups, apart | cut_off | ruled_out if fits else set(groups), grid)

    def _is_cut_off(self, pieces: Sequence[Piece]) -> bool:
        """Say whether there is mass where the kernels' reach ends."""
        if self.mixture.problem.is_normal:
            return False
        theta, tau = reach_of(self.mixture.problem, self.mixture.normals(pieces[0].component.way))
        grid = pieces[0].grid
        far = (grid.theta < 0.95 * theta[0]) | (grid.theta > 0.95 * theta[1])
        return bool(_cells(pieces)[far | (grid.tau > 0.9 * tau[1])[:, None]].sum() > _CUT_OFF)

    def unbiased(self) -> Solution:
        """Return the posterior under no bias, whose weight is left at 1."""
        return self._solve(_Task([Component(NoBias(), 0, 1.0)]), self._first_grid(), 1.0)

    def biased(
        self,
        components: Sequence[Component],
        start: EffectGrid,
        fixed: Sequence[float] = (),
        leading: int | None = None,
        fineness: float = 1.0,
    ) -> Solution:
        """Return the posteriors of selection ways, or of one other way, from the unbiased grid."""
        task = _Task(components, fixed, leading)
        coarse = replace(self._with_room(start, task), lines=10)
        return self._solve(task, coarse, fineness)


def _cells(pieces: Sequence[Piece]) -> Array:
    return np.tensordot(weights_of(pieces), [piece.cells for piece in pieces], 1)


def _refitted(groups: PiecesByKey, axis: Axis | None) -> tuple[EffectGrid, Axis | None, bool]:
    """Return a grid and a range of slopes that fit every posterior, and whether these did."""
    grid = next(iter(groups.values()))[0].grid
    grid, fits = grid.fitted(np.array([_cells(pieces) for pieces in groups.values()]).max(axis=0))
    by_slope = [
        weight * piece.within.sum(axis=(0, 2))
        for pieces in groups.values()
        for weight, piece in zip(weights_of(pieces), pieces, strict=True)
        if piece.component.way.slope
    ]
    if axis is None or not np.any(by_slope):
        return grid, axis, fits
    axis, slopes_fit = axis.fitted(np.max(by_slope, axis=0))
    return grid, axis, fits and slopes_fit


def _agree(pieces: Sequence[Piece], before: Sequence[Piece], groups: PiecesByKey) -> bool:
    """Say whether two passes give one posterior, as nearly as its weight among the ways needs."""
    if not before:
        return False
    now = quantiles(pieces, 0.95)
    error = np.abs(now - quantiles(before, 0.95)).max() / (now[2] - now[1]) / _AGREEMENT
    if len(pieces[0].shares) == 1 and isinstance(pieces[0].component.way, Selection):
        return bool(error < 1)
    error = max(error, abs(log_total(pieces) - log_total(before)) / _AGREEMENT_OF_LOGS)
    weight = np.exp(log_total(pieces) - log_total([x for each in groups.values() for x in each]))
    return bool(error * min(1.0, 0.3 + 2 * weight) < 1)
