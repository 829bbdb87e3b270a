"""The log-likelihood in the coordinates in which it is searched."""

import numpy as np

from glmm_pb import design as d
from glmm_pb.design import Array
from glmm_pb.families import empirical
from glmm_pb.inference.density import evaluate
from glmm_pb.problem import MAX_BETA, Problem

THETA, TAU, BETA, P = range(4)


class Likelihood:
    """Points are (theta, asinh(tau / unit), asinh(beta / unit), p).

    Each coordinate is linear near 0, which is an ordinary answer, and logarithmic far from it,
    where the likelihood levels off. tau's may be negative, so that 0 is no bound.
    """

    def __init__(self, problem: Problem, side: int) -> None:
        self.problem, self.side = problem, side
        estimate, se = empirical(problem.studies)
        tau_unit = float(np.mean(se**-2) ** -0.5)
        beta_unit = float((1 + np.var((estimate - problem.null) / se)) ** -0.5)
        self.units = np.array([tau_unit, beta_unit])
        # Rough values, from which the search starts.
        self.spread = float(np.std(estimate))
        self.centre = float(np.average(estimate, weights=1 / (se**2 + self.spread**2)))

        if problem.is_normal:
            # The edges only have to lie beyond any finite limit of an interval.
            max_tau = 1e8 * (self.spread + tau_unit)
            theta = self.centre - 4 * max_tau, self.centre + 4 * max_tau
        else:
            max_tau, offset = 0.98 * d.MAX_TAU, problem.design[:, d.OFFSET]
            theta = -0.98 * d.MAX_THETA - offset.min(), 0.98 * d.MAX_THETA - offset.max()
        tau, beta = np.arcsinh(np.array([max_tau, MAX_BETA]) / self.units)
        self.low = np.array([theta[0], -tau, -beta * (side <= 0)])
        self.high = np.array([theta[1], tau, beta * (side >= 0)])

    def natural(self, points: Array) -> Array:
        """Return rows (theta, tau, beta, p)."""
        points = points.copy()
        points[:, TAU:P] = self.units * np.sinh(points[:, TAU:P])
        return points

    def tau_coordinate(self, tau: Array | float) -> Array:
        """Return the coordinate of a value of tau."""
        return np.arcsinh(tau / self.units[0])

    def evaluate(self, natural: Array) -> Array:
        """Return rows (loglik, its three slopes, ...) for rows on the natural scale."""
        return evaluate(self.problem, natural)

    def __call__(self, points: Array) -> Array:
        """Return one row (loglik, its slope in each coordinate) for each point."""
        out = self.evaluate(self.natural(points))[:, :4]
        out[:, 2:] *= self.units * np.cosh(points[:, TAU:P])
        return out

    def scale(self, points: Array) -> Array:
        """Return the length of a large step. For theta that is the spread of one study."""
        scale = np.ones((len(points), 3))
        scale[:, THETA] = self.units[0] * np.cosh(points[:, TAU])
        return scale

    def at_edge(self, points: Array) -> Array:
        """Say which points ran to the edge of the search in theta or tau."""
        return ((points[:, :BETA] <= self.low[:BETA]) | (points[:, :BETA] >= self.high[:BETA])).any(1)
