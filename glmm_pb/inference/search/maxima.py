"""The maximum at each p in one direction of selection, and the choice of that direction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from glmm_pb.inference.layout import SHAPE, THETA, P
from glmm_pb.inference.search.newton import Peaks
from glmm_pb.inference.search.peaks import (
    PRECISE,
    BetaSearch,
    EffectSearch,
    Search,
    best_of,
    climb_unadjusted,
    settled,
)
from glmm_pb.problem.options import SIDES
from glmm_pb.problem.pose import Problem, sides_of
from glmm_pb.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Maximum:
    """The best point at one p, in the surface's coordinates, and the other points seen there.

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


def search_of(problem: Problem, side: int, focus: int | None = None) -> Search:
    """Return the search that suits the problem's rule."""
    return (BetaSearch if problem.rule.slope else EffectSearch)(problem, side, focus)


def maximum_of(surface: Search, p: float, best: Peaks, rivals: Peaks) -> Maximum:
    """Return the record of one peak."""
    ends = surface.problem.ends
    found = bool(np.isfinite(best.values[0]))
    if found and not best.converged[0] and not surface.at_edge(best.points)[0]:
        best = settled(surface, best)
    (point,) = best.points
    finite = not surface.at_edge(best.points)[0]
    # As tau runs off, theta runs with it, unless the two ends balance.
    known = found and (finite or (p == 1 and ends.lowest == ends.highest))
    converged = found and (bool(best.converged[0]) or not finite)
    loglik = best.values[0] if found else np.nan
    return Maximum(p, point, point[THETA] if known else np.nan, loglik, converged, finite, rivals)


def improved(surface: Search, maximum: Maximum) -> Maximum:
    """Return the maximum, or the peak above it that one of its rivals leads to."""
    rivals = maximum.rivals
    if not np.max(rivals.values, initial=-np.inf) > maximum.loglik + 1e-5:
        return maximum
    start = rivals[[int(np.argmax(rivals.values))]]
    start.converged[:] = False
    both = surface.ascend(start.points, False, PRECISE) + start
    best = both[[int(both.values[1] > both.values[0] + 1e-5)]]
    old = replace(Peaks.at(maximum.point[None]), values=np.array([maximum.loglik]))
    return maximum_of(surface, maximum.p, best_of(surface, best, np.zeros(1, int)), rivals + old)


class Maximiser:
    """Finds maxima for one problem and direction."""

    def __init__(self, problem: Problem, direction: str | None = None) -> None:
        direction = (direction or problem.options.direction) if problem.rule.sided else "either"
        self.problem = problem
        self.surface = surface = search_of(problem, 0)
        ends = problem.ends
        if ends.runs_away:
            # A stand-in for a maximum that lies at infinity.
            far = np.sign(ends.highest - ends.lowest) * (25 + 5 * surface.spread)
            self._origin = self._peaks = Peaks.at(
                (surface.rough + far * surface.shift(False))[None]
            )
        else:
            self._peaks, jobs = climb_unadjusted(surface)
            self._origin = best_of(surface, self._peaks, jobs)
        above = (
            surface.mean_effect(self._origin.points[0]) - problem.null > 1e-6 * surface.typical_se
        )
        self.unadjusted_loglik = float(self._origin.values[0])
        # The side of the null on which the unadjusted estimate lies.
        self.finding = "positive" if above else "negative"
        self.direction = self._choose() if direction == "auto" else direction
        self.surface = search_of(problem, SIDES[self.direction])

    def _choose(self) -> str:
        if self.problem.has_null or self.problem.ends.runs_away or self.problem.exempt.all():
            return self.finding
        sides = (search_of(self.problem, side) for side in (-1, 1))
        negative, positive = (s.search(self._origin, np.array([0.5]))[0].values[0] for s in sides)
        return "positive" if positive > negative + 1e-7 else "negative"

    def _at_infinity(self, p: float) -> Maximum | None:
        """Return the maximum where the observed counts become certain, if selection allows that."""
        problem = self.problem
        point = self._origin.points[0].copy()
        point[P] = p
        if p < 1 and not problem.rule.slope:
            # If every study is then certain to be published, no omega gives a share below 1.
            sides = sides_of(problem, self.surface.side)
            if not (sides := [side for side in sides if not problem.is_certain(side).all()]):
                return None
            point[SHAPE] = sides[0]
        theta = np.inf if problem.ends.highest else -np.inf if problem.ends.lowest else np.nan
        return Maximum(p, point, theta, 0.0, True, False, self._origin[[]])

    def at(self, grid: Sequence[float]) -> list[Maximum]:
        """Return the maximum at each p."""
        runs_away = self.problem.ends.runs_away
        found = {p: x for p in grid if runs_away and (x := self._at_infinity(p))}
        if rest := [p for p in dict.fromkeys(grid) if p not in found]:
            origin = Peaks.at(self.surface.rough[None]) if runs_away else self._origin
            best, rivals = self.surface.search(origin[[0] * len(rest)], np.array(rest))
            for k, p in enumerate(rest):
                found[p] = maximum_of(
                    self.surface, p, best[[k]], rivals[k] if p < 1 else self._peaks
                )
        return [found[p] for p in grid]
