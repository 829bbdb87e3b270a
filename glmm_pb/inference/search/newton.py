"""Trust-region Newton ascent from many starts in lockstep.

SciPy's optimisers take one start at a time. Here a call to the model costs as much as several
points do, and a sweep has hundreds of starts, so every iteration evaluates all of them together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from glmm_pb.inference.layout import SHAPE
from glmm_pb.support.arrays import Array, Index, Mask

_DIFFERENCE = 2e-7
# Starts of one group whose next points are this close are taken to be bound for the same peak.
_SAME_PEAK = 0.1


class Surface(Protocol):
    """A function of a few coordinates, in a box. A point's further columns are settings."""

    low: Array
    high: Array

    def __call__(self, points: Array) -> Array:
        """Return one row (value, its derivatives) for each point."""

    def scale(self, points: Array) -> Array:
        """Return the length of a large step in each coordinate."""

    def fold(self, points: Array) -> None:
        """Move each point, in place, to the preferred one of those with the same value."""


@dataclass
class Peaks:
    """Where each start ended. A start that merged with another has a value of -inf."""

    points: Array
    values: Array
    derivatives: Array
    converged: Mask

    @classmethod
    def at(cls, points: Array, settings: int = 0) -> "Peaks":
        """Return stand-ins of value 0 at these points, whose last columns may be settings."""
        count, width = points.shape
        derivatives = np.zeros((count, width - settings))
        return cls(points.copy(), np.zeros(count), derivatives, np.ones(count, dtype=bool))

    def __add__(self, other: "Peaks") -> "Peaks":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Peaks(*map(np.concatenate, pairs))

    def __getitem__(self, rows: Index | Mask | Sequence[int]) -> "Peaks":
        return Peaks(
            self.points[rows], self.values[rows], self.derivatives[rows], self.converged[rows]
        )

    def __setitem__(self, rows: Index | Mask, other: "Peaks") -> None:
        self.points[rows] = other.points
        self.values[rows] = other.values
        self.derivatives[rows] = other.derivatives
        self.converged[rows] = other.converged


def _expand(surface: Surface, points: Array, free: list[int]) -> tuple[Array, Array, Array]:
    """Return the values and derivatives, the scales, and the Hessian in units of the scales."""
    scale = surface.scale(points)[:, free]
    size = len(free)
    stencil = np.repeat(points[:, None], size + 1, axis=1)
    stencil[:, np.arange(1, size + 1), free] += _DIFFERENCE * scale
    out = surface(stencil.reshape(-1, points.shape[1])).reshape(len(points), size + 1, -1)
    broken = ~np.isfinite(out).all(axis=(1, 2))
    out[broken] = 0.0
    derivatives = out[:, :, 1:][:, :, free] * scale[:, None]
    hessian = (derivatives[:, 1:] - derivatives[:, :1]) / _DIFFERENCE
    out[broken, 0, 0] = -np.inf
    return out[:, 0], scale, 0.5 * (hessian + hessian.transpose(0, 2, 1))


def _box_step(gradient: Array, hessian: Array, radius: Array, held: Mask) -> Array:
    """Return the quadratic's maximum in a box aligned with its eigenvectors."""
    if held.any():
        gradient = np.where(held, 0.0, gradient)
        hessian = np.where(held[:, None] | held[:, :, None], -np.eye(held.shape[1]), hessian)
    curvature, axes = np.linalg.eigh(-hessian)
    pull = np.einsum("kij,ki->kj", axes, gradient)
    limit = radius[:, None]
    inside = np.abs(pull) < curvature * limit
    # On a saddle, such as tau = 0 can be, the derivative is 0 but the step must not be.
    step = np.where(inside, pull / np.where(inside, curvature, 1.0), np.copysign(limit, pull))
    return np.where(held, 0.0, np.einsum("kij,kj->ki", axes, step))


def _propose(
    gradient: Array, hessian: Array, radius: Array, below: Array, above: Array
) -> tuple[Array, Array]:
    """Return a step within the room `below` and `above`, and the gain that it promises."""
    held = ((below == 0) & (gradient < 0)) | ((above == 0) & (gradient > 0))
    step = _box_step(gradient, hessian, radius, held)
    while (blocked := ((below == 0) & (step < 0)) | ((above == 0) & (step > 0))).any():
        held |= blocked
        step = _box_step(gradient, hessian, radius, held)
    room = np.where(step < 0, below, above)
    share = np.divide(room, np.abs(step), out=np.ones_like(step), where=np.abs(step) > room)
    step = step * share.min(axis=1, keepdims=True)
    gain = np.einsum("ki,ki->k", step, gradient + 0.5 * np.einsum("kij,kj->ki", hessian, step))
    # A step that a bound cut short says nothing about how much is left to gain.
    return step, np.where(share.min(axis=1) < 1, -np.maximum(gain, 1e-300), np.maximum(gain, 0.0))


def climb(
    surface: Surface,
    starts: Array,
    groups: Index,
    free: Sequence[int],
    tolerance: float,
    *,
    floors: Array | None = None,
    iterations: int = 150,
) -> Peaks:
    """Climb from each start, moving the `free` coordinates, until the gain is under `tolerance`.

    A start is given up if, after a few steps, its floor is still far out of reach.
    """
    if not free:
        out = surface(starts)
        values = np.where(np.isfinite(out).all(axis=1), out[:, 0], -np.inf)
        return Peaks(starts.copy(), values, np.nan_to_num(out[:, 1:]), np.isfinite(values))
    # The selection's shape goes first, since a step in it reuses the point's outcome table.
    axes = sorted(free, key=lambda axis: (axis != SHAPE, -axis))
    points = starts.copy()
    low = surface.low[axes]
    high = surface.high[axes]
    points[:, axes] = np.clip(points[:, axes], low, high)
    out, scale, hessian = _expand(surface, points, axes)
    width = len(surface.low)
    radius = np.ones(len(points))
    target = points[:, :width].copy()
    active = np.isfinite(out[:, 0])
    converged = np.zeros(len(points), dtype=bool)
    first, second = np.nonzero(np.triu(groups[:, None] == groups, 1))

    for iteration in range(iterations):
        if not len(rows := np.flatnonzero(active)):
            break
        here = points[rows][:, axes]
        unit = scale[rows]
        gradient = out[rows, 1:][:, axes] * unit
        room = (here - low) / unit, (high - here) / unit
        step, gain = _propose(gradient, hessian[rows], radius[rows], *room)
        there = here + step * unit
        there = np.where(there < low + 1e-9, low, np.where(there > high - 1e-9, high, there))
        target[rows[:, None], axes] = there
        surface.fold(target)

        done = (gain >= 0) & (gain < tolerance)
        length = np.abs(step).max(axis=1)
        # A gain that is small only because the region has shrunk is no sign of a peak.
        converged[rows] = done & ((radius[rows] > 1e-5) | (length < 0.1 * radius[rows]))
        # The last Newton step is free, and doubles the digits of a precise answer.
        polish = rows[done & (length < 1e-3)]
        points[polish, :width] = target[polish]
        active[rows[done]] = False
        if floors is not None and iteration >= 4:
            active[rows] &= out[rows, 0] + 5 * np.abs(gain) > floors[rows]

        if len(first):
            apart = np.abs(target[first] - target[second]) / surface.scale(points[first])
            same = (apart.max(axis=1) < _SAME_PEAK) & np.isfinite(out[first, 0] + out[second, 0])
            worse = np.where(out[first, 0] < out[second, 0], first, second)[same]
            active[worse] = False
            out[worse, 0] = -np.inf

        keep = active[rows]
        rows = rows[keep]
        gain = np.abs(gain[keep])
        length = length[keep]
        if not len(rows):
            break
        trial = points[rows]
        trial[:, :width] = target[rows]
        new = _expand(surface, trial, axes)
        agreement = (new[0][:, 0] - out[rows, 0] + 1e-10) / (gain + 1e-10)
        grown = np.maximum(np.minimum(2 * length, 3.0) * (agreement > 0.7), radius[rows])
        radius[rows] = np.where(agreement < 0.2, length / 3, grown)
        better = agreement > 0
        moved = rows[better]
        points[moved] = trial[better]
        out[moved], scale[moved], hessian[moved] = (part[better] for part in new)
    return Peaks(points, out[:, 0], out[:, 1 : 1 + width], converged)
