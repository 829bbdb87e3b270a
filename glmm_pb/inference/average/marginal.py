"""The distribution of theta, from the mass in each cell of a grid."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from glmm_pb.inference.average.grid import Grid
from glmm_pb.support.arrays import Array

_PARTS = 8


@cache
def _refiner(nodes: int) -> Array:
    """Return the matrix that takes values at the cells' middles to those of their parts."""
    parts = (np.arange(nodes * _PARTS) + 0.5) / _PARTS - 0.5
    return np.asarray(CubicSpline(np.arange(nodes), np.eye(nodes))(parts).T)


def refined(mass: Array) -> Array:
    """Return masses [..., line, node] shared among the parts of each cell.

    Along a line the log-density is nearly a parabola, so a spline through it gives the shape. Each
    line keeps its total, which evenly spaced nodes give very precisely.
    """
    top = mass.max(axis=-1, keepdims=True)
    logs = np.log(np.maximum(mass / np.maximum(top, 1e-300), 1e-12))
    # A spline overshoots beside a wall, where no omega exists.
    padded = np.concatenate([logs[..., :1], logs, logs[..., -1:]], axis=-1)
    ceiling = np.maximum(np.maximum(padded[..., :-2], padded[..., 2:]) - 0.5, logs) + 0.5
    cliff = np.maximum(padded[..., :-2], padded[..., 2:]) - logs > 15
    beside = cliff | np.roll(cliff, 1, axis=-1) | np.roll(cliff, -1, axis=-1)
    curve = np.minimum(logs @ _refiner(mass.shape[-1]), ceiling.repeat(_PARTS, axis=-1))
    fine = np.exp(np.where(beside.repeat(_PARTS, axis=-1), logs.repeat(_PARTS, axis=-1), curve))
    return fine * (mass.sum(axis=-1, keepdims=True) / fine.sum(axis=-1, keepdims=True))


class Marginal:
    """theta's distribution function, given each part's mass [line, part]."""

    def __init__(self, grid: Grid, fine: Array) -> None:
        lows, highs = grid.ends
        edges = np.linspace(lows, highs, fine.shape[1] + 1, axis=1)
        below = np.column_stack([np.zeros(len(fine)), np.cumsum(fine, axis=1)]) / fine.sum()
        self.knots = np.sort(edges[:, :: 1 + len(fine) // 6].ravel())
        self.shares = np.sum([np.interp(self.knots, *x) for x in zip(edges, below, strict=True)], 0)

    def quantiles(self, shares: Array) -> Array:
        """Return the values below which these shares lie."""
        return np.interp(shares, self.shares, self.knots)

    def below(self, value: float) -> float:
        """Return the chance that theta is under a value."""
        return float(np.clip(np.interp(value, self.knots, self.shares), 0.0, 1.0))
