"""Copas-Heckman fits, with selection assumed at each size or estimated from a registry."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from glmm_pb.inference.density import Density, compiled
from glmm_pb.inference.layout import FIRST_COEFFICIENT, SHAPE, TAU, THETA, P
from glmm_pb.inference.likelihood.estimates import curvatures, invert
from glmm_pb.inference.likelihood.profile import profiles
from glmm_pb.inference.search.maxima import Maximiser, Maximum, search_of
from glmm_pb.inference.search.newton import Peaks, climb
from glmm_pb.inference.search.peaks import PRECISE, Search, best_of, search_unadjusted
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.model.heckman import MAX_RHO, write_heckman, write_registry
from glmm_pb.problem.levels import quantile
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.registry import require_counts
from glmm_pb.studies.studies import sizes
from glmm_pb.support.arrays import Array, Index
from glmm_pb.support.errors import InputError
from glmm_pb.support.progress import progress
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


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


_LEVEL = FIRST_COEFFICIENT
_SLOPE = FIRST_COEFFICIENT + 1
# In probits for each standard deviation of root size, this is a step.
_STEEPEST = 25.0


class _Registry(Search):
    """Points are (theta, tau, rho, p, u at the mean root size, u's slope in its sd).

    p is not in the model. It holds its place so that the profile's search serves here too.
    """

    def __init__(self, problem: Problem, unpublished: Array) -> None:
        super().__init__(problem, 0)
        self.low = np.array([*self.low[:2], -MAX_RHO, 0, -3 * _STEEPEST, -_STEEPEST])
        self.high = np.array([*self.high[:2], MAX_RHO, 1, 3 * _STEEPEST, _STEEPEST])
        self.roots = np.sqrt(sizes(problem.studies)), np.sqrt(unpublished)
        both = np.concatenate(self.roots)
        self.share = len(problem.studies) / len(both)
        self.mean = both.mean()
        self.sd = both.std() if np.ptp(both) else np.inf
        names = (
            ["design", "y_data", "root_size", "root_size_unpublished"],
            ["theta", "tau", "rho", "a0", "a1"],
        )
        self._density = compiled(
            "registry", lambda: Density(write_registry(problem, unpublished), *names)
        )

    def natural(self, points: Array) -> Array:
        a1 = points[:, _SLOPE] / self.sd
        return np.column_stack([points[:, :P], points[:, _LEVEL] - a1 * self.mean, a1])

    def __call__(self, points: Array) -> Array:
        out = self._density(
            (self.problem.design, self.problem.observed, *self.roots), self.natural(points)
        )
        out[:, -1] = (out[:, -1] - self.mean * out[:, -2]) / self.sd
        return np.insert(out, 1 + P, 0.0, axis=1)

    def fold(self, points: Array) -> None:
        points[points[:, TAU] < 0, TAU : _RHO + 1] *= -1

    def _selection(self) -> list[int]:
        return [_LEVEL, *only_if(self.sd < np.inf, [_SLOPE])]

    def _free(self, profiling: bool) -> list[int]:
        return self.free(profiling, _RHO, *self._selection())

    def ascend(self, points: Array, profiling: bool, tolerance: float) -> Peaks:
        return climb(self, points, np.arange(len(points)), self._free(profiling), tolerance)

    def from_each(self, origins: Array, profiling: bool) -> tuple[Peaks, Index]:
        """Climb from a low and a high tau, and from each sign of rho, around each origin."""
        # At rho = 0 the selection is a probit regression of its own, which gives its start.
        line = np.array([[*origins[0, :2], 0.0, self.share, ndtri(self.share), 0.0]])
        line = climb(self, line, np.zeros(1, dtype=np.intp), self._selection(), 1e-4).points[0, P:]
        starts = [
            (theta, tau, rho, *line)
            for (theta, usual), spread in zip(
                origins[:, :2], self.scale(origins)[:, THETA], strict=True
            )
            for tau in (0.1 * spread, usual + 0.3 * spread)
            for rho in (-MAX_RHO, -0.5, 0.5, MAX_RHO)
        ]
        jobs = np.arange(len(starts)) // 8
        return climb(self, np.array(starts), jobs, self._free(profiling), PRECISE), jobs

    def search_at(self, theta: Array, p: Array) -> Peaks:
        origins = search_unadjusted(search_of(self.problem, 0), theta).points
        return best_of(self, *self.from_each(origins, True))


def registry_row(problem: Problem, unpublished: Sequence[float], plain: Fit) -> dict[str, Any]:
    """Return the fit, given the one that ignores the unpublished trials."""
    ours = sizes(problem.studies)
    theirs = np.array(unpublished)
    gap = max(ours.min() - theirs.max(), theirs.min() - ours.max())
    row = {
        "model": plain.model,
        "p": len(ours) / (len(ours) + len(theirs)),
        "unpublished": len(theirs),
    }
    if gap > 0 or "no_finite_estimate" in plain.flags or problem.holds_tau:
        # As a1 grows every published study becomes certain to appear, whatever its effect.
        names = "theta", "profile_lower", "profile_upper", "tau", "loglik"
        flags = only_if(gap > 0, ("separated",)) + plain.flags
        unknown = {} if gap > 0 else {"loglik": np.nan}
        return row | {name: getattr(plain, name) for name in names} | unknown | {"flags": flags}

    with progress("Fitting"):
        surface = _Registry(problem, theirs)
        peaks, jobs = surface.from_each(np.array([[plain.theta, plain.tau]]), False)
        best = best_of(surface, peaks, jobs)
        (point,) = best.points
        (loglik,) = best.values
        maximum = Maximum(
            surface.share, point, point[THETA], loglik, bool(best.converged[0]), True, peaks
        )
        ((maximum, _, lower, upper, sound),) = profiles(surface, [maximum], None)
    point = maximum.point
    theta, tau, rho, a0, a1 = surface.natural(point[None])[0].tolist()
    separated = (gap == 0 and surface.sd < np.inf) or abs(point[_SLOPE]) == _STEEPEST
    happened = {
        "separated": separated,
        "rho_on_bound": abs(rho) == MAX_RHO and tau > 0,
        "tau_at_zero": tau == 0,
        "not_converged": not (sound and maximum.converged) or surface.at_edge(point[None])[0],
    }
    row |= {"theta": theta, "profile_lower": lower, "profile_upper": upper, "tau": tau}
    row |= {} if separated else {"a0": a0, "a1": a1}
    flags = tuple(flag for flag, raised in happened.items() if raised)
    return row | {
        "rho": rho if tau > 0 else np.nan,
        "loglik": float(maximum.loglik),
        "flags": flags,
    }
