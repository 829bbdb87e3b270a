"""Sums over long runs of outcomes, by Gauss summation.

A panel is 2**level consecutive counts. Sixteen nodes sum any polynomial of degree 31 over it
exactly; at level 4 they are the counts themselves. f is smooth across a panel. Where the selection
function is not, the panel is halved and f is interpolated, down to single counts if need be.
"""

import math

import numpy as np

from glmm_pb.kernels.cells import Block, Statistic, t_statistic, variance_at
from glmm_pb.kernels.jit import jit, simd
from glmm_pb.kernels.normal import SATURATED
from glmm_pb.support.arrays import Array

NODES, EXACT_LEVEL, TOP_LEVEL = 16, 4, 40
# The rule sums a probit curve to 1e-12 while its argument varies by no more than this.
_RESOLVED = 4.0


def _rules() -> tuple[Array, Array, Array]:
    """Return each level's nodes and weights, and the matrices that interpolate to its halves."""
    length = 2.0 ** np.maximum(np.arange(TOP_LEVEL + 1), EXACT_LEVEL)[:, None]
    k = np.arange(1, NODES)
    # Golub-Welsch, on the recurrence of the discrete Chebyshev polynomials.
    jacobi = np.zeros((TOP_LEVEL + 1, NODES, NODES))
    jacobi[:, k, k - 1] = k * np.sqrt((1 - (k / length) ** 2) / (4 * (4 * k * k - 1)))
    roots, vectors = np.linalg.eigh(jacobi)
    nodes, weights = length * roots + (length - 1) / 2, length * vectors[:, 0] ** 2
    nodes[: EXACT_LEVEL + 1], weights[: EXACT_LEVEL + 1] = np.arange(NODES), 1.0
    basis = np.polynomial.legendre.legvander
    inverse = np.linalg.inv(basis(2 * nodes / length - 1, NODES - 1))
    children = 2 * np.roll(nodes, 1, axis=0) / length
    halves = np.stack([basis(children - 1 + side, NODES - 1) @ inverse for side in (0, 1)], axis=1)
    return nodes, weights, halves


POSITIONS, WEIGHTS, _HALVES = _rules()


@jit
def choose_level(cells: Block, tau: float, start: float) -> int:
    """Return the largest level at which f is close to a polynomial from `start` on."""
    level = EXACT_LEVEL
    while level < TOP_LEVEL:
        length = 2.0 ** (level + 1)
        # f is singular at the ends of the support, so stay a panel's length from them.
        if length > start or start + 2.0 * length > cells[0]:
            break
        w = min(variance_at(cells, start), variance_at(cells, start + length))
        if length > 2.5 * math.sqrt(w * (1.0 + tau * tau * w)):
            break
        level += 1
    return level


@jit
def needs_halving(statistic: Statistic, panel: Array, alpha: float, beta: float) -> bool:
    """Say whether the selection function is too rough for the panel's nodes.

    A panel's rows hold t, f and f's two slopes; its first row also holds its start and level.
    """
    if panel[0, 5] == EXACT_LEVEL:
        return False
    length, width = 2.0 ** panel[0, 5], statistic[0][0]
    start = panel[0, 4] + statistic[1]
    if start + length <= 1.0 or start >= width:
        return False
    if start < length or start + 2.0 * length > width:
        return True
    low, high = math.inf, -math.inf
    for k in range(NODES):
        low, high = min(low, alpha + beta * panel[k, 0]), max(high, alpha + beta * panel[k, 0])
    # The margin covers the counts beyond and between the nodes.
    reach = SATURATED + 0.05 * (high - low)
    return high - low > _RESOLVED and low < reach and high > -reach


@simd
def write_half(statistic: Statistic, panel: Array, side: int, half: Array) -> None:
    """Write the lower (0) or upper (1) half of a panel."""
    level = int(panel[0, 5])
    start = panel[0, 4] + side * 2.0 ** (level - 1)
    half[0, 4], half[0, 5] = start, level - 1
    for k in range(NODES):
        f = by_theta = by_tau = 0.0
        for n in range(NODES):
            share = _HALVES[level, side, k, n]
            f += share * panel[n, 1]
            by_theta += share * panel[n, 2]
            by_tau += share * panel[n, 3]
        half[k, 0] = t_statistic(statistic, start + POSITIONS[level - 1, k])
        half[k, 1], half[k, 2], half[k, 3] = f, by_theta, by_tau
