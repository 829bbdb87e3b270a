"""The interval for a new study's true effect, which allows for not knowing tau.

It is the posterior predictive interval under Jeffreys' prior (Bodnar et al. 2017), on the fit's
own likelihood. At each tau the means are integrated out by Laplace's method.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy  # Its slower parts load on first use.
from scipy.special import ndtr

from glmm_pb.inference.layout import TAU, THETA
from glmm_pb.inference.likelihood.laplace import curvatures
from glmm_pb.inference.search.newton import climb
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.problem.families import empirical, is_informative
from glmm_pb.problem.levels import Limits, cutoff_root
from glmm_pb.support.arrays import Array
from glmm_pb.support.system.progress import progress

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit

_NODES = 32
# With two studies the posterior of tau falls only as its inverse square, so it reaches far.
_FARTHEST = 2000.0
# A value of tau with less than this share of the highest density is outside the posterior.
_TRACE = 1e-6


def _given_tau(surface: Likelihood, places: Array, unit: float) -> tuple[Array, Array, Array]:
    """Return the log posterior at each asinh(tau / unit), and a new study's mean and sd there."""
    studies = surface.problem.studies
    tau = unit * np.sinh(places)
    free = surface.layout.means
    starts = np.tile(surface.rough, (len(tau), 1))
    starts[:, TAU] = tau
    peaks = climb(surface, starts, np.arange(len(tau)), free, 1e-6)
    scales = surface.scale(peaks.points)
    bends = curvatures(surface, peaks.points, scales, [free] * len(tau))
    information = np.array([matrix for _, matrix in bends])
    sign, log_size = np.linalg.slogdet(information)
    sound = (sign > 0) & np.isfinite(peaks.values)
    information[~sound] = np.eye(len(free))
    variances = empirical(studies)[1][is_informative(studies)] ** 2
    prior = np.linalg.norm(tau[:, None] / (variances + tau[:, None] ** 2), axis=1)
    logs = peaks.values - 0.5 * log_size + np.log(prior * np.cosh(places))
    sd = np.sqrt(np.abs(np.linalg.inv(information)[:, 0, 0]) + tau**2)
    return np.where(sound, logs, -np.inf), peaks.points[:, THETA], sd


def prediction_limits(fit: Fit) -> Limits:
    """Return the interval, which exists at p = 1 only, and contains that of the mean."""
    if fit.p < 1 or fit.problem.holds_tau or not np.isfinite(fit.theta + fit.tau):
        return np.nan, np.nan
    surface = Likelihood(fit.problem, 0)
    unit = 0.5 * surface.typical_se
    top = min(_FARTHEST * np.hypot(surface.typical_se, fit.tau), surface.high[TAU])
    edges = np.linspace(0.0, np.arcsinh(top / unit), _NODES + 1)
    with progress("Predicting"):
        # The second and third rounds close in on a posterior that many studies make narrow.
        for _ in range(3):
            logs, mean, sd = _given_tau(surface, 0.5 * (edges[1:] + edges[:-1]), unit)
            weights = np.exp(logs - logs.max())
            heavy = np.flatnonzero(weights > _TRACE)
            if len(heavy) > _NODES / 3:
                break
            start, stop = edges[np.clip([heavy[0] - 1, heavy[-1] + 2], 0, _NODES)]
            edges = np.linspace(start, stop, _NODES + 1)

    def limit(share: float) -> float:
        def excess(x: float) -> float:
            return float(np.average(ndtr((x - mean) / sd), weights=weights)) - share

        reach = np.min(mean - 9 * sd), np.max(mean + 9 * sd)
        return float(scipy.optimize.brentq(excess, *reach, xtol=1e-9 * unit))

    _, lower, upper = fit.leading
    tail = ndtr(-cutoff_root(fit.problem, 1.0))
    return min(limit(tail), lower), max(limit(1 - tail), upper)
