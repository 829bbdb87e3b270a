"""What each way of selection adds to the log-likelihood, at every theta, tau, slope and p at once.

`kernels.responses` gives the law of a study's t for every theta and tau. Its product with the
chance of publication at each t gives P(select | size) on a lattice of anchors. The constraint gives
p as a function of the anchor, which is interpolated, so no root is found.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtr

from glmm_pb.kernels.responses import T_SCALE, T_STEP, respond, weights
from glmm_pb.kernels.shares import RENEW, accumulate, at_shares
from glmm_pb.problem.families import empirical
from glmm_pb.problem.mixture import Way
from glmm_pb.problem.pose import Problem
from glmm_pb.support.arrays import Array
from glmm_pb.support.progress import tick

# A slope's anchor is x = alpha + beta * pivot, at _X_SCALE * sinh(_X_STEP * k) from k = _X_FIRST.
_X_SCALE = 3.0
_X_STEP = 0.17
_X_FIRST = -8
_OMEGAS = expit(np.arange(-15.0, 8.1, 0.6))


class _Lattice(NamedTuple):
    """One way's anchors at each of its slopes, side by side."""

    # The chance of publication in each column of a study's table, less `floor`, which is its least.
    chances: Array
    floor: Array
    # The log chance that all the observed studies are published.
    observed: Array
    # Where each slope's anchors end.
    stops: list[int]


def _sloped(nodes: Array, t: Array, slopes: Array, reach: float) -> _Lattice:
    """Return the lattice, given t measured from the pivot in the direction that is favoured."""
    lasts = np.ceil(np.arcsinh((4 + slopes * reach) / _X_SCALE) / _X_STEP)
    runs = [_X_SCALE * np.sinh(_X_STEP * np.arange(_X_FIRST, last + 1)) for last in lasts]
    counts = list(map(len, runs))
    x = np.concatenate(runs)
    slope = np.repeat(slopes, counts)
    chances = np.vstack([ndtr(x + np.outer(nodes, slope)), np.zeros((2, len(x)))])
    observed = log_ndtr(x + np.outer(t, slope)).sum(axis=0)
    return _Lattice(chances, np.zeros(len(x)), observed, np.cumsum(counts).tolist())


def _stepped(problem: Problem, side: int, columns: int) -> _Lattice:
    chances = np.zeros((columns, len(_OMEGAS)))
    chances[-2:] = np.outer([side <= 0, side >= 0], 1 - _OMEGAS)
    others = np.sum(~problem.is_certain(side))
    return _Lattice(chances, _OMEGAS, others * np.log(_OMEGAS), [len(_OMEGAS)])


def _with_pivot(
    problem: Problem,
    ways: Sequence[Way],
    theta: Array,
    tau: Array,
    slopes: Array,
    shares: Sequence[Array],
) -> list[Array]:
    """Do `gains` for ways of which the first alone has a slope."""
    side = ways[0].side
    rows = np.flatnonzero(~problem.exempt)
    t = problem.t[rows]
    se = empirical(problem.studies)[1][rows]
    pivot = float(side * np.min(side * t))
    # How far the law of a study's t can reach past the pivot, and how far at all.
    sd = np.hypot(1, tau.max() / se)
    behind = np.max(side * (pivot - t) + 9 * sd)
    half = int(np.arcsinh(np.max(np.abs(t - pivot) + 100 * sd) / T_SCALE) / T_STEP) + 2
    nodes = T_SCALE * np.sinh(T_STEP * np.arange(-half, half + 1))
    lattices = [_sloped(side * nodes, side * (t - pivot), slopes, behind)]
    lattices += [_stepped(problem, way.side, len(nodes) + 2) for way in ways[1:]]
    # The last row is for the floor, whose weight is 1.
    chances = np.hstack([np.vstack([x.chances, x.floor]) for x in lattices])

    shape = len(theta), chances.shape[1]
    log_chances = np.zeros(shape)
    odds = np.zeros(shape)
    product = np.ones(shape)
    low = float(np.min(theta - 5.5 * tau))
    high = float(np.max(theta + 5.5 * tau))
    for count, i in enumerate(rows.tolist(), 1):
        eta, table = respond(problem.design, i, low, high, pivot, half)
        table = np.column_stack([table, np.ones(len(table))])
        used = np.flatnonzero(np.abs(table).max(axis=0) > 1e-9)
        parts = [weights(eta, theta, tau), table[:, used], chances[used]]
        accumulate(np.linalg.multi_dot(parts), product, odds)
        if count % RENEW == 0 or count == len(rows):
            log_chances += np.log(product)
            product[:] = 1.0
        tick(1)
    log_odds = np.log(np.maximum(odds / len(problem.studies), 1e-9))
    gain = np.concatenate([x.observed for x in lattices]) - log_chances

    found = []
    start = 0
    for lattice, p in zip(lattices, shares, strict=True):
        order = np.argsort(p)
        ends = start + np.array([0, *lattice.stops])
        runs = [slice(a, b) for a, b in pairwise(ends)]
        wanted = -logit(p[order])
        each = [at_shares(log_odds[:, k].copy(), gain[:, k].copy(), wanted) for k in runs]
        found.append(np.stack(each, axis=1)[..., np.argsort(order)])
        start = ends[-1]
    return found


def gains(
    problem: Problem,
    ways: Sequence[Way],
    theta: Array,
    tau: Array,
    slopes: Array,
    shares: Sequence[Array],
) -> list[Array]:
    """Return each way's gain [point, slope, p], given its own p. A step rule has one "slope".

    `slopes` are sizes. Each side has a pivot of its own, and the step rules go with the first.
    """
    steps = [k for k, way in enumerate(ways) if not way.rule.slope]
    found: dict[int, Array] = {}
    for k in (k for k, way in enumerate(ways) if way.rule.slope):
        batch = [k, *(step for step in steps if step not in found)]
        own = [ways[n] for n in batch]
        results = _with_pivot(problem, own, theta, tau, slopes, [shares[n] for n in batch])
        found |= dict(zip(batch, results, strict=True))
    return [found[k] for k in range(len(ways))]
