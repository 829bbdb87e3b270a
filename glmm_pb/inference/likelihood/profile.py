"""Profile-likelihood limits for theta.

A limit is found by following one mode outwards, and then checked by a full search at that theta.
If the search finds a higher mode, that one is followed next.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glmm_pb.inference.likelihood.maxima import Maximum
from glmm_pb.inference.likelihood.search import Search
from glmm_pb.inference.likelihood.surface import THETA
from glmm_pb.problem.levels import cutoff_root
from glmm_pb.support.arrays import Array

# In log-likelihood.
_TOLERANCE = 1e-6
_MAX_STEPS = 80
_MAX_MODES = 12


@dataclass
class _Limit:
    """The search for one limit. `inside` is the outermost point known to be above the cut-off."""

    maximum: Maximum
    sign: int
    z: float
    inside: Array
    trial: Array
    outside: float | None = None
    found: float | None = None
    sound: bool = True
    # The log-likelihood at `inside`, and whether the likelihood is 0 at `outside`.
    height: float = -np.inf
    walled: bool = False

    @property
    def cutoff(self) -> float:
        return self.maximum.loglik - 0.5 * self.z**2

    @property
    def to_beat(self) -> float:
        """What another mode must exceed at the limit. At a wall that is more than the cut-off."""
        return self.height if self.walled else self.cutoff

    def update(self, surface: Search, point: Array, value: float, slope: float) -> None:
        """Take in the maximum at the trial theta, then finish or set the next trial."""
        theta = point[THETA]
        unit = surface.scale(point[None])[0, THETA]
        self.sound &= not value > self.maximum.loglik + 1e-4
        if value >= self.cutoff - _TOLERANCE:
            self.inside = point
            self.height = value
        else:
            self.outside = theta
            self.walled = value == -np.inf
        near = self.inside[THETA]
        narrow = self.outside is not None and abs(self.outside - near) < unit * (
            1e-5 if self.walled else 1e-7
        )
        if abs(value - self.cutoff) <= _TOLERANCE or narrow or surface.at_end(near, self.sign):
            self.found = near
            return
        # The root of twice the fall in log-likelihood is nearly linear in theta.
        root = np.sqrt(2 * max(self.maximum.loglik - value, 0.0))
        falls = slope * self.sign < 0 and 1e-3 < root < np.inf
        theta = theta - (self.z - root) * root / slope if falls else self.sign * np.inf
        if self.outside is None:
            theta = near + self.sign * min(abs(theta - near), 2 * unit)
        elif not min(near, self.outside) < theta < max(near, self.outside):
            theta = 0.5 * (near + self.outside)
        self.trial = self.inside.copy()
        self.trial[THETA] = np.clip(theta, surface.low[THETA], surface.high[THETA])


def _begin(surface: Search, maximum: Maximum, sign: int) -> _Limit:
    z = cutoff_root(surface.problem, maximum.p)
    # The confidence set can have a second part, so start from its outermost known point.
    rivals = maximum.rivals
    points = np.vstack([maximum.point, rivals.points[rivals.values > maximum.loglik - 0.5 * z * z]])
    inside = points[np.argmax(sign * points[:, THETA])]
    trial = inside.copy()
    trial[THETA] += (
        sign * surface.scale(trial[None])[0, THETA] / len(surface.problem.studies) ** 0.5
    )
    trial[THETA] = np.clip(trial[THETA], surface.low[THETA], surface.high[THETA])
    return _Limit(maximum, sign, z, inside, trial, height=maximum.loglik)


def _follow(surface: Search, limits: list[_Limit]) -> None:
    for _ in range(_MAX_STEPS):
        if not (limits := [limit for limit in limits if limit.found is None]):
            return
        trials = np.array([limit.trial for limit in limits])
        peaks = surface.follow(trials, 0.1 * _TOLERANCE)
        for k, limit in enumerate(limits):
            limit.update(surface, peaks.points[k], peaks.values[k], peaks.slopes[k, THETA])
    for limit in limits:
        if limit.found is None:
            limit.found = limit.inside[THETA]
            limit.sound = False


def _solve(surface: Search, limits: list[_Limit]) -> None:
    for _ in range(_MAX_MODES):
        _follow(surface, [limit for limit in limits if limit.maximum.p == 1])
        _follow(surface, [limit for limit in limits if limit.maximum.p < 1])
        for limit in limits:
            if surface.at_edge(limit.inside[None])[0]:
                limit.found = limit.sign * np.inf
        if not (limits := [limit for limit in limits if limit.found not in (np.inf, -np.inf)]):
            return
        pairs = np.array([(limit.found, limit.maximum.p) for limit in limits])
        peaks = surface.search_at(pairs[:, 0], pairs[:, 1])
        higher = [k for k, limit in enumerate(limits) if peaks.values[k] > limit.to_beat + 1e-4]
        for k in higher:
            limits[k].found = limits[k].outside = None
            limits[k].update(surface, peaks.points[k], peaks.values[k], peaks.slopes[k, THETA])
        limits = [limits[k] for k in higher]
    for limit in limits:
        limit.found = limit.inside[THETA]
        limit.sound = False


def profile_limits(surface: Search, maxima: Sequence[Maximum]) -> list[tuple[float, float, bool]]:
    """Return the lower and upper limit at each maximum, and whether both searches succeeded."""
    pairs = [[_begin(surface, maximum, sign) for sign in (-1, 1)] for maximum in maxima]
    limits = [limit for pair in pairs for limit in pair]
    for limit in limits:
        if np.isnan(limit.maximum.loglik):
            limit.found = np.nan
        elif limit.maximum.theta == limit.sign * np.inf:
            limit.found = limit.maximum.theta
    _solve(surface, [limit for limit in limits if limit.found is None])
    return [(float(a.found or 0), float(b.found or 0), a.sound and b.sound) for a, b in pairs]


def deviance_at(surface: Search, maxima: Sequence[Maximum], theta: float) -> Array:
    """Return the likelihood-ratio statistic for one value of theta, at each maximum."""
    peaks = surface.search_at(np.full(len(maxima), theta), np.array([m.p for m in maxima]))
    return 2 * (np.array([m.loglik for m in maxima]) - peaks.values)
