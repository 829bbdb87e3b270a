"""Random outcomes of published studies."""

import math
from collections.abc import Callable

import numpy as np

from glmm_pb.kernels import design as d
from glmm_pb.kernels.counts.cells import (
    Block,
    expected,
    likelihood_of,
    log_constant,
    log_kernel,
    odds_of,
    ratio,
    variance,
)
from glmm_pb.kernels.counts.statistic import observed_t
from glmm_pb.kernels.jit import entry, jit
from glmm_pb.kernels.selection.table import LARGEST_COUNT
from glmm_pb.support.arrays import Array

_MOST_TRIES = 10**8


@jit
def _draw_count(rng: np.random.Generator, cells: Block, eta: float) -> float:
    if cells[0] == 0.0:
        return 0.0
    u, v = expected(cells, eta)
    if variance(cells, u, v) > 1e9:
        # Only a Poisson mean gets here, far past any data that we accept.
        return float(math.floor(min(u + math.sqrt(u) * rng.standard_normal(), LARGEST_COUNT)))
    # Inversion, taking outcomes from the mode outwards.
    up = down = float(math.floor(u + 0.5))
    odds = odds_of(cells, eta, u, v)
    p_up = p_down = math.exp(log_constant(cells, up) + log_kernel(cells, up, eta)[0])
    left = rng.random() - p_up
    while left > 0.0 and p_up + p_down > 1e-18:
        p_up = p_up * odds * ratio(cells, up) if up < cells[0] else 0.0
        up = min(up + 1.0, cells[0])
        left = left - p_up
        if left > 0.0:
            p_down = p_down / (odds * ratio(cells, down - 1.0)) if down > 0.0 else 0.0
            down = max(down - 1.0, 0.0)
            left = left - p_down
            if left <= 0.0:
                return down
    return up


@jit
def _draw_outcome(
    rng: np.random.Generator, design: Array, i: int, theta: float, tau: float
) -> float:
    eta = theta + tau * rng.standard_normal()
    if design[i, d.SE] > 0.0:
        return eta + design[i, d.SE] * rng.standard_normal()
    return design[i, d.LOW] + _draw_count(rng, likelihood_of(design, i), eta)


@jit
def _between(nodes: Array, chances: Array, t: float) -> float:
    """Return the chance at t, on a straight line between the ascending nodes."""
    low = 0
    high = len(nodes) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if nodes[middle] < t:
            low = middle
        else:
            high = middle
    share = min(max((t - nodes[low]) / (nodes[high] - nodes[low]), 0.0), 1.0)
    return chances[low] + share * (chances[high] - chances[low])


@entry
def draw_by_table(rng: np.random.Generator, design: Array, values: Array, table: Array) -> Array:
    """Return published outcomes [point, study], for values theta and tau.

    table[0, 0] holds values of t, and table[1 + point, study or 0] the chance at each.
    """
    out = np.empty(values.shape[:2])
    for n in range(len(values)):
        for i in range(len(design)):
            chances = table[1 + n, min(i, table.shape[1] - 1)]
            anyway = design[i, d.EXEMPT]
            for _ in range(_MOST_TRIES):
                out[n, i] = _draw_outcome(rng, design, i, values[n, i, 0], values[n, i, 1])
                own = _between(table[0, 0], chances, observed_t(design, i, out[n, i]))
                if rng.random() < anyway + (1.0 - anyway) * own:
                    break
            else:
                raise ValueError("Cannot draw outcomes: a study is almost never published.")
    return out


def drawer(
    chance: Callable[[float, float, float], float],
) -> Callable[[np.random.Generator, Array, Array, Array], None]:
    """Return a kernel that runs studies until one is published, which takes about 1 / p tries."""

    @jit
    def draw(rng: np.random.Generator, design: Array, values: Array, out: Array) -> None:
        points, studies, _ = values.shape
        for n in range(points):
            for i in range(studies):
                theta = values[n, i, 0]
                tau = values[n, i, 1]
                anchor = values[n, i, 2]
                shape = values[n, i, 3]
                if math.isnan(theta + tau + anchor + shape):
                    raise ValueError("Cannot draw outcomes: a parameter is NaN.")
                for _ in range(_MOST_TRIES):
                    out[n, i] = _draw_outcome(rng, design, i, theta, tau)
                    anyway = design[i, d.EXEMPT]
                    own = chance(observed_t(design, i, out[n, i]), anchor, shape)
                    if anyway == 1.0 or rng.random() < anyway + (1.0 - anyway) * own:
                        break
                else:
                    raise ValueError("Cannot draw outcomes: a study is almost never published.")

    return draw
