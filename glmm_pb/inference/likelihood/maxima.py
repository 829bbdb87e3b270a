"""The maximum at each p in one direction of selection, and the choice of that direction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glmm_pb.inference.likelihood.ladder import Ladder
from glmm_pb.inference.likelihood.newton import Peaks
from glmm_pb.inference.likelihood.plane import Plane
from glmm_pb.inference.likelihood.search import Search, search_unadjusted
from glmm_pb.inference.likelihood.surface import THETA, Likelihood
from glmm_pb.problem.options import SIDES
from glmm_pb.problem.pose import Problem, edge_outcomes
from glmm_pb.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Maximum:
    """The best point at one p, in the surface's coordinates, and the other peaks seen there.

    If there is no finite maximum, `point` is a stand-in on the way to it, and `theta` is the limit:
    infinite, or NaN if the data do not determine one.
    """

    p: float
    point: Array
    theta: float
    loglik: float
    converged: bool
    finite: bool
    rivals: Peaks


def _runaway(surface: Likelihood) -> Peaks | None:
    """Return a stand-in for the maximum if every count is at the same end of its range."""
    lowest, between, highest = edge_outcomes(surface.problem)
    if between or (lowest and highest):
        return None
    theta = surface.centre + np.sign(highest - lowest) * (25 + 5 * surface.spread)
    point = np.array([[theta, 0.0, 0.0, 1.0]])
    return Peaks.at(point)


def search_of(problem: Problem, side: int) -> Search:
    """Return the search that suits the problem's rule."""
    return (Ladder if problem.rule.slope else Plane)(problem, side)


class Maximiser:
    """Finds maxima for one problem and direction."""

    def __init__(self, problem: Problem, direction: str | None = None) -> None:
        direction = (direction or problem.options.direction) if problem.rule.sided else "either"
        self.problem = problem
        self.surface = search_of(problem, 0)
        runaway = _runaway(self.surface)
        self._runs_away = runaway is not None
        self._origin = runaway or search_unadjusted(self.surface)
        above = self._origin.points[0, THETA] - problem.null > 1e-6 * self.surface.typical_se
        self.unadjusted_loglik = float(self._origin.values[0])
        # The side of the null on which the unadjusted estimate lies.
        self.finding = "positive" if above else "negative"
        self.direction = self._choose() if direction == "auto" else direction
        self.surface = search_of(problem, SIDES[self.direction])

    def _choose(self) -> str:
        if self.problem.has_null or self._runs_away:
            return self.finding
        sides = (search_of(self.problem, side) for side in (-1, 1))
        negative, positive = (s.search(self._origin, np.array([0.5]))[0].values[0] for s in sides)
        return "positive" if positive > negative + 1e-7 else "negative"

    def at(self, grid: Sequence[float]) -> list[Maximum]:
        """Return the maximum at each p."""
        lowest, _, highest = edge_outcomes(self.problem)
        if self._runs_away:
            # The observed counts become certain, so the likelihood tends to 1 whatever p is.
            theta = np.inf if highest else -np.inf if lowest else np.nan
            stand_in = self._origin.points[0, :3]
            return [
                Maximum(p, np.append(stand_in, p), theta, 0.0, True, False, self._origin[[]])
                for p in grid
            ]
        best, rivals = self.surface.search(self._origin[[0] * len(grid)], np.array(grid))
        maxima = []
        for k, p in enumerate(grid):
            point = best.points[k]
            found = bool(np.isfinite(best.values[k]))
            finite = not self.surface.at_edge(point[None])[0]
            # As tau runs off, theta runs with it, unless the two ends balance.
            known = found and (finite or (p == 1 and lowest == highest))
            theta = point[THETA] if known else np.nan
            loglik = best.values[k] if found else np.nan
            converged = found and (bool(best.converged[k]) or not finite)
            maxima.append(Maximum(p, point, theta, loglik, converged, finite, rivals[k]))
        return maxima
