"""A posterior as pieces of mass on grids, and the distribution of theta that they give."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from glmm_pb.inference.average.grid import EffectGrid
from glmm_pb.problem.bias.ensembles import Component
from glmm_pb.problem.levels import tails_of
from glmm_pb.support.arrays import Array

_PARTS = 8
# In logs: the lowest density that a spline follows, how far it may rise above its nodes, and the
# fall between two nodes that marks a wall.
_FLOOR = -27.0
_OVERSHOOT = 0.5
_WALL = 15.0


@cache
def _refiner(nodes: int) -> Array:
    """Return the matrix that takes values at the cells' middles to those of their parts."""
    from scipy.interpolate import CubicSpline  # Slow to import, and only this needs it.

    parts = (np.arange(nodes * _PARTS) + 0.5) / _PARTS - 0.5
    return CubicSpline(np.arange(nodes), np.eye(nodes), axis=1)(parts)


def _refined(mass: Array) -> Array:
    """Return masses [line, node] shared among the parts of each cell.

    Along a line the log-density is nearly a parabola, so a spline through it gives the shape. Each
    line keeps its total, which evenly spaced nodes give very precisely.
    """
    top = mass.max(axis=1, keepdims=True)
    logs = np.log(np.maximum(mass / np.maximum(top, 1e-300), np.exp(_FLOOR)))
    padded = np.hstack([logs[:, :1], logs, logs[:, -1:]])
    neighbour = np.maximum(padded[:, :-2], padded[:, 2:])
    ceiling = np.maximum(neighbour, logs + _OVERSHOOT)
    # A spline overshoots beside a wall, where no anchor exists.
    cliff = neighbour - logs > _WALL
    beside = cliff | np.roll(cliff, 1, axis=1) | np.roll(cliff, -1, axis=1)
    curve = np.minimum(logs @ _refiner(mass.shape[1]), ceiling.repeat(_PARTS, axis=1))
    fine = np.exp(np.where(beside.repeat(_PARTS, axis=1), logs.repeat(_PARTS, axis=1), curve))
    return fine * (mass.sum(axis=1, keepdims=True) / fine.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Piece:
    """One component's posterior, with p averaged or held."""

    component: Component
    grid: EffectGrid
    # The log of its prior probability times its marginal likelihood.
    log_mass: float
    # Probabilities [cell, slope, p], and the nodes of the last two.
    within: Array
    slopes: Array
    shares: Array

    @cached_property
    def cells(self) -> Array:
        """Each cell's probability, [line, node]."""
        return self.within.sum(axis=(1, 2)).reshape(self.grid.theta.shape)

    @cached_property
    def fine(self) -> Array:
        """The probability of each part of a cell, [line, part]."""
        return _refined(self.cells)

    @cached_property
    def edges(self) -> Array:
        """The values of theta between those parts."""
        return np.linspace(*self.grid.ends, self.fine.shape[1] + 1, axis=1)

    @cached_property
    def distribution(self) -> tuple[Array, Array]:
        """Values of theta, and the probability below each."""
        below = np.column_stack([np.zeros(len(self.fine)), np.cumsum(self.fine, axis=1)])
        # Lines overlap, so every few edges of each are knots enough.
        knots = np.sort(self.edges[:, :: 1 + len(below) // 6].ravel())
        lines = [np.interp(knots, *pair) for pair in zip(self.edges, below, strict=True)]
        return knots, np.sum(lines, axis=0)


def log_total(pieces: Sequence[Piece]) -> float:
    """Return the log of the pieces' mass."""
    return float(np.logaddexp.reduce([-np.inf, *(piece.log_mass for piece in pieces)]))


def weights_of(pieces: Sequence[Piece]) -> Array:
    """Return each piece's share of their mass."""
    return np.exp(np.array([piece.log_mass for piece in pieces]) - log_total(pieces))


def _below(pieces: Sequence[Piece], values: Array) -> Array:
    return weights_of(pieces) @ [np.interp(values, *piece.distribution) for piece in pieces]


def chance_below(pieces: Sequence[Piece], value: float) -> float:
    """Return the chance that theta is under a value."""
    return float(np.clip(_below(pieces, np.array([value]))[0], 0.0, 1.0))


def quantiles(pieces: Sequence[Piece], level: float) -> Array:
    """Return theta's median and its equal-tailed limits."""
    grids = {id(piece.grid): piece.distribution[0] for piece in pieces}
    knots = np.sort(np.concatenate(list(grids.values())))
    return np.interp(tails_of(level), _below(pieces, knots), knots)
