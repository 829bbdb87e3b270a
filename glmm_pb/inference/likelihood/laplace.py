"""The inverse observed information, and the intervals that come from it."""

from collections.abc import Callable, Sequence

import numpy as np

from glmm_pb.support.arrays import Array

_DIFFERENCE = 1e-5


def curvatures(
    evaluate: Callable[[Array], Array], points: Array, scales: Array, frees: Sequence[list[int]]
) -> list[tuple[Array, Array]]:
    """Return `evaluate` at each point, and the information in its free parameters, from one call.

    The information comes from central differences of the analytic gradient.
    """
    unit = _DIFFERENCE * np.eye(points.shape[1])
    shifts = [unit[free] * scale[free, None] for scale, free in zip(scales, frees, strict=True)]
    stencils = [np.vstack([x, x + h, x - h]) for x, h in zip(points, shifts, strict=True)]
    outs = np.split(evaluate(np.vstack(stencils)), np.cumsum(list(map(len, stencils)))[:-1])
    found = []
    for out, shift, free in zip(outs, shifts, frees, strict=True):
        ahead, behind = np.split(out[1:, 1:][:, free], 2)
        hessian = (ahead - behind) / (2 * shift.sum(axis=1, keepdims=True))
        found.append((out[0], -0.5 * (hessian + hessian.T)))
    return found


def invert(information: Array, scale: Array, free: list[int]) -> Array | None:
    """Return the covariance, 0 for a held parameter, or None if there is none."""
    scaled = information * np.outer(scale[free], scale[free])
    # Below this an eigenvalue is the noise of the differences.
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < 1e-7:
        return None
    covariance = np.zeros((len(scale), len(scale)))
    covariance[np.ix_(free, free)] = np.linalg.inv(information)
    return covariance


def tau_interval(tau: float, se: float, z: float) -> tuple[float, float]:
    """Return the interval for tau, taken on the log scale."""
    if tau == 0 or z * se / tau > 700:
        return 0.0, np.inf
    return tau * float(np.exp(-z * se / tau)), tau * float(np.exp(z * se / tau))
