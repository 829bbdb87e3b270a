"""The inverse observed information, and the intervals that come from it."""

from collections.abc import Callable

import numpy as np

from glmm_pb.support.arrays import Array

_DIFFERENCE = 1e-5


def curvature(
    evaluate: Callable[[Array], Array], point: Array, scale: Array, free: list[int]
) -> tuple[Array, Array]:
    """Return `evaluate` at the point, and the information in the free parameters.

    The information comes from central differences of the analytic gradient.
    """
    steps = _DIFFERENCE * scale[free]
    shifts = np.eye(len(point))[free] * steps[:, None]
    out = evaluate(np.vstack([point, point + shifts, point - shifts]))
    ahead, behind = np.split(out[1:, 1:][:, free], 2)
    hessian = (ahead - behind) / (2 * steps[:, None])
    return out[0], -0.5 * (hessian + hessian.T)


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
