"""The profile likelihood of theta along a grid, for plotting."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmm_pb.inference.layout import THETA
from glmm_pb.inference.likelihood.profile import profiles
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.support.arrays import Array
from glmm_pb.support.system.progress import progress

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit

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
