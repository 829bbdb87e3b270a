"""What every search shares: the maximum without selection, and the choice among peaks."""

import numpy as np

from glmm_pb.inference.likelihood.newton import Peaks, climb
from glmm_pb.inference.likelihood.surface import SHAPE, TAU, THETA, Likelihood, P
from glmm_pb.problem.pose import edge_outcomes
from glmm_pb.support.arrays import Array, Index

PRECISE = 1e-9
# Within this of the best, a maximum on a bound is preferred, since the likelihood is flat there.
_TIE = 1e-7


def best_of(surface: Likelihood, peaks: Peaks, jobs: Index) -> Peaks:
    """Return the highest peak of each job."""
    points = peaks.points
    points[points[:, TAU] < 1e-4 * surface.typical_se, TAU] = 0.0
    on_bound = np.isin(points[:, SHAPE], [surface.low[SHAPE], surface.high[SHAPE]])
    merit = peaks.values + _TIE * (1.0 * on_bound + (points[:, SHAPE] == 0) + (points[:, TAU] == 0))
    order = np.lexsort((-merit, jobs))
    return peaks[order[np.unique(jobs[order], return_index=True)[1]]]


def moving(hold_theta: bool, *others: int) -> list[int]:
    """Return the coordinates that climb."""
    return [*others] if hold_theta else [THETA, *others]


def search_unadjusted(surface: Likelihood, theta: Array | None = None) -> Peaks:
    """Return the best maximum at p = 1, or the best one at each given theta."""
    centres = np.array([surface.centre]) if theta is None else theta
    wide = np.hypot(surface.spread, centres - surface.centre) + 0.5 * surface.typical_se
    taus = np.outer(wide, [0.0, 0.3, 1.2])
    if edge_outcomes(surface.problem)[1] == 0:
        # With every count at an end of its range, the likelihood may rise for ever with tau.
        taus = np.column_stack([taus, np.full(len(taus), surface.high[TAU])])
    jobs = np.repeat(np.arange(len(centres)), taus.shape[1])
    starts = np.column_stack([centres[jobs], taus.ravel(), np.zeros(len(jobs)), np.ones(len(jobs))])
    if theta is None:
        starts[0, THETA] = surface.pooled
    peaks = climb(surface, starts, jobs, moving(theta is not None, TAU), PRECISE)
    return best_of(surface, peaks, jobs)


class Search(Likelihood):
    """A likelihood that knows how to find its own maxima. Each kind of rule has a subclass."""

    def search(
        self, origins: Peaks, p: Array, *, hold_theta: bool = False
    ) -> tuple[Peaks, list[Peaks]]:
        """Return the best maximum at each p, and for each the other points at which climbs ended.

        `origins` holds, for each p, the maximum without selection.
        """
        best = origins[np.arange(len(p))]
        rivals = [origins[[k]] for k in range(len(p))]
        best.points[:, P] = p
        if len(rows := np.flatnonzero(p < 1)):
            best[rows], others = self.under_selection(best[rows], hold_theta)
            for row, peaks in zip(rows, others, strict=True):
                rivals[row] = peaks
        return best, rivals

    def search_at(self, theta: Array, p: Array) -> Peaks:
        """Return the profile likelihood: the best maximum at each pair of theta and p."""
        distinct, places = np.unique(theta, return_inverse=True)
        return self.search(search_unadjusted(self, distinct)[places], p, hold_theta=True)[0]

    def under_selection(self, origins: Peaks, hold_theta: bool) -> tuple[Peaks, list[Peaks]]:
        """Do `search` for origins whose p is set, and below 1."""
        raise NotImplementedError

    def follow(self, points: Array, tolerance: float) -> Peaks:
        """Return the peak near each point, with its theta held. Either every p is 1 or none is."""
        free = [TAU, SHAPE] if points[0, P] < 1 else [TAU]
        return climb(self, points, np.arange(len(points)), free, tolerance)
