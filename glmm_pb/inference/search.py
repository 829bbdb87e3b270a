"""The best maximum of a likelihood that has several.

Modes differ in beta, and in whether tau is 0. So beta is first held on each rung of a ladder while
theta and tau climb from a low and a high tau. The slope in beta then says which rungs could lie
next to the best maximum, and from those all three parameters climb. The starts for one p do not
depend on any other p.
"""

import numpy as np
from scipy.special import ndtri

from glmm_pb.design import Array
from glmm_pb.inference.newton import Index, Peaks, climb
from glmm_pb.inference.surface import BETA, TAU, THETA, Likelihood, P
from glmm_pb.problem import edge_outcomes

PRECISE = 1e-9
_ROUGH = 2e-3
_RUNG = 0.65
# A point this far below another, in log-likelihood, is no rival to it.
_FAR = 12.0
# Within this of the best, a maximum on a bound is preferred, since the likelihood is flat there.
_TIE = 1e-7


def best_of(surface: Likelihood, peaks: Peaks, jobs: Index) -> Peaks:
    """Return the highest peak of each job."""
    points = peaks.points
    points[points[:, TAU] < 1e-4 * surface.typical_se, TAU] = 0.0
    on_bound = np.isin(points[:, BETA], [surface.low[BETA], surface.high[BETA]])
    merit = peaks.values + _TIE * (1.0 * on_bound + (points[:, BETA] == 0) + (points[:, TAU] == 0))
    order = np.lexsort((-merit, jobs))
    return peaks[order[np.unique(jobs[order], return_index=True)[1]]]


def _free(hold_theta: bool, *others: int) -> list[int]:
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
    peaks = climb(surface, starts, jobs, _free(theta is not None, TAU), PRECISE)
    return best_of(surface, peaks, jobs)


def _ladder(surface: Likelihood) -> Array:
    top = max(surface.high[BETA], -surface.low[BETA])
    rungs = np.linspace(0.0, top, int(np.ceil(top / _RUNG)) + 1)
    return surface.side * rungs if surface.side else np.concatenate([-rungs[:0:-1], rungs])


def _starts(surface: Likelihood, origins: Array, rungs: Array, hold_theta: bool) -> Array:
    """Return starts [job, rung, tau low or high, :], given the maxima without selection."""
    spread = surface.scale(origins)[:, THETA]
    starts = np.tile(origins[:, None, None], (1, len(rungs), 2, 1))
    starts[..., BETA] = rungs[:, None]
    starts[:, :, 0, TAU] = 0.0
    starts[:, :, 1, TAU] += 0.5 * spread[:, None]
    if not hold_theta:
        # Selection on a normal outcome moves its mean by up to this much.
        p = origins[:, P]
        shift = spread * np.exp(-0.5 * ndtri(p) ** 2) / np.sqrt(2 * np.pi) / p
        starts[..., THETA] -= np.outer(shift, np.tanh(rungs))[..., None] * [0.5, 1.0]
    # At beta = 0 the answer is known.
    starts[:, rungs == 0] = origins[:, None, None]
    return starts


def search(
    surface: Likelihood, origins: Peaks, p: Array, *, hold_theta: bool = False
) -> tuple[Peaks, list[Peaks]]:
    """Return the best maximum at each p, and for each the other points at which climbs ended.

    `origins` holds, for each p, the maximum without selection.
    """
    best, rivals = origins[np.arange(len(p))], [origins[[k]] for k in range(len(p))]
    rows = np.flatnonzero(p < 1)
    if not len(rows):
        return best, rivals
    best.points[:, P] = p
    rungs = _ladder(surface)
    starts = _starts(surface, best.points[rows], rungs, hold_theta)
    job, rung, _ = (index.ravel() for index in np.indices(starts.shape[:3]))
    groups, starts = job * len(rungs) + rung, starts.reshape(-1, 4)
    floors = best.values[rows][job] - _FAR - len(surface.problem.studies) / 4
    if surface.is_lopsided and not hold_theta:
        # A few large studies make a narrow mode at tau = 0, which a start must reach before tau
        # is set free.
        flat = np.flatnonzero((starts[:, TAU] == 0) & (starts[:, BETA] != 0))
        starts[flat, THETA] = surface.pooled
        starts[flat] = climb(surface, starts[flat], flat, [THETA], 10 * _ROUGH).points
    held = climb(surface, starts, groups, _free(hold_theta, TAU), _ROUGH, floors=floors)

    # Where the likelihood is concave in beta, its tangent at a rung bounds it up to the next.
    slope, beta = held.slopes[:, BETA], held.points[:, BETA]
    room = np.where(slope > 0, surface.high[BETA] - beta, beta - surface.low[BETA])
    rise = np.abs(slope) * np.minimum(room, abs(rungs[1] - rungs[0]))
    hope = held.values + np.minimum(rise, _FAR) + 10 * _ROUGH
    hopeful = hope >= held.values.reshape(len(rows), -1).max(axis=1)[job]
    free = _free(hold_theta, TAU, BETA)
    peaks = climb(surface, held.points[hopeful], job[hopeful], free, PRECISE)
    best[rows] = best_of(surface, peaks, job[hopeful])
    for k, row in enumerate(rows):
        rivals[row] = held[job == k]
    return best, rivals


def search_at(surface: Likelihood, theta: Array, p: Array) -> Peaks:
    """Return the profile likelihood: the best maximum at each pair of theta and p."""
    return search(surface, search_unadjusted(surface, theta), p, hold_theta=True)[0]
