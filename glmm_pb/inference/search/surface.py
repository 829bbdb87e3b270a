"""The log-likelihood in the coordinates in which it is searched."""

import numpy as np

from glmm_pb.inference.evaluation import Evaluation, evaluate
from glmm_pb.inference.layout import COEFFICIENTS, SHAPE, TAU, THETA, P, Parameters, points_of
from glmm_pb.problem.families import empirical
from glmm_pb.problem.options import MAX_BETA
from glmm_pb.problem.pose import Problem, reach_of
from glmm_pb.support.arrays import Array, Mask


class Likelihood:
    """Points have the columns of `layout`, with asinh(beta / unit) for beta.

    beta's coordinate is linear near 0, and logarithmic where the likelihood levels off. tau stays
    as it is, because steep selection makes a ridge that is nearly straight in theta and tau.
    `focus` is the column that a profile holds.
    """

    def __init__(self, problem: Problem, side: int, focus: int | None = None) -> None:
        self.problem = problem
        self.side = side
        self.layout = Parameters.of(problem)
        self.focus = self.layout.means[0] if focus is None else focus
        estimate, se = empirical(problem.studies)
        self.typical_se = float(np.mean(se**-2) ** -0.5)
        self.beta_unit = float((1 + np.var(problem.t)) ** -0.5)
        self.is_lopsided = bool(np.sum(se**-2) ** 2 / np.sum(se**-4) < 0.6 * len(se))
        # Each study's mean is its row of this times a point.
        ones = np.ones(len(se))
        self.basis = points_of(theta=ones, tau=0, p=0, coefficients=problem.moderators.matrix)
        self.units = np.ones(self.layout.width)
        self.units[COEFFICIENTS] = problem.moderators.units
        # Rough values, from which the search starts.
        self.spread = float(np.std(estimate))
        self.rough = self._least_squares(estimate, se**2 + self.spread**2)
        self.rough_common = self._least_squares(estimate, se**2)
        self.centre = float(self.mean_effect(self.rough))
        self.pooled = float(self.mean_effect(self.rough_common))

        if problem.is_normal:
            # The edges only have to lie beyond any finite limit of an interval.
            max_tau = 1e8 * (self.spread + self.typical_se)
            theta = self.centre - 4 * max_tau, self.centre + 4 * max_tau
        else:
            theta, (_, max_tau) = reach_of(problem)
        beta = np.arcsinh(MAX_BETA / self.beta_unit)
        # No one coefficient may take a study's mean out of the kernels' reach.
        room = 0.1 * (theta[1] - theta[0]) / np.abs(problem.moderators.matrix).max(axis=0)
        middle = self.rough[COEFFICIENTS]
        if self.layout.coefficients:
            theta = self.centre - 0.1 * np.ptp(theta), self.centre + 0.1 * np.ptp(theta)
        self.low = points_of(
            theta=theta[0], tau=-max_tau, shape=-beta * (side <= 0), p=0, coefficients=middle - room
        )[0]
        self.high = points_of(
            theta=theta[1], tau=max_tau, shape=beta * (side >= 0), p=1, coefficients=middle + room
        )[0]

    def _least_squares(self, estimate: Array, variance: Array) -> Array:
        means = self.layout.means
        weighted = self.basis[:, means] / self.units[means] / np.sqrt(variance)[:, None]
        point = np.zeros(self.layout.width)
        point[means] = (
            np.linalg.lstsq(weighted, estimate / np.sqrt(variance))[0] / self.units[means]
        )
        point[P] = 1.0
        return point

    def mean_effect(self, points: Array) -> Array:
        """Return the mean effect of the average study."""
        return points @ self.basis.mean(axis=0)

    def shift(self, profiling: bool) -> Array:
        """Return the step that raises every study's mean by 1, as far as the focus allows."""
        step = np.zeros(self.layout.width)
        step[self.layout.means if THETA in self.layout.held else THETA] = 1.0
        step[self.focus] *= not profiling
        return step

    def free(self, profiling: bool, *others: int) -> list[int]:
        """Return the columns that climb: the effects', but for a focus that is held, and others."""
        return [k for k in (*self.layout.effects, *others) if not (profiling and k == self.focus)]

    def natural(self, points: Array) -> Array:
        """Return the points with beta itself."""
        points = points.copy()
        if self.problem.rule.slope:
            points[:, SHAPE] = self.beta_unit * np.sinh(points[:, SHAPE])
        return points

    def fold(self, points: Array) -> None:
        """Mirror a negative tau. A step may cross 0, which makes that no bound."""
        points[:, TAU] = np.abs(points[:, TAU])

    def evaluate(self, natural: Array) -> Evaluation:
        """Return the log-likelihood at points on the natural scale."""
        return evaluate(self.problem, natural)

    def __call__(self, points: Array) -> Array:
        """Return one row (loglik, its derivative in each coordinate) for each point."""
        values = self.evaluate(self.natural(points))
        values.derivatives[:, SHAPE] *= self.beta_unit * np.cosh(points[:, SHAPE])
        return values.table

    def scale(self, points: Array) -> Array:
        """Return the length of a large step. For the effects that is the spread of one study."""
        scale = np.ones((len(points), len(self.low)))
        effects = sorted({THETA, TAU, *self.layout.means})
        scale[:, effects] = np.hypot(self.typical_se, points[:, TAU, None]) / self.units[effects]
        return scale

    def at_end(self, value: float, sign: int) -> bool:
        """Say whether the focus can go no further down (-1) or up (1)."""
        return bool(value <= self.low[self.focus] if sign < 0 else value >= self.high[self.focus])

    def at_edge(self, points: Array) -> Mask:
        """Say which points ran to the edge of the search in the focus or in tau."""
        used = [self.focus, TAU]
        beyond = (points[:, used] <= self.low[used]) | (points[:, used] >= self.high[used])
        return np.asarray(beyond.any(axis=1))
