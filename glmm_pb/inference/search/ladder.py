"""The best maximum under a rule with a slope, beta, whose likelihood has several.

Modes differ in beta, and in whether tau is 0. So beta is first held on each rung of a ladder while
theta and tau climb from a low and a high tau. The slope in beta then says which rungs could lie
next to the best maximum, and from those all three parameters climb. The starts for one p do not
depend on any other p.
"""

import numpy as np
from scipy.special import ndtri

from glmm_pb.inference.layout import SHAPE, TAU, THETA, P
from glmm_pb.inference.search.base import PRECISE, Search, best_of
from glmm_pb.inference.search.newton import Peaks, climb
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.support.arrays import Array, Mask

_ROUGH = 2e-3
_RUNG = 0.65
# Past this rung, selection is nearly a step across the studies' t, and the rungs can be far apart.
_STEEP = 4.5
# A point this far below another, in log-likelihood, is no rival to it.
_FAR = 12.0


def _ladder(surface: Likelihood) -> Array:
    top = max(surface.high[SHAPE], -surface.low[SHAPE])
    close = min(top, _STEEP)
    rungs = np.linspace(0.0, close, int(np.ceil(close / _RUNG)) + 1)
    rungs = np.append(
        rungs, np.linspace(close, top, int(np.ceil((top - close) / (3 * _RUNG))) + 1)[1:]
    )
    return surface.side * rungs if surface.side else np.concatenate([-rungs[:0:-1], rungs])


def _starts(surface: Likelihood, origins: Array, rungs: Array, profiling: bool) -> Array:
    """Return starts [job, rung, tau low or high, :], given the maxima without selection."""
    spread = surface.scale(origins)[:, THETA]
    starts = np.tile(origins[:, None, None], (1, len(rungs), 2, 1))
    starts[..., SHAPE] = rungs[:, None]
    starts[:, :, 0, TAU] = 0.0
    starts[:, :, 1, TAU] += 0.5 * spread[:, None]
    # Selection on a normal outcome moves its mean by up to this much.
    p = origins[:, P]
    bias = spread * np.exp(-0.5 * ndtri(p) ** 2) / np.sqrt(2 * np.pi) / p
    moves = np.outer(bias, np.tanh(rungs))[..., None] * [0.5, 1.0]
    starts -= moves[..., None] * surface.shift(profiling)
    # At beta = 0 the answer is known.
    starts[:, rungs == 0] = origins[:, None, None]
    return starts[:, :, :1] if TAU in surface.layout.held else starts


def _needs_tau(surface: Likelihood, origins: Peaks, profiling: bool) -> Mask:
    """Say for which origins no point with tau = 0 can be a rival, whatever its beta.

    By Jensen's inequality, selection adds at most -log p for each study to the log-likelihood.
    """
    hopeless = origins.points[:, TAU] > surface.typical_se
    if hopeless.any():
        starts = origins.points[hopeless]
        most = -len(surface.problem.studies) * np.log(starts[:, P])
        free = [k for k in surface.free(profiling) if k != TAU]
        starts[:, free] = surface.rough_common[free]
        starts[:, [TAU, P]] = 0.0, 1.0
        flat = climb(surface, starts, np.arange(len(starts)), free, _ROUGH)
        hopeless[hopeless] = flat.converged & (flat.values + most < origins.values[hopeless] - _FAR)
    return hopeless


class Ladder(Search):
    """The search over theta, tau and a slope."""

    def under_selection(self, origins: Peaks, profiling: bool) -> tuple[Peaks, list[Peaks]]:
        """Return the best maximum for each origin, and the peak on each rung."""
        rungs = _ladder(self)
        starts = _starts(self, origins.points, rungs, profiling)
        wasted = (starts[..., TAU] == 0) & _needs_tau(self, origins, profiling)[:, None, None]
        job, rung, _ = np.nonzero(~wasted)
        groups = job * len(rungs) + rung
        starts = starts[~wasted]
        floors = origins.values[job] - _FAR - len(self.problem.studies) / 4
        flat = np.flatnonzero((starts[:, TAU] == 0) & (starts[:, SHAPE] != 0))
        if self.is_lopsided and not profiling and len(flat):
            # A few large studies make a narrow mode at tau = 0, which a start must reach before tau
            # is set free.
            means = self.layout.means
            starts[flat[:, None], means] = self.rough_common[means]
            starts[flat] = climb(self, starts[flat], flat, means, 10 * _ROUGH).points
        held = climb(self, starts, groups, self.free(profiling), _ROUGH, floors=floors)

        # Where the likelihood is concave in beta, its tangent at a rung bounds it up to the next.
        slope = held.slopes[:, SHAPE]
        beta = held.points[:, SHAPE]
        room = np.where(slope > 0, self.high[SHAPE] - beta, beta - self.low[SHAPE])
        rise = np.abs(slope) * np.minimum(
            room, np.abs(np.gradient(rungs))[rung] * np.where(np.abs(beta) < _STEEP, 1, 1.5)
        )
        upper_bound = held.values + np.minimum(rise, _FAR) + 10 * _ROUGH
        firsts = np.flatnonzero(np.diff(job, prepend=-1))
        promising = upper_bound >= np.maximum.reduceat(held.values, firsts)[job]
        free = self.free(profiling, SHAPE)
        peaks = climb(self, held.points[promising], job[promising], free, PRECISE)
        rivals = [held[job == k] + peaks[job[promising] == k] for k in range(len(origins.values))]
        return best_of(self, peaks, job[promising]), rivals
