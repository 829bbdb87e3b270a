"""The best maximum under a rule with no slope, where only theta and tau are free.

No omega exists where too many studies would be significant. If one study is not significant, the
likelihood falls to 0 at that edge, and it is enough to start inside. If all are, the maximum can
lie on the edge, and an augmented Lagrangian holds it there.
"""

from itertools import product

import numpy as np

from glmm_pb.inference.density import ANCHOR, evaluate
from glmm_pb.inference.likelihood.newton import Peaks, climb
from glmm_pb.inference.likelihood.search import PRECISE, Search, best_of, moving
from glmm_pb.inference.likelihood.surface import SHAPE, TAU, THETA, Likelihood, P
from glmm_pb.problem.pose import Problem, sides_of
from glmm_pb.problem.rules import is_significant
from glmm_pb.support.arrays import Array, Index

# Starts are the best points of a grid, whose steps are in units of the studies' spread.
_TAUS = np.array([0.0, 0.15, 0.5, 1.0, 2.0, 5.0, 15.0])
_SHIFTS = np.array([0.0, 0.5, 1.5, 4.0])
# The omega that stands for the edge: inside it, but too close to change the likelihood.
EDGE = 1e-7


class _Penalised(Likelihood):
    """The likelihood less a penalty where omega is low. A point ends in a floor and a stiffness."""

    def beyond(self, points: Array) -> Array:
        return evaluate(self.problem, points[:, :4], beyond=True)

    def __call__(self, points: Array) -> Array:
        out = self.beyond(points)
        short = np.maximum(points[:, 4] - out[:, ANCHOR], 0.0)
        pull = points[:, 5] * short
        out[:, 0] -= 0.5 * pull * short
        out[:, 1:3] += pull[:, None] * out[:, ANCHOR + 1 :]
        return out[:, :4]


class Plane(Search):
    """The search over theta and tau."""

    def __init__(self, problem: Problem, side: int) -> None:
        super().__init__(problem, side)
        self.sides = sides_of(problem, side)

    def _climb(self, starts: Array, jobs: Index, free: list[int]) -> Peaks:
        # Starts on different sides must not merge.
        groups = 3 * jobs + starts[:, SHAPE].astype(np.intp)
        edgy = np.array([is_significant(self.problem.t, side).all() for side in (-1, 0, 1)])
        edgy = edgy[starts[:, SHAPE].astype(np.intp) + 1]
        peaks = Peaks.at(starts)
        if not edgy.all():
            peaks[~edgy] = climb(self, starts[~edgy], groups[~edgy], free, PRECISE)
        if edgy.any():
            peaks[edgy] = self._climb_to_edge(starts[edgy], free)
        return peaks

    def _climb_to_edge(self, starts: Array, free: list[int]) -> Peaks:
        surface = _Penalised(self.problem, 0)
        first = 30.0 * len(self.problem.studies) / starts[:, P] ** 2
        peaks = Peaks.at(np.column_stack([starts, np.full(len(starts), EDGE), first]))
        rows = np.arange(len(starts))
        miss = np.full(len(starts), np.inf)
        for _ in range(25):
            # The first rounds only have to find the edge.
            tolerance = float(np.clip(np.min(miss[rows]) ** 2, PRECISE, 1e-4))
            peaks[rows] = climb(surface, peaks.points[rows], rows, free, tolerance, iterations=40)
            out = surface.beyond(peaks.points[rows])
            floor = peaks.points[rows, 4]
            peaks.values[rows] = np.where(out[:, ANCHOR] >= 0, out[:, 0], -np.inf)
            raised = np.maximum(floor - out[:, ANCHOR], 0.0)
            before = miss[rows]
            miss[rows] = np.abs(raised + EDGE - floor)
            # Where the miss shrinks slowly, a stiffer penalty takes over the same pull.
            growth = np.where(miss[rows] > 0.25 * before + EDGE, 30.0, 1.0)
            peaks.points[rows, 4] = EDGE + raised / growth
            peaks.points[rows, 5] *= growth
            # If even a very stiff one fails, no omega exists near this start.
            unsettled = (miss[rows] > 0.5 * EDGE) | (tolerance > PRECISE)
            if not len(rows := rows[unsettled & (peaks.points[rows, 5] < 1e5 * first[rows])]):
                break
        # The last steps gain less than the noise, so a floor that settled is the test.
        peaks.converged = miss <= 0.5 * EDGE
        peaks.points = peaks.points[:, :4]
        return peaks

    def _grid(self, origins: Array, hold_theta: bool) -> Array:
        """Return points [side, theta, tau, job, :]. Jobs that share theta and tau are together."""
        null = self.problem.null
        spread = np.hypot(self.spread, self.typical_se)
        theta = origins[None, :, THETA]
        if not hold_theta:
            gap = null - theta
            unit = self.scale(origins)[:, THETA]
            # Towards the null and past it, where fewer studies are significant.
            past = null + np.outer(_SHIFTS, np.sign(gap) * unit)
            theta = np.vstack(
                [
                    theta,
                    theta + 0.3 * gap,
                    theta + 0.6 * gap,
                    past,
                    null + gap,
                    theta - np.sign(gap) * unit,
                ]
            )
        grid = np.tile(origins, (len(self.sides), len(theta), len(_TAUS), 1, 1))
        grid[..., THETA] = np.clip(theta, self.low[THETA], self.high[THETA])[:, None]
        reach = np.hypot(spread, (origins[:, THETA] - self.centre) * hold_theta)
        grid[..., TAU] = np.minimum(np.outer(_TAUS, reach), self.high[TAU])
        grid[..., SHAPE] = np.reshape(self.sides, (-1, 1, 1, 1))
        return grid

    def under_selection(self, origins: Peaks, hold_theta: bool) -> tuple[Peaks, list[Peaks]]:
        """Return the best maximum for each origin, and every peak that was found."""
        grid = self._grid(origins.points, hold_theta)
        count = len(origins.values)
        out = evaluate(self.problem, grid.reshape(-1, 4), beyond=True)
        # Points with no omega rank last, and among them those nearest to the edge come first.
        values = np.where(out[:, ANCHOR] > 0, out[:, 0], 1e12 * (out[:, ANCHOR] - 1))
        values = np.nan_to_num(values, nan=-1e300).reshape(len(self.sides), -1, count)
        grid = grid.reshape(len(self.sides), -1, count, 4)
        # Modes differ in whether tau is small, and in the side of the null: start in each quarter.
        small = np.arange(grid.shape[1]) % len(_TAUS) < 2
        quarter = 2 * (grid[..., THETA] > self.problem.null) + small[:, None]
        starts = []
        jobs = []
        for side, job in product(range(len(self.sides)), range(count)):
            order = np.argsort(-values[side, :, job], kind="stable")
            best = order[np.unique(quarter[side, order, job], return_index=True)[1]]
            best = best[values[side, best, job] >= values[side, order[0], job] - 40]
            starts.append(grid[side, best, job])
            jobs += [job] * len(best)
        owner = np.array(jobs)
        peaks = self._climb(np.vstack(starts), owner, moving(hold_theta, TAU))
        return best_of(self, peaks, owner), [peaks[owner == k] for k in range(count)]

    def follow(self, points: Array, tolerance: float) -> Peaks:
        """Return the best peak at each theta. A point's own tau may lie past the edge there."""
        if points[0, P] == 1:
            return super().follow(points, tolerance)
        return self.under_selection(Peaks.at(points), True)[0]
