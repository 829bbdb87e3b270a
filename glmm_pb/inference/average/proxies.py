"""A few points that stand for a whole grid, where the posterior is narrow beside any one study.

P(select) changes on the scale of one study's spread. Hundreds of studies need a grid much finer
than that, so their sums are taken at Chebyshev points and interpolated.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from glmm_pb.support.arrays import Array

# An axis has this many points, and this many more for each study's spread in its range.
_LEAST = 6
_PER_SPREAD = 4


class Proxies(NamedTuple):
    """Points, and the matrix that takes a function's values there to those on the grid."""

    theta: Array
    tau: Array
    spread: Array | None

    def on_grid(self, values: Array) -> Array:
        """Return values [proxy, :] as they are at the grid's points."""
        return values if self.spread is None else self.spread @ values


def _count(x: Array) -> int:
    return int(_LEAST + _PER_SPREAD * np.ptp(x)) if np.ptp(x) else 1


def _axis(x: Array) -> tuple[Array, Array]:
    """Return nodes that span the values, and each value's weights on them."""
    degree = _count(x) - 1
    if not degree:
        return x[:1], np.ones((len(x), 1))
    nodes = chebyshev.chebpts2(degree + 1)
    places = chebyshev.chebvander(2 * (x - x.min()) / np.ptp(x) - 1, degree)
    weights = places @ np.linalg.inv(chebyshev.chebvander(nodes, degree))
    return x.min() + np.ptp(x) * (nodes + 1) / 2, weights


def proxies_of(theta: Array, tau: Array, se: float) -> Proxies:
    """Return the proxies for studies no more precise than `se`, or else the points themselves."""
    unit = np.hypot(se, tau.min())
    along = theta / unit
    across = np.arcsinh(tau / se)
    if 2 * _count(along) * _count(across) > len(theta):
        return Proxies(theta, tau, None)
    means, by_mean = _axis(along)
    taus, by_tau = _axis(across)
    spread = (by_mean[:, :, None] * by_tau[:, None]).reshape(len(theta), -1)
    return Proxies(unit * means.repeat(len(taus)), np.tile(se * np.sinh(taus), len(means)), spread)
