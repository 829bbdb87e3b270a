"""Copas-Heckman fits, with the chance of publication at each size assumed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from glmm_pb.data.studies import sizes
from glmm_pb.inference.density import Density, compiled
from glmm_pb.inference.layout import SHAPE, TAU, THETA
from glmm_pb.inference.likelihood.laplace import curvatures, invert
from glmm_pb.inference.search.base import PRECISE
from glmm_pb.inference.search.maxima import Maximiser, Maximum
from glmm_pb.inference.search.newton import climb
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.model.heckman import MAX_RHO, write_heckman
from glmm_pb.problem.levels import quantile
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.registry import require_counts
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError
from glmm_pb.support.system.progress import progress

_RHO = SHAPE


class _Surface(Likelihood):
    """Points are (theta, tau, rho, a0, a1)."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, 0)
        self.low = np.append(self.low[:_RHO], -MAX_RHO)
        self.high = np.append(self.high[:_RHO], MAX_RHO)
        self.root_size = np.sqrt(sizes(problem.studies))
        names = ["design", "y_data", "root_size"], ["theta", "tau", "rho"], ["a0", "a1"]
        self._density = compiled(
            "heckman", lambda: Density(write_heckman(problem, 0.0, 0.0), *names)
        )

    def __call__(self, points: Array) -> Array:
        return self._density((self.problem.design, self.problem.observed, self.root_size), points)

    def fold(self, points: Array) -> None:
        points[points[:, TAU] < 0, TAU : _RHO + 1] *= -1


def _fit(surface: _Surface, origin: Maximum, line: tuple[float, float], z: float) -> dict[str, Any]:
    if not origin.finite:
        return {"theta": origin.theta, "loglik": origin.loglik, "flags": "no_finite_estimate"}
    spread = surface.scale(origin.point[None])[0, THETA]
    taus = (0.1 * spread, origin.point[TAU] + 0.3 * spread)
    rhos = (-MAX_RHO, -0.6, 0, 0.6, MAX_RHO)
    starts = np.array([(origin.theta, tau, rho, *line) for tau in taus for rho in rhos])
    peaks = climb(
        surface, starts, np.zeros(len(starts), dtype=np.intp), [THETA, TAU, _RHO], PRECISE
    )
    best = int(np.argmax(peaks.values))
    point = peaks.points[best]
    scale = surface.scale(peaks.points[[best]])[0]
    at_zero = point[TAU] < 1e-3 * surface.typical_se
    on_bound = abs(point[_RHO]) == MAX_RHO and not at_zero
    # With no heterogeneity there is nothing for rho to correlate with.
    free = [THETA] if at_zero else [THETA, TAU] if on_bound else [THETA, TAU, _RHO]
    ((values, information),) = curvatures(surface, point[None], scale[None], [free])
    covariance = invert(information, scale, free)
    se = np.nan if covariance is None else float(np.sqrt(covariance[THETA, THETA]))
    happened = {
        "rho_on_bound": on_bound,
        "tau_at_zero": at_zero,
        "not_positive_definite": covariance is None,
        "not_converged": not peaks.converged[best] or surface.at_edge(point[None])[0],
    }
    return {
        "theta": point[THETA],
        "se_theta": se,
        "lower": point[THETA] - z * se,
        "upper": point[THETA] + z * se,
        "tau": 0.0 if at_zero else point[TAU],
        "rho": np.nan if at_zero else point[_RHO],
        "loglik": values[0],
        "flags": " ".join(flag for flag, raised in happened.items() if raised),
    }


def heckman_rows(problem: Problem, grid: Sequence[float], p_max: float) -> list[dict[str, Any]]:
    """Return the fit at each chance that the smallest study is published."""
    require_counts(problem)
    if np.ptp(sizes(problem.studies)) == 0:
        raise InputError("The Copas-Heckman analysis needs studies that differ in size.")
    rows = []
    with progress("Fitting"):
        surface = _Surface(problem)
        origin = Maximiser(problem, "either").at([1.0])[0]
        for low in grid:
            a1 = (ndtri(p_max) - ndtri(low)) / np.ptp(surface.root_size)
            a0 = ndtri(low) - a1 * surface.root_size.min()
            unpublished = float(np.sum(1 / ndtr(a0 + a1 * surface.root_size) - 1))
            row = {"model": problem.family.name, "p_min": low, "p_max": p_max}
            rows.append(
                row
                | {"unpublished": unpublished}
                | _fit(surface, origin, (a0, a1), quantile(problem.options.level))
            )
    return rows
