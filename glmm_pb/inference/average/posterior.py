"""The averaged posterior on a grid, which is moved and widened until its edges carry no mass."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import roots_jacobi

from glmm_pb.inference.average.gains import gains
from glmm_pb.inference.average.grid import Grid, crowded_nodes
from glmm_pb.inference.average.priors import priors_of
from glmm_pb.kernels.observed import log_marginal
from glmm_pb.problem.families import empirical
from glmm_pb.problem.mixture import NO_SELECTION, P_PRIOR, ways_of
from glmm_pb.problem.options import SIDES
from glmm_pb.problem.pose import Problem, reach_of
from glmm_pb.problem.prior_scales import prior_scales
from glmm_pb.support.arrays import Array

_MAX_PASSES = 14
# Nodes in beta, and in p for a rule with a slope and for one without, whose likelihood has a wall.
_SLOPES = 16
_SMOOTH_SHARES = 16
_STEP_SHARES = 48


@cache
def share_nodes(count: int) -> tuple[Array, Array]:
    """Return Gauss nodes for p, and their prior probabilities."""
    a, b = P_PRIOR
    nodes, weights = roots_jacobi(count, b - 1, a - 1)
    return 0.5 * (nodes + 1), weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Masses:
    """Prior times likelihood in each cell, up to a factor. Way 0 is no selection."""

    grid: Grid
    slopes: Array
    # [way, line, node], averaged over p, and each way's own [cell, slope, p].
    overall: Array
    within: Sequence[Array]
    # [row, way, line, node] at each fixed p. A row has a factor of its own.
    rows: Array
    # How many of the rows place the grid.
    leading: int

    @property
    def shares(self) -> Array:
        """Each cell's largest share in any of the posteriors."""
        each = np.concatenate([self.overall.sum(axis=0)[None], self.rows[: self.leading].sum(1)])
        return (each / each.sum(axis=(1, 2), keepdims=True)).max(axis=0)


class Averager:
    """Works out the posterior for one problem, direction and set of priors."""

    def __init__(
        self,
        problem: Problem,
        direction: str,
        priors: Any,
        leading: Sequence[float],
        following: Sequence[float],
    ) -> None:
        """Take the fixed shares that the grid must hold, and others that lie between them."""
        self.leading = len(leading)
        self.problem = problem
        self.ways = ways_of(problem, direction)
        self.rows = np.array([*leading, *following])
        self.priors = priors_of(problem, priors, SIDES[direction] or 1)
        self.estimate, self.se = empirical(problem.studies)
        self.slope_unit = 0.5 * (1 + np.var(problem.t)) ** -0.5
        sizes = np.geomspace(1e-4, 1e4, 800)
        mass = np.cumsum(np.exp(self.priors.slope.log_density(sizes)) * sizes)
        low, high = np.interp([1e-5, 1 - 2e-5], mass / mass[-1], sizes)
        self.slope_range = (
            max(0.95 * low if low > 0.01 * high else 0.0, self.priors.slope.low),
            min(1.05 * high, self.priors.slope.high),
        )

    def _error(self, tau: Array) -> Array:
        """Return about the standard error of theta at each tau."""
        return np.sum(1 / (self.se**2 + tau[:, None] ** 2), axis=1) ** -0.5

    def _log_unselected(self, grid: Grid) -> Array:
        problem = self.problem
        points = np.column_stack([grid.theta.ravel(), grid.tau.repeat(grid.nodes)])
        total = np.zeros(len(points))
        for start in range(0, len(problem.studies), 256):
            part = slice(start, start + 256)
            values = np.empty((len(points), len(problem.observed[part]), 3))
            values[..., 0] = problem.observed[part]
            values[..., 1:] = points[:, None]
            total += log_marginal(problem.design[part], values)[..., 0].sum(axis=1)
        return total + grid.log_prior.ravel()

    def _first_grid(self) -> Grid:
        """Return a grid that fits the posterior without selection, with room for selection."""
        spread = np.hypot(np.std(self.estimate), prior_scales(self.problem)[2])
        unit = min(self.se.min(), 0.25 * spread)
        taus = np.append(0.0, np.geomspace(unit, 4 * spread, 12))
        weights = 1 / (self.se**2 + taus[:, None] ** 2)
        centres = weights @ self.estimate / weights.sum(axis=1)
        reach = 7 * self._error(taus)
        tau = self.priors.tau
        tau_range = (tau.low, min(tau.low + 4 * spread, tau.high)) if tau else (0.0, 1.0)
        grid = Grid(self.priors, unit, tau_range, taus, centres - reach, centres + reach, 10, 12)
        for _ in range(_MAX_PASSES):
            logs = self._log_unselected(grid).reshape(grid.theta.shape)
            mass = np.exp(logs - logs.max())
            grid, fits = grid.fitted(mass / mass.sum())
            if fits:
                break
        # Selection moves theta by up to about twice one study's spread, and widens tau.
        lowest = min(self.rows.min(initial=1.0), 0.3)
        shift = np.sqrt(-np.log(lowest) * len(self.se)) * self._error(grid.known_taus)
        sides = {way.side for way in self.ways if way.rule.slope}
        return replace(
            grid,
            lows=grid.lows - shift * (1.0 if 1 in sides else 0.2),
            highs=grid.highs + shift * (1.0 if -1 in sides else 0.2),
            tau_range=(
                0.7 * grid.tau_range[0] + 0.3 * tau_range[0],
                min(1.25 * grid.tau_range[1], tau.high if tau else 1.0),
            ),
            nodes=16,
        )

    def masses(self, grid: Grid, slope_count: int) -> Masses:
        """Return the mass in each cell."""
        base = self._log_unselected(grid)
        slopes, slope_weights = crowded_nodes(*self.slope_range, self.slope_unit, slope_count)
        log_slopes = np.log(slope_weights) + self.priors.slope.log_density(slopes)
        nodes = [share_nodes(_SMOOTH_SHARES if x.rule.slope else _STEP_SHARES) for x in self.ways]
        selected = self.rows < 1
        shares = [np.append(p, self.rows[selected]) for p, _ in nodes]
        tau = grid.tau.repeat(grid.nodes)
        found = gains(self.problem, self.ways, grid.theta.ravel(), tau, slopes, shares)
        within = []
        fixed = []
        for way, (p, weights), gain in zip(self.ways, nodes, found, strict=True):
            logs = gain + (base + np.log(way.share))[:, None, None]
            logs += log_slopes[:, None] if way.rule.slope else 0.0
            within.append(logs[..., : len(p)] + np.log((1 - NO_SELECTION) * weights))
            fixed.append(logs[..., len(p) :])
        base += np.log(NO_SELECTION)
        top = max([base.max(), *(x.max() for x in within)])
        within = [np.exp(x - top) for x in within]
        overall = np.array([np.exp(base - top), *(x.sum(axis=(1, 2)) for x in within)])
        rows = np.zeros((len(self.rows), *overall.shape))
        rows[~selected, 0] = np.exp(base - base.max())
        if selected.any():
            tops = np.max([x.max(axis=(0, 1)) for x in fixed], axis=0)
            rows[selected, 1:] = np.stack([np.exp(x - tops).sum(axis=1).T for x in fixed], axis=1)
        shape = len(overall), *grid.theta.shape
        return Masses(
            grid, slopes, overall.reshape(shape), within, rows.reshape(-1, *shape), self.leading
        )

    def _slopes_closed(self, masses: Masses) -> bool:
        """Widen the range of beta if its end has mass, and say whether it had none."""
        pairs = zip(self.ways, masses.within, strict=True)
        at_end = sum(x[:, -1].sum() for way, x in pairs if way.rule.slope) / masses.overall.sum()
        low, high = self.slope_range
        if at_end < 2e-4 or high >= self.priors.slope.high:
            return True
        self.slope_range = low, min(1.6 * high, self.priors.slope.high)
        return False

    def _fine(self, grid: Grid) -> Grid:
        width = np.ptp(np.arcsinh(np.array(grid.tau_range) / grid.tau_unit))
        errors = np.median((grid.highs - grid.lows) / self._error(grid.known_taus))
        # If every study is significant, a step rule's posterior ends at a wall.
        walled = any(self.problem.is_certain(x.side).all() for x in self.ways if not x.rule.slope)
        nodes = int(np.clip(1.1 * errors, 26, 96)) * (2 if walled else 1)
        lines = int(np.clip(13 + 1.5 * width + 0.1 * errors, 16, 32))
        return replace(grid, lines=lines, nodes=nodes if self.priors.tau else 4 * nodes)

    def solve(self) -> tuple[Masses, bool]:
        """Return the masses on a fine grid, and whether that grid holds all of the posterior."""
        grid = self._first_grid()
        for _ in range(_MAX_PASSES):
            masses = self.masses(grid, _SLOPES // 2)
            grid, fits = grid.fitted(masses.shares)
            if self._slopes_closed(masses) and fits:
                break
        for _ in range(4):
            masses = self.masses(self._fine(grid), _SLOPES)
            grid, fits = masses.grid.fitted(masses.shares)
            if self._slopes_closed(masses) and fits:
                return masses, not self._is_cut_off(masses)
        return masses, False

    def _is_cut_off(self, masses: Masses) -> bool:
        """Say whether there is mass where the kernels' reach ends."""
        if self.problem.is_normal:
            return False
        theta, tau = reach_of(self.problem)
        grid = masses.grid
        far = (grid.theta < 0.95 * theta[0]) | (grid.theta > 0.95 * theta[1])
        return bool(masses.shares[far | (grid.tau > 0.9 * tau[1])[:, None]].sum() > 1e-3)
