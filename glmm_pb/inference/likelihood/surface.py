"""The log-likelihood in the coordinates in which it is searched."""

import numpy as np
from numpy.typing import NDArray

from glmm_pb.inference.density import evaluate
from glmm_pb.problem.families import empirical
from glmm_pb.problem.options import MAX_BETA
from glmm_pb.problem.pose import Problem, reach_of
from glmm_pb.support.arrays import Array

THETA, TAU, SHAPE, P = range(4)


class Likelihood:
    """Points are (theta, tau, asinh(beta / unit), p), or in a rule with no slope (.., side, p).

    beta's coordinate is linear near 0, and logarithmic where the likelihood levels off. tau stays
    as it is, because steep selection makes a ridge that is nearly straight in theta and tau.
    """

    def __init__(self, problem: Problem, side: int) -> None:
        self.problem = problem
        self.side = side
        estimate, se = empirical(problem.studies)
        self.typical_se = float(np.mean(se**-2) ** -0.5)
        self.beta_unit = float((1 + np.var(problem.t)) ** -0.5)
        # Rough values, from which the search starts.
        self.spread = float(np.std(estimate))
        self.centre = float(np.average(estimate, weights=1 / (se**2 + self.spread**2)))
        self.pooled = float(np.average(estimate, weights=se**-2))
        self.is_lopsided = bool(np.sum(se**-2) ** 2 / np.sum(se**-4) < 0.6 * len(se))

        if problem.is_normal:
            # The edges only have to lie beyond any finite limit of an interval.
            max_tau = 1e8 * (self.spread + self.typical_se)
            theta = self.centre - 4 * max_tau, self.centre + 4 * max_tau
        else:
            theta, (_, max_tau) = reach_of(problem)
        beta = np.arcsinh(MAX_BETA / self.beta_unit)
        self.low = np.array([theta[0], -max_tau, -beta * (side <= 0)])
        self.high = np.array([theta[1], max_tau, beta * (side >= 0)])

    def natural(self, points: Array) -> Array:
        """Return rows (theta, tau, shape, p)."""
        points = points.copy()
        if self.problem.rule.slope:
            points[:, SHAPE] = self.beta_unit * np.sinh(points[:, SHAPE])
        return points

    def fold(self, points: Array) -> None:
        """Mirror a negative tau. A step may cross 0, which makes that no bound."""
        points[:, TAU] = np.abs(points[:, TAU])

    def evaluate(self, natural: Array) -> Array:
        """Return rows (loglik, its three slopes, ...) for rows on the natural scale."""
        return evaluate(self.problem, natural)

    def __call__(self, points: Array) -> Array:
        """Return one row (loglik, its slope in each coordinate) for each point."""
        out = self.evaluate(self.natural(points))[:, :4]
        out[:, 1 + SHAPE] *= self.beta_unit * np.cosh(points[:, SHAPE])
        return out

    def scale(self, points: Array) -> Array:
        """Return the length of a large step. For theta and tau that is the spread of one study."""
        scale = np.ones((len(points), len(self.low)))
        scale[:, :SHAPE] = np.hypot(self.typical_se, points[:, TAU, None])
        return scale

    def at_end(self, theta: float, sign: int) -> bool:
        """Say whether theta can go no further down (-1) or up (1)."""
        return bool(theta <= self.low[THETA] if sign < 0 else theta >= self.high[THETA])

    def at_edge(self, points: Array) -> NDArray[np.bool_]:
        """Say which points ran to the edge of the search in theta or tau."""
        beyond = (points[:, :SHAPE] <= self.low[:SHAPE]) | (points[:, :SHAPE] >= self.high[:SHAPE])
        return beyond[:, THETA] | beyond[:, TAU]
