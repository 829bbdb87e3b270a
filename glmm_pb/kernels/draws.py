"""Random outcomes of studies, before and after selection."""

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
from glmm_pb.kernels.table import LARGEST_COUNT
from glmm_pb.support.arrays import Array, Index

_MOST_TRIES = 10**8
_MOST_AT_ONCE = 10**6


@jit
def _draw_count(cells: Block, eta: float, uniform: float, gaussian: float) -> float:
    if cells.width == 0.0:
        return 0.0
    u, v = expected(cells, eta)
    if variance(cells, u, v) > 1e9:
        # Only a Poisson mean gets here, far past any data that we accept.
        return float(math.floor(min(u + math.sqrt(u) * gaussian, LARGEST_COUNT)))
    # Inversion, taking outcomes from the mode outwards.
    up = down = float(math.floor(u + 0.5))
    odds = odds_of(cells, eta, u, v)
    p_up = p_down = math.exp(log_constant(cells, up) + log_kernel(cells, up, eta)[0])
    left = uniform - p_up
    while left > 0.0 and p_up + p_down > 1e-18:
        p_up = p_up * odds * ratio(cells, up) if up < cells.width else 0.0
        up = min(up + 1.0, cells.width)
        left = left - p_up
        if left > 0.0:
            p_down = p_down / (odds * ratio(cells, down - 1.0)) if down > 0.0 else 0.0
            down = max(down - 1.0, 0.0)
            left = left - p_down
            if left <= 0.0:
                return down
    return up


@entry
def outcomes_from(design: Array, studies: Index, noise: Array) -> Array:
    """Return an outcome of each of these studies, with its t, before any selection.

    A row of `noise` holds the true effect, a uniform number and a standard normal one.
    """
    out = np.empty((len(studies), 2))
    for n in range(len(studies)):
        i = studies[n]
        eta = noise[n, 0]
        if design[i, d.SE] > 0.0:
            out[n, 0] = eta + design[i, d.SE] * noise[n, 2]
        else:
            count = _draw_count(likelihood_of(design, i), eta, noise[n, 1], noise[n, 2])
            out[n, 0] = design[i, d.LOW] + count
        out[n, 1] = observed_t(design, i, out[n, 0])
    return out


def draw_outcomes(
    rng: np.random.Generator,
    design: Array,
    mean: Array,
    tau: Array,
    normals: d.Normals,
    chance: Callable[[Array, Index], Array] | None = None,
) -> Array:
    """Return outcomes in the shape of `mean` [..., study]. Each study is run until it is published.

    `chance` takes values of t and their flat places in that shape. With none, all are published.
    """
    shape = mean.shape
    mean = mean.ravel()
    tau = np.broadcast_to(tau, shape).ravel()
    if np.isnan(mean + tau).any():
        raise ValueError("Cannot draw outcomes: a parameter is NaN.")
    design = np.array(design, order="C")
    found = np.empty(len(mean))
    waiting = np.arange(len(mean))
    tries = 1
    total = 0
    while len(waiting):
        if total > _MOST_TRIES:
            raise ValueError("Cannot draw outcomes: a study is almost never published.")
        places = waiting.repeat(tries)
        studies = places % len(design)
        effects = mean[places] + tau[places] * normals.draw(rng, len(places))
        noise = np.column_stack([effects, rng.random(len(places)), rng.normal(size=len(places))])
        outcomes, t = outcomes_from(design, studies, noise).T
        published = np.ones(len(places), dtype=bool)
        if chance is not None:
            sure_share = design[studies, d.EXEMPT]
            published = rng.random(len(places)) < sure_share + (1 - sure_share) * chance(t, places)
        # Any one of a study's published tries is as good as the first.
        found[places[published]] = outcomes[published]
        waiting = np.setdiff1d(waiting, places[published])
        total += tries
        tries = max(1, min(2 * tries, _MOST_AT_ONCE // (len(waiting) + 1)))
    return found.reshape(shape)
