"""The log-likelihood with no study missing, and with each study's mean moved by its own amount."""

from collections.abc import Iterator

import numpy as np

from glmm_pb.inference.average.grid import EffectGrid
from glmm_pb.kernels.average.shifts import add_shifted
from glmm_pb.kernels.observed import log_marginal
from glmm_pb.problem.bias.ensembles import Mixture
from glmm_pb.problem.pose import Problem, reach_of
from glmm_pb.support.arrays import Array, Index

# Studies in one call, which bounds its memory.
_BATCH = 256
# Near its peak log f is a parabola in the mean, and a cubic through the fewer knots errs by about
# 0.001. A count's straightens over a distance of about 1, or tau, which the knots must resolve.
_KNOTS = 10, 150


def _batches(mixture: Mixture) -> Iterator[Index]:
    rows = np.flatnonzero(mixture.counted)
    return (rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH))


def log_outcomes(problem: Problem, rows: Index, mean: Array, tau: Array) -> Array:
    """Return log f and its slopes in the mean and tau [point, study, 3].

    The means are [point, study or 1].
    """
    values = np.empty((len(mean), len(rows), 3))
    values[..., 0] = problem.observed[rows]
    values[..., 1] = mean if problem.is_normal else np.clip(mean, *reach_of(problem)[0])
    values[..., 2] = tau[:, None]
    return log_marginal(problem.design[rows], values)


def log_unselected(mixture: Mixture, grid: EffectGrid) -> Array:
    """Return the log-likelihood in each cell."""
    points = grid.theta.reshape(-1, 1), grid.tau.repeat(grid.nodes)
    parts = (log_outcomes(mixture.problem, rows, *points) for rows in _batches(mixture))
    return np.sum([part[..., 0].sum(axis=1) for part in parts], axis=0)


def log_shifted(
    mixture: Mixture, grid: EffectGrid, moves: Array, slopes: Array, fineness: float
) -> Array:
    """Return the log-likelihood [cell, slope], where a slope of 1 moves the means by `moves`."""
    low, high = grid.ends
    total = np.zeros((*grid.theta.shape, len(slopes)))
    bends = (high - low + np.ptp(slopes) * np.abs(moves).max()) / np.hypot(1, grid.tau)
    needed = 0 if mixture.problem.is_normal else bends.max()
    knots = round(np.clip(needed, *_KNOTS) * max(fineness, 0.8))
    for rows in _batches(mixture):
        extremes = np.outer(slopes[[0, -1]], moves[rows])
        first = low[:, None] + extremes.min(axis=0)
        step = (high[:, None] + extremes.max(axis=0) - first) / (knots - 1)
        mean = first[:, None] + step[:, None] * np.arange(knots)[:, None]
        known = log_outcomes(
            mixture.problem, rows, mean.reshape(-1, len(rows)), grid.tau.repeat(knots)
        )
        known = np.ascontiguousarray(known[..., :2]).reshape(*mean.shape, 2)
        add_shifted(known, first, step, grid.theta, np.outer(moves[rows], slopes), total)
    return total.reshape(-1, len(slopes))
