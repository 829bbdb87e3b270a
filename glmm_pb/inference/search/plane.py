"""The best maximum under a rule with no slope, where only the effects' parameters are free.

No omega exists where too many studies would be significant. If one study is not significant, the
likelihood falls to 0 at that edge, and it is enough to start inside. If all are, the maximum can
lie on the edge, and an augmented Lagrangian holds it there.
"""

from itertools import product

import numpy as np

from glmm_pb.inference.evaluation import Evaluation, evaluate
from glmm_pb.inference.layout import SHAPE, TAU, THETA, P
from glmm_pb.inference.search.base import PRECISE, Search, best_of
from glmm_pb.inference.search.newton import Peaks, climb
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.problem.pose import Problem, sides_of
from glmm_pb.support.arrays import Array, Index

# Starts are the best points of a grid, whose steps are in units of the studies' spread.
_TAUS = np.array([0.0, 0.15, 0.5, 1.0, 2.0, 5.0, 15.0])
_SHIFTS = np.array([0.0, 0.5, 1.5, 4.0])
# The omega that stands for the edge: inside it, but too close to change the likelihood.
EDGE = 1e-7
# The settings with which a penalised point ends.
_FLOOR, _STIFFNESS = -2, -1


class _Penalised(Likelihood):
    """The likelihood less a penalty where omega is under a floor."""

    def beyond(self, points: Array) -> Evaluation:
        return evaluate(self.problem, points[:, :_FLOOR], beyond=True)

    def __call__(self, points: Array) -> Array:
        values = self.beyond(points)
        short = np.maximum(points[:, _FLOOR] - values.anchor, 0.0)
        pull = points[:, _STIFFNESS] * short
        slopes = values.slopes + pull[:, None] * values.anchor_slopes
        return np.column_stack([values.value - 0.5 * pull * short, slopes])


class Plane(Search):
    """The search over the effects' parameters alone."""

    def __init__(self, problem: Problem, side: int, focus: int | None = None) -> None:
        super().__init__(problem, side, focus)
        self.sides = sides_of(problem, side)
        self.taus = _TAUS[:1] if TAU in self.layout.held else _TAUS

    def _climb(self, starts: Array, jobs: Index, free: list[int]) -> Peaks:
        # Starts on different sides must not merge.
        groups = 3 * jobs + starts[:, SHAPE].astype(np.intp)
        on_edge = np.array(
            [bool(free) and self.problem.is_certain(side).all() for side in (-1, 0, 1)]
        )
        on_edge = on_edge[starts[:, SHAPE].astype(np.intp) + 1]
        peaks = Peaks.at(starts)
        if not on_edge.all():
            peaks[~on_edge] = climb(self, starts[~on_edge], groups[~on_edge], free, PRECISE)
        if on_edge.any():
            peaks[on_edge] = self._climb_to_edge(starts[on_edge], free)
        return peaks

    def _climb_to_edge(self, starts: Array, free: list[int]) -> Peaks:
        surface = _Penalised(self.problem, 0)
        first = 30.0 * len(self.problem.studies) / starts[:, P] ** 2
        peaks = Peaks.at(np.column_stack([starts, np.full(len(starts), EDGE), first]), 2)
        rows = np.arange(len(starts))
        miss = np.full(len(starts), np.inf)
        for _ in range(25):
            # The first rounds only have to find the edge.
            tolerance = float(np.clip(np.min(miss[rows]) ** 2, PRECISE, 1e-4))
            peaks[rows] = climb(surface, peaks.points[rows], rows, free, tolerance, iterations=40)
            reached = surface.beyond(peaks.points[rows])
            floor = peaks.points[rows, _FLOOR]
            peaks.values[rows] = np.where(reached.anchor >= 0, reached.value, -np.inf)
            raised = np.maximum(floor - reached.anchor, 0.0)
            before = miss[rows]
            miss[rows] = np.abs(raised + EDGE - floor)
            # Where the miss shrinks slowly, a stiffer penalty takes over the same pull.
            growth = np.where(miss[rows] > 0.25 * before + EDGE, 30.0, 1.0)
            peaks.points[rows, _FLOOR] = EDGE + raised / growth
            peaks.points[rows, _STIFFNESS] *= growth
            # If even a very stiff one fails, no omega exists near this start.
            unsettled = (miss[rows] > 0.5 * EDGE) | (tolerance > PRECISE)
            rows = rows[unsettled & (peaks.points[rows, _STIFFNESS] < 1e5 * first[rows])]
            if not len(rows):
                break
        # The last steps gain less than the noise, so a floor that settled is the test.
        peaks.converged = miss <= 0.5 * EDGE
        peaks.points = peaks.points[:, :_FLOOR]
        return peaks

    def _grid(self, origins: Array, profiling: bool) -> Array:
        """Return points [side, level, tau, job, :]. Jobs that share the effects are together."""
        shift = self.shift(profiling)
        gap = self.problem.null - self.level(origins)
        moves = np.zeros((1, len(origins)))
        if shift.any():
            unit = np.sign(gap) * self.scale(origins)[:, THETA]
            # Towards the null and past it, where fewer studies are significant.
            past = gap + np.outer(_SHIFTS, unit)
            moves = np.vstack([moves, 0.3 * gap, 0.6 * gap, past, 2 * gap, -unit])
        grid = np.tile(origins, (len(self.sides), len(moves), len(self.taus), 1, 1))
        grid += moves[:, None, :, None] * shift
        means = self.layout.means
        grid[..., means] = np.clip(grid[..., means], self.low[means], self.high[means])
        away = (origins - self.rough)[:, self.focus] * self.units[self.focus] * profiling
        reach = np.hypot(np.hypot(self.spread, self.typical_se), away)
        grid[..., TAU] = np.minimum(np.outer(self.taus, reach), self.high[TAU])
        grid[..., SHAPE] = np.reshape(self.sides, (-1, 1, 1, 1))
        return grid

    def under_selection(self, origins: Peaks, profiling: bool) -> tuple[Peaks, list[Peaks]]:
        """Return the best maximum for each origin, and every peak that was found."""
        count, width = origins.points.shape
        grid = self._grid(origins.points, profiling).reshape(len(self.sides), -1, count, width)
        found = evaluate(self.problem, grid.reshape(-1, width), beyond=True)
        # Points with no omega rank last, and among them those nearest to the edge come first.
        values = np.where(found.anchor > 0, found.value, 1e12 * (found.anchor - 1))
        values = np.nan_to_num(values, nan=-1e300).reshape(grid.shape[:-1])
        # Modes differ in whether tau is small, and in the side of the null: start in each quarter.
        small = np.arange(grid.shape[1]) % len(self.taus) < 2
        quarter = 2 * (self.level(grid) > self.problem.null) + small[:, None]
        starts = []
        jobs = []
        for side, job in product(range(len(self.sides)), range(count)):
            order = np.argsort(-values[side, :, job], kind="stable")
            best = order[np.unique(quarter[side, order, job], return_index=True)[1]]
            best = best[values[side, best, job] >= values[side, order[0], job] - 40]
            starts.append(grid[side, best, job])
            jobs += [job] * len(best)
        owner = np.array(jobs)
        peaks = self._climb(np.vstack(starts), owner, self.free(profiling))
        return best_of(self, peaks, owner), [peaks[owner == k] for k in range(count)]

    def ascend(self, points: Array, profiling: bool, tolerance: float) -> Peaks:
        """Return the peak near each point, inside the edge."""
        if points[0, P] == 1:
            return super().ascend(points, profiling, tolerance)
        return self._climb(points, np.arange(len(points)), self.free(profiling))

    def follow(self, points: Array, tolerance: float) -> Peaks:
        """Return the best peak at each focus. A point's own tau may lie past the edge there."""
        if points[0, P] == 1:
            return super().follow(points, tolerance)
        return self.under_selection(Peaks.at(points), True)[0]
