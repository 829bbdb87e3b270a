"""A result at one point from its derivatives at another that is very close.

The search takes its Hessian from differences of the gradient, so two of every three points differ
from an earlier one by a small step. Those need no integrals of their own.

A row's columns are (t, f, its derivatives in theta and tau, x, a mark, and f's three second
derivatives).
"""

import math

from glmm_pb.kernels import design as d
from glmm_pb.kernels.counts.cells import Block, expected, likelihood_of, variance
from glmm_pb.kernels.jit import jit
from glmm_pb.support.arrays import Array

ROW = 9
# In standard deviations of a study's estimate. The error is about the square of this.
_SMALL_STEP = 3e-6


@jit
def _reach(cells: Block, theta: float, tau: float) -> float:
    """Return how far derivatives at this point carry, or 0 where the second ones are imprecise."""
    u, v = expected(cells, theta)
    w = variance(cells, u, v)
    return _SMALL_STEP * (tau + 1.0 / math.sqrt(max(w, 1.0))) if tau * tau * w > 2e-3 else 0.0


@jit
def distance(values: Array, a: int, b: int, i: int, column: int) -> float:
    """Return how far apart two points are in theta, which is in this column, and tau."""
    theta = values[a, i, column] - values[b, i, column]
    return abs(theta) + abs(values[a, i, column + 1] - values[b, i, column + 1])


@jit
def reach_if_needed(design: Array, values: Array, n: int, i: int, column: int) -> float:
    """Return `_reach` if one of the next two points is a small step from this one, or else 0."""
    for later in range(n + 1, min(n + 3, len(values))):
        if (
            0.0 < distance(values, n, later, i, column) < 1e-3
            and design[i, d.SE] + design[i, d.APPROXIMATE] == 0.0
        ):
            return _reach(likelihood_of(design, i), values[n, i, column], values[n, i, column + 1])
    return 0.0


@jit
def move(row: Array, first: int, by_theta: float, by_tau: float) -> None:
    """Move a value in this column, and its derivatives in the next two, by a small step."""
    row[first] += by_theta * row[first + 1] + by_tau * row[first + 2]
    row[first + 1] += by_theta * row[6] + by_tau * row[7]
    row[first + 2] += by_theta * row[7] + by_tau * row[8]


@jit
def from_logs(row: Array, weight: float) -> None:
    """Turn log f and its derivatives into f and its own, times a weight."""
    f = weight * math.exp(row[1])
    a = row[2]
    b = row[3]
    row[1] = f
    row[2] = f * a
    row[3] = f * b
    row[6], row[7], row[8] = f * (row[6] + a * a), f * (row[7] + a * b), f * (row[8] + b * b)
