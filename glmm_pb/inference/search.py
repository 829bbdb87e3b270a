"""The best maximum of a likelihood that has several.

Modes differ in beta, and in whether tau is 0. So beta is first held on each rung of a ladder while
theta and tau climb from a low and a high tau. The slope in beta then says which rungs could lie
next to the best maximum, and from those all three parameters climb. The starts for one p do not
depend on any other p.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from glmm_pb.design import Array
from glmm_pb.inference.newton import Index, Peaks, climb
from glmm_pb.inference.surface import BETA, TAU, THETA, Likelihood, P

PRECISE = 1e-9
_ROUGH = 2e-3
_RUNG = 0.65
# Within this of the best, a maximum on a bound is preferred, since the likelihood is flat there.
_TIE = 1e-7


def _best(surface: Likelihood, peaks: Peaks, jobs: Index) -> Peaks:
    points = peaks.points
    points[:, TAU] = np.where(np.abs(points[:, TAU]) < 1e-4, 0.0, np.abs(points[:, TAU]))
    on_bound = np.isin(points[:, BETA], [surface.low[BETA], surface.high[BETA]])
    merit = peaks.values + _TIE * (1.0 * on_bound + (points[:, BETA] == 0) + (points[:, TAU] == 0))
    order = np.lexsort((-merit, jobs))
    return peaks[order[np.unique(jobs[order], return_index=True)[1]]]


def _free(hold_theta: bool, *others: int) -> list[int]:
    return [*others] if hold_theta else [THETA, *others]


def search_unadjusted(surface: Likelihood, theta: Array | None = None) -> Peaks:
    """Return the best maximum at p = 1, or the best one at each given theta."""
    centres = np.array([surface.centre]) if theta is None else theta
    wide = np.hypot(surface.spread, centres - surface.centre) + 0.5 * surface.units[0]
    taus = surface.tau_coordinate(np.outer(wide, [0.0, 0.3, 1.2]))
    jobs = np.repeat(np.arange(len(centres)), taus.shape[1])
    starts = np.column_stack([centres[jobs], taus.ravel(), np.zeros(len(jobs)), np.ones(len(jobs))])
    return _best(surface, climb(surface, starts, jobs, _free(theta is not None, TAU), PRECISE), jobs)


def ladder(surface: Likelihood) -> Array:
    """Return evenly spaced coordinates of beta from one bound to the other, 0 among them."""
    top = max(surface.high[BETA], -surface.low[BETA])
    rungs = np.linspace(0.0, top, int(np.ceil(top / _RUNG)) + 1)
    return surface.side * rungs if surface.side else np.concatenate([-rungs[:0:-1], rungs])


def _starts(surface: Likelihood, origins: Array, rungs: Array, hold_theta: bool) -> Array:
    """Return starts [job, rung, tau low or high, :], given the maxima without selection."""
    starts = np.tile(origins[:, None, None], (1, len(rungs), 2, 1))
    starts[..., BETA] = rungs[:, None]
    starts[:, :, 0, TAU] = 0.0
    starts[:, :, 1, TAU] += 0.6
    if not hold_theta:
        # Selection on a normal outcome moves its mean by up to this many standard deviations.
        p = origins[:, P]
        shift = np.exp(-0.5 * ndtri(p) ** 2) / np.sqrt(2 * np.pi) / p
        shift *= surface.scale(origins)[:, THETA]
        starts[..., THETA] -= np.outer(shift, np.tanh(rungs))[..., None] * [0.5, 1.0]
    # At beta = 0 the answer is known.
    starts[:, rungs == 0] = origins[:, None, None]
    return starts


def search(
    surface: Likelihood,
    origins: Array,
    *,
    hold_theta: bool = False,
    on_step: Callable[[], object] = lambda: None,
) -> tuple[Peaks, Peaks]:
    """Return the best maximum for each origin, and every other point at which a climb ended.

    An origin is the maximum without selection, with its last column set to a p below 1.
    """
    rungs = ladder(surface)
    starts = _starts(surface, origins, rungs, hold_theta)
    job, rung, _ = (index.ravel() for index in np.indices(starts.shape[:3]))
    groups, starts = job * len(rungs) + rung, starts.reshape(-1, 4)
    held = climb(surface, starts, groups, _free(hold_theta, TAU), _ROUGH, on_step)

    # Where the likelihood is concave in beta, its tangent at a rung bounds it up to the next.
    slope, beta = held.slopes[:, BETA], held.points[:, BETA]
    room = np.where(slope > 0, surface.high[BETA] - beta, beta - surface.low[BETA])
    hope = held.values + np.abs(slope) * np.minimum(room, abs(rungs[1] - rungs[0])) + 10 * _ROUGH
    hopeful = hope >= held.values.reshape(len(origins), -1).max(axis=1)[job]
    job, starts = job[hopeful], held.points[hopeful]
    peaks = climb(surface, starts, job, _free(hold_theta, TAU, BETA), PRECISE, on_step)
    return _best(surface, peaks, job), held
