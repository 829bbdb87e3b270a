"""The profile likelihood of theta or of a coefficient: its limits, and its curve.

The interval spans every value that the likelihood-ratio test keeps, in whichever mode. A limit is
found by following the outermost known mode outwards, and is then checked by a full search there and
at the null. If that finds a higher mode, it is followed next. Every point that this meets joins the
maximum's rivals, from which the P value and the tipping point are read, so the three agree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmm_pb.inference.layout import THETA
from glmm_pb.inference.search.maxima import Maximiser, Maximum, improved
from glmm_pb.inference.search.newton import Peaks
from glmm_pb.inference.search.peaks import Search
from glmm_pb.problem.levels import cutoff_root
from glmm_pb.support.arrays import Array
from glmm_pb.support.progress import progress

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


# In log-likelihood.
_TOLERANCE = 1e-6
_MAX_STEPS = 80
_MAX_MODES = 12
_MAX_RESTARTS = 4


class Profile(NamedTuple):
    """A maximum with its limits. `estimate` is infinite if the likelihood never falls that way."""

    maximum: Maximum
    estimate: float
    lower: float
    upper: float
    sound: bool


@dataclass
class _Limit:
    """The search for one limit. `inside` is the outermost point known to be above the cut-off."""

    maximum: Maximum
    sign: int
    z: float
    inside: Array
    trial: Array
    # The log-likelihood at `inside`, and whether the likelihood is 0 at `outside`.
    height: float
    at_boundary: bool = False
    outside: float | None = None
    found: float | None = None
    sound: bool = True
    seen: list[Peaks] = field(default_factory=list)

    @property
    def cutoff(self) -> float:
        return self.maximum.loglik - 0.5 * self.z**2

    @property
    def to_beat(self) -> float:
        """What another mode must exceed at the limit. At a boundary it is over the cut-off."""
        return max(self.height, self.cutoff)

    def update(self, surface: Search, peak: Peaks) -> None:
        """Take in the maximum at the trial value, then finish or set the next trial."""
        focus = surface.focus
        at = peak.points[0, focus]
        value = peak.values[0]
        derivative = peak.derivatives[0, focus]
        unit = surface.scale(peak.points)[0, focus]
        if value >= self.cutoff - _TOLERANCE:
            self.inside = peak.points[0]
            self.height = value
            self.seen.append(peak)
        else:
            self.outside = at
            self.at_boundary = value == -np.inf
        near = self.inside[focus]
        gap = np.inf if self.outside is None else abs(self.outside - near)
        narrow = gap < unit * (1e-5 if self.at_boundary else 1e-7)
        if abs(value - self.cutoff) <= _TOLERANCE or narrow or surface.at_end(near, self.sign):
            self.found = near
            return
        # The root of twice the fall in log-likelihood is nearly linear.
        root = np.sqrt(2 * max(self.maximum.loglik - value, 0.0))
        falls = derivative * self.sign < 0 and 1e-3 < root < np.inf
        at = at - (self.z - root) * root / derivative if falls else self.sign * np.inf
        if self.outside is None:
            # Strides grow on a plateau, which may reach to the end.
            stride = max(2 * unit, 0.5 * abs(near - self.maximum.point[focus]))
            at = near + self.sign * min(abs(at - near), stride)
        elif not min(near, self.outside) < at < max(near, self.outside):
            at = 0.5 * (near + self.outside)
        self.trial = self.inside.copy()
        self.trial[focus] = np.clip(at, surface.low[focus], surface.high[focus])

    def restart(self, surface: Search, peak: Peaks) -> None:
        """Go on from a mode that is above the cut-off at or past the limit found."""
        self.found = self.outside = None
        self.update(surface, peak)


def _begin(surface: Search, maximum: Maximum, sign: int) -> _Limit:
    focus = surface.focus
    z = cutoff_root(surface.problem, maximum.p)
    # The confidence set can have a second part, so start from its outermost known point.
    kept = maximum.rivals[maximum.rivals.values > maximum.loglik - 0.5 * z * z]
    points = np.vstack([maximum.point, kept.points])
    outermost = np.argmax(sign * points[:, focus])
    trial = points[outermost].copy()
    trial[focus] += (
        sign * surface.scale(trial[None])[0, focus] / len(surface.problem.studies) ** 0.5
    )
    trial[focus] = np.clip(trial[focus], surface.low[focus], surface.high[focus])
    height = np.append(maximum.loglik, kept.values)[outermost]
    limit = _Limit(maximum, sign, z, points[outermost], trial, height)
    if np.isnan(maximum.loglik):
        limit.found = np.nan
    elif maximum.theta == sign * np.inf and focus == surface.layout.means[0]:
        limit.found = maximum.theta
    return limit


def _follow(surface: Search, limits: list[_Limit]) -> None:
    for _ in range(_MAX_STEPS):
        if not (limits := [limit for limit in limits if limit.found is None]):
            return
        peaks = surface.follow(np.array([limit.trial for limit in limits]), 0.1 * _TOLERANCE)
        for k, limit in enumerate(limits):
            limit.update(surface, peaks[[k]])
    for limit in limits:
        if limit.found is None:
            limit.found = limit.inside[surface.focus]
            limit.sound = False


def _search_at(surface: Search, limits: Sequence[_Limit], values: Sequence[float]) -> list[Peaks]:
    if not limits:
        return []
    peaks = surface.search_at(np.array(values), np.array([x.maximum.p for x in limits]))
    return [peaks[[k]] for k in range(len(limits))]


def _solve(surface: Search, limits: list[_Limit]) -> None:
    for _ in range(_MAX_MODES):
        _follow(surface, [limit for limit in limits if limit.maximum.p == 1])
        _follow(surface, [limit for limit in limits if limit.maximum.p < 1])
        for limit in limits:
            if surface.at_edge(limit.inside[None])[0]:
                limit.found = limit.sign * np.inf
        limits = [limit for limit in limits if limit.found not in (np.inf, -np.inf)]
        peaks = _search_at(surface, limits, [limit.found or 0.0 for limit in limits])
        higher = []
        for limit, peak in zip(limits, peaks, strict=True):
            # A limit that stopped short of the cut-off met a cliff, which the search may pass.
            cliff = limit.height > limit.cutoff + 1e-3 and not limit.at_boundary
            if peak.values[0] > limit.to_beat + 1e-4 or (cliff and _passes(surface, limit)):
                higher.append(limit)
                if limit.found is not None:
                    limit.restart(surface, peak)
        if not (limits := higher):
            return
    for limit in limits:
        limit.found = limit.inside[surface.focus]
        limit.sound = False


def _passes(surface: Search, limit: _Limit) -> bool:
    """Restart a limit if the full search keeps the value at which its own mode was lost."""
    if limit.outside is None:
        return False
    (peak,) = _search_at(surface, [limit], [limit.outside])
    if peak.values[0] > limit.cutoff:
        limit.restart(surface, peak)
    return limit.found is None


def _test_null(surface: Search, limits: list[_Limit], null: float) -> None:
    """Search at the null wherever a limit falls short of it, and go on from there if it is kept."""
    short = [x for x in limits if x.found is not None and x.sign * (null - x.found) > 0]
    kept = []
    for limit, peak in zip(short, _search_at(surface, short, [null] * len(short)), strict=True):
        limit.seen.append(peak)
        if peak.values[0] > limit.cutoff:
            limit.restart(surface, peak)
            kept.append(limit)
    _solve(surface, kept)


def _profile_of(surface: Search, maximum: Maximum, lower: _Limit, upper: _Limit) -> Profile:
    estimate = maximum.theta if surface.focus == THETA else maximum.point[surface.focus]
    endless = [
        limit.sign * np.inf
        for limit in (lower, upper)
        if limit.found == limit.sign * np.inf and limit.height > maximum.loglik - 1e-5
    ]
    if endless and surface.layout.coefficients:
        estimate = endless[0] if len(endless) == 1 else np.nan
    rivals = sum((*lower.seen, *upper.seen), maximum.rivals)
    limits = float(lower.found or 0), float(upper.found or 0)
    sound = lower.sound and upper.sound
    return Profile(replace(maximum, rivals=rivals), float(estimate), *limits, sound)


def profiles(surface: Search, maxima: Sequence[Maximum], null: float | None) -> list[Profile]:
    """Return the interval at each maximum. One that the profile climbs above is replaced."""
    found: dict[int, Profile] = {}
    waiting = dict(enumerate(maxima))
    for _ in range(_MAX_RESTARTS):
        pairs = {k: [_begin(surface, x, sign) for sign in (-1, 1)] for k, x in waiting.items()}
        limits = [limit for pair in pairs.values() for limit in pair]
        _solve(surface, [limit for limit in limits if limit.found is None])
        if null is not None:
            _test_null(surface, limits, null)
        found |= {k: _profile_of(surface, waiting[k], *pair) for k, pair in pairs.items()}
        better = {k: improved(surface, found[k].maximum) for k in waiting}
        waiting = {k: x for k, x in better.items() if x is not found[k].maximum}
        if not waiting:
            break
    return [found[k]._replace(sound=found[k].sound and k not in waiting) for k in sorted(found)]


def deviance_at(surface: Search, maxima: Sequence[Maximum], value: float) -> Array:
    """Return the likelihood-ratio statistic for one value of the focus, at each maximum."""
    # A start that was abandoned may lie at this value too, and says nothing of its height.
    peaks = [x.rivals[x.rivals.converged & np.isfinite(x.rivals.values)] for x in maxima]
    known = [x.values[x.points[:, surface.focus] == value] for x in peaks]
    heights = np.array([x.max() if len(x) else np.nan for x in known])
    if (new := np.isnan(heights)).any():
        shares = np.array([maximum.p for maximum in maxima])[new]
        heights[new] = surface.search_at(np.full(len(shares), value), shares).values
    return 2 * (np.array([maximum.loglik for maximum in maxima]) - heights)


_POINTS = 41


def trace_profile(fit: Fit) -> tuple[Array, Array]:
    """Return values of theta that span the profile interval, and the log-likelihood at each."""
    with progress("Profiling"):
        maximiser = Maximiser(fit.problem, fit.direction)
        surface = maximiser.surface
        limits = (fit.profile_lower, fit.profile_upper)
        if np.isnan(limits).any():
            (found,) = profiles(surface, [fit.maximum], None)
            limits = found.lower, found.upper
        finite = [x for x in (*limits, fit.theta) if np.isfinite(x)] or [surface.centre]
        spread = 3 * np.hypot(surface.spread, surface.typical_se)
        low = limits[0] if np.isfinite(limits[0]) else min(finite) - spread
        high = limits[1] if np.isfinite(limits[1]) else max(finite) + spread
        theta = np.union1d(low + (high - low) * np.linspace(-0.25, 1.25, _POINTS), finite)
        theta = theta[(theta >= surface.low[THETA]) & (theta <= surface.high[THETA])]
        return theta, surface.search_at(theta, np.full(len(theta), fit.p)).values
