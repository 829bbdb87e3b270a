"""The posterior of theta without sampling, from the model that NUTS would sample.

Lines of theta stand on a grid in asinh(tau) and asinh(beta), which crowds them towards 0. The grid
spreads to wherever there is mass, so its edges carry none. Its step is halved until leaving out
every other line would change no quantile.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from glmm_pb.inference.bayes.lines import NEGLIGIBLE_MASS, Lines
from glmm_pb.inference.density import evaluate
from glmm_pb.inference.layout import TAU, THETA
from glmm_pb.inference.likelihood.maxima import Maximiser
from glmm_pb.problem.families import empirical
from glmm_pb.problem.options import SIDES
from glmm_pb.problem.pose import sides_of
from glmm_pb.problem.prior_scales import BETA_SD, prior_scales
from glmm_pb.problem.records import Estimate
from glmm_pb.support.arrays import Array

# The first step in each direction, in units of the finest one.
_FIRST = 64
_STEP = 0.6
# Every other line may move a quantile by this share of the interval. The full grid errs far less.
_TOLERANCE = 0.008
# Gregory's correction of the trapezoid rule, for a density that starts at beta = 0.
_END_WEIGHTS = np.array([3 / 8, 7 / 6, 23 / 24, 1.0])

_MAX_LINES = 4000

Place = tuple[int, int]


def _cumulative(start: Array, width: Array, mass: Array) -> tuple[Array, Array]:
    """Return the knots of the distribution function of cells that may overlap."""
    kept = mass > 1e-12 * mass.max()
    density = (mass / width)[kept]
    width = width[kept]
    start = start[kept]
    knots = np.concatenate([start, start + width])
    order = np.argsort(knots)
    heights = np.maximum(np.cumsum(np.concatenate([density, -density])[order]), 0.0)
    total = np.append(0.0, np.cumsum(heights[:-1] * np.diff(knots[order])))
    return knots[order], total / total[-1]


class _Grid:
    """The lines of one posterior. A place is whole numbers of finest steps in tau and the shape."""

    def __init__(self, fit: Estimate, maximiser: Maximiser) -> None:
        problem = fit.problem
        self.surface = maximiser.surface
        self.side = SIDES[fit.direction]
        self.sloped = fit.p < 1 and problem.rule.slope is not None
        self.variances = empirical(problem.studies)[1] ** 2
        self.tau_scale = prior_scales(problem)[2]
        self.tau_unit = min(self.surface.typical_se, 0.5 * self.tau_scale)
        self.beta_unit = 0.3 * self.surface.beta_unit * fit.p**0.5
        self.lines = Lines(
            lambda x: (
                evaluate(
                    problem, np.column_stack([x, np.full(len(x), fit.p)]), prior_side=self.side
                ).table
            )
        )
        self.places: dict[Place, int] = {}
        self.steps = [_FIRST, _FIRST]
        # The last four guard against a rough grid that gives the right limits by chance.
        tail = 0.5 - fit.level / 2
        self.shares = np.array([0.5, tail, 1 - tail, 0.04, 0.96, 0.07, 0.93])

        def upto(ratio: float) -> range:
            return range(0, int(np.arcsinh(ratio) / _STEP + 2) * _FIRST, _FIRST)

        self.common = problem.options.common
        taus = range(1) if self.common else upto(2 * self.tau_scale / self.tau_unit)
        if self.sloped:
            sizes = upto(2 * BETA_SD / self.beta_unit)
            shapes = {sign * k for k in sizes for sign in ([self.side] if self.side else [-1, 1])}
        else:
            shapes = set(sides_of(problem, self.side) if fit.p < 1 else [0])
        centres = [x for x in (self.surface.centre, fit.theta) if np.isfinite(x)]
        if fit.p < 1 and not self.sloped:
            # A step rule can have a mode at the null, or across it.
            centres += [problem.null, 2 * problem.null - centres[-1]][: 2 - problem.rule.sided]
        self._add(dict.fromkeys(product(taus, sorted(shapes)), (min(centres), max(centres))))

    def _add(self, spans: Mapping[Place, Any]) -> None:
        u, v = np.array(list(spans), dtype=float).T
        tau = self.tau_unit * np.sinh(u * _STEP / _FIRST)
        shape = v
        jacobian = np.cosh(u * _STEP / _FIRST)
        if self.sloped:
            shape = self.beta_unit * np.sinh(v * _STEP / _FIRST)
            jacobian = jacobian * np.cosh(v * _STEP / _FIRST)
        step = 2.5 * np.sum(1 / (self.variances + tau[:, None] ** 2), axis=1) ** -0.5
        self.places |= {place: len(self.places) + k for k, place in enumerate(spans)}
        self.lines.add(
            np.column_stack([tau, shape, step, np.log(jacobian)]), np.array(list(spans.values()))
        )

    def spread(self) -> None:
        """Add lines beside every line that has mass, until there are none to add."""
        while True:
            line, start, width, mass = self.lines.cells()
            total = np.bincount(line, mass, len(self.places)) + 1e-300
            mean = np.bincount(line, mass * start, len(total)) / total
            sd = np.sqrt(
                np.bincount(line, mass * ((start - mean[line]) ** 2 + width**2), len(total)) / total
            )
            heavy = total > max(np.exp(-NEGLIGIBLE_MASS) * total.sum(), 1e-299)
            moves = [(sign * self.steps[0], 0) for sign in (-1, 1) if not self.common]
            moves += [(0, sign * self.steps[1]) for sign in (-1, 1) if self.sloped]
            new = {}
            for (u, v), k in self.places.items():
                for du, dv in moves if heavy[k] else ():
                    place = u + du, v + dv
                    if place not in self.places and place[0] >= 0 and place[1] * self.side >= 0:
                        new[place] = mean[k] - 3 * sd[k], mean[k] + 3 * sd[k]
            if not new:
                return
            self._add(new)

    def distribution(self, steps: Sequence[int]) -> tuple[Array, Array]:
        """Return theta's distribution function, from the lines on a grid of these steps."""
        u, v = np.array(list(self.places)).T
        # The density is even in tau, for which the trapezoid rule needs no correction.
        weight = (u % steps[0] == 0) * np.where(u == 0, 0.5, 1.0)
        if self.sloped:
            ends = _END_WEIGHTS[np.minimum(np.abs(v) // steps[1], 3)] if self.side else 1.0
            weight *= (v % steps[1] == 0) * ends
        line, start, width, mass = self.lines.cells()
        return _cumulative(start, width, mass * weight[line] + 1e-300)

    def quantiles(self, steps: Sequence[int]) -> Array:
        """Return the median, the two limits and the other quantiles."""
        knots, shares = self.distribution(steps)
        return np.interp(self.shares, shares, knots)

    def refine(self) -> bool:
        """Halve the steps until the quantiles settle, and say whether they did."""
        while True:
            self.spread()
            found = self.quantiles(self.steps)
            halves = [2 * self.steps[0], self.steps[1]], [self.steps[0], 2 * self.steps[1]]
            errors = [
                np.abs(self.quantiles(x) - found).max() / (found[2] - found[1]) for x in halves
            ]
            if not (rough := [axis for axis in (0, 1) if errors[axis] > _TOLERANCE]):
                return True
            if min(self.steps[axis] for axis in rough) == 1 or len(self.places) > _MAX_LINES:
                return False
            for axis in rough:
                self.steps[axis] //= 2

    @property
    def is_cut_off(self) -> bool:
        """Whether the posterior has mass at the edge of the kernels' domain."""
        line, start, _, mass = self.lines.cells()
        low = self.surface.low
        high = self.surface.high
        far = (
            (self.lines.lines[line, 0] > 0.5 * high[TAU])
            | (start < 0.9 * low[THETA] + 0.1 * high[THETA])
            | (start > 0.1 * low[THETA] + 0.9 * high[THETA])
        )
        return bool(mass[far].sum() > 1e-4 * mass.sum())


def with_posterior(fit: Estimate, maximiser: Maximiser) -> Estimate:
    """Return the fit with the posterior median of theta, its interval and `prob_other_side`."""
    if "no_omega" in fit.flags:
        return fit
    grid = _Grid(fit, maximiser)
    if not np.isfinite(grid.lines.nodes[:, 1]).any():
        return replace(fit, flags=(*fit.flags, "posterior_inexact"))
    sound = grid.refine() and grid.lines.settled and not grid.is_cut_off
    median, lower, upper = grid.quantiles(grid.steps)[:3].tolist()
    below = float(np.interp(fit.null, *grid.distribution(grid.steps)))
    return replace(
        fit,
        posterior_median=median,
        posterior_lower=lower,
        posterior_upper=upper,
        prob_other_side=below if maximiser.finding == "positive" else 1 - below,
        flags=fit.flags + ("posterior_inexact",) * (not sound),
    )
