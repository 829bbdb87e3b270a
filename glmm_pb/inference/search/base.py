"""What every search shares: the maximum without selection, and the choice among peaks."""

import numpy as np
import scipy  # Its slower parts load on first use.

from glmm_pb.inference.layout import SHAPE, TAU, P
from glmm_pb.inference.search.newton import Peaks, climb
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.support.arrays import Array, Index
from glmm_pb.support.text import only_if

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


def settled(surface: Likelihood, peak: Peaks) -> Peaks:
    """Return the top of a peak on which Newton's steps stalled, found without using slopes.

    Steep selection among a few tiny studies gives the likelihood a crease, where no quadratic fits.
    """
    (start,) = peak.points
    selects = start[P] < 1 and surface.problem.rule.slope
    free = surface.free(False, SHAPE) if selects else surface.free(False)
    unit = surface.scale(peak.points)[0, free]
    low = surface.low[free]
    high = surface.high[free]

    def point_at(step: Array) -> Array:
        points = start[None].copy()
        points[0, free] = np.clip(start[free] + step * unit, low, high)
        surface.fold(points)
        return points

    def depth(step: Array) -> float:
        value = surface(point_at(step))[0, 0]
        return -value if np.isfinite(value) else np.inf

    inwards = np.where(start[free] > (low + high) / 2, -0.05, 0.05)
    simplex = np.vstack([np.zeros(len(free)), np.diag(inwards)])
    # Only the value has to settle, since the slope of selection may lie on a plateau.
    options = {"initial_simplex": simplex, "fatol": 10 * PRECISE, "xatol": np.inf}
    found = scipy.optimize.minimize(depth, simplex[0], method="Nelder-Mead", options=options)
    points = point_at(found.x)
    out = surface(points)
    top = Peaks(points, out[:, 0], out[:, 1:], np.array([found.success]))
    return best_of(surface, top, np.zeros(1, dtype=int))


def climb_unadjusted(surface: Likelihood, held: Array | None = None) -> tuple[Peaks, Index]:
    """Return every peak at p = 1, or those at each given value of the focus, and whose each is."""
    centres = np.tile(surface.rough, (1 if held is None else len(held), 1))
    focus = surface.focus
    if held is not None:
        centres[:, focus] = held
    away = (centres[:, focus] - surface.rough[focus]) * surface.units[focus]
    wide = np.hypot(surface.spread, away) + 0.5 * surface.typical_se
    taus = np.outer(wide, [0.0, 0.3, 1.2])
    if TAU in surface.layout.held:
        taus = taus[:, :1]
    elif surface.problem.ends.between == 0:
        # With every count at an end of its range, the likelihood may rise for ever with tau.
        taus = np.column_stack([taus, np.full(len(taus), surface.high[TAU])])
    jobs = np.repeat(np.arange(len(centres)), taus.shape[1])
    starts = centres[jobs]
    starts[:, TAU] = taus.ravel()
    if held is None:
        starts[0] = surface.rough_common
    return climb(surface, starts, jobs, surface.free(held is not None), PRECISE), jobs


def search_unadjusted(surface: Likelihood, held: Array | None = None) -> Peaks:
    """Return the best maximum at p = 1, or the best one at each given value of the focus."""
    return best_of(surface, *climb_unadjusted(surface, held))


class Search(Likelihood):
    """A likelihood that knows how to find its own maxima. Each kind of rule has a subclass."""

    def search(
        self, origins: Peaks, p: Array, *, profiling: bool = False
    ) -> tuple[Peaks, list[Peaks]]:
        """Return the best maximum at each p, and for each the other points at which climbs ended.

        `origins` holds, for each p, the maximum without selection.
        """
        best = origins[np.arange(len(p))]
        rivals = [origins[[k]] for k in range(len(p))]
        best.points[:, P] = p
        if len(rows := np.flatnonzero(p < 1)):
            best[rows], others = self.under_selection(best[rows], profiling)
            for row, peaks in zip(rows, others, strict=True):
                rivals[row] = peaks
        return best, rivals

    def search_at(self, held: Array, p: Array) -> Peaks:
        """Return the profile likelihood: the best maximum at each pair of the focus and p."""
        distinct, places = np.unique(held, return_inverse=True)
        return self.search(search_unadjusted(self, distinct)[places], p, profiling=True)[0]

    def under_selection(self, origins: Peaks, profiling: bool) -> tuple[Peaks, list[Peaks]]:
        """Do `search` for origins whose p is set, and below 1."""
        raise NotImplementedError

    def ascend(self, points: Array, profiling: bool, tolerance: float) -> Peaks:
        """Return the peak near each point. Either every p is 1 or none is."""
        free = self.free(profiling, *only_if(points[0, P] < 1, [SHAPE]))
        return climb(self, points, np.arange(len(points)), free, tolerance)

    def follow(self, points: Array, tolerance: float) -> Peaks:
        """Return the peak that continues each point's, with its focus held."""
        return self.ascend(points, True, tolerance)
