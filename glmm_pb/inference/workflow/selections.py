"""What selection does at each draw: the anchor that meets its p, and each study's P(select)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from glmm_pb.inference.average.laws import Laws
from glmm_pb.inference.average.unselected import log_outcomes
from glmm_pb.inference.workflow.draws import Draws
from glmm_pb.kernels.rules import by_size, log_selection
from glmm_pb.kernels.table import tabulate
from glmm_pb.problem.bias.ways import FARTHEST, Selection
from glmm_pb.support.arrays import Array, Index, Mask

# Draws times studies in one batch, which bounds its memory.
_BATCH = 8000
_BISECTIONS = 20


class Selected(NamedTuple):
    """Some draws of one way of selection. The arrays have a row for each draw."""

    rows: Index
    way: Selection
    anchor: Array
    # The slope with its sign, or the side.
    shape: Array
    # For each study: P(select | size), and the log of its outcome's chance over that.
    p_select: Array
    gain: Array
    # Whether an anchor meets the draw's own p.
    reached: Mask


def _exactly(draws: Draws, way: Selection, side: int, rows: Index) -> Selected:
    """Return them from the exact kernels, as the model of one rule has them."""
    problem = draws.mixture.problem
    shape = side * draws.slope[rows, None]
    effects = draws.means[rows], draws.tau[rows, None]

    def values(*columns: Any) -> Array:
        return np.ascontiguousarray(np.stack(np.broadcast_arrays(*columns), axis=-1), dtype=float)

    given = problem.design, *tabulate(problem.design, values(*effects))
    p = draws.biases["p"][rows, None]
    anchor = by_size(*given, values(*effects, shape, p), way.exact_rule, True)[:, :1, 0]
    p_select = by_size(*given, values(*effects, anchor, shape), way.exact_rule, False)[..., 0]
    own = log_selection(problem.design, values(problem.observed, anchor, shape), way.exact_rule)
    gain = own[..., 0] - np.log(p_select)
    return Selected(rows, way, anchor, shape, p_select, gain, anchor[:, 0] >= way.least)


def _from_tables(draws: Draws, way: Selection, side: int, rows: Index) -> Selected:
    """Return them from the tables of t, as the grid has them."""
    mixture = draws.mixture
    laws = Laws(mixture, side or 1, [way], draws.tau[rows])
    weights = np.zeros((len(rows), len(laws.rows), len(laws.nodes)))
    for k, (used, factors) in enumerate(laws.each(draws.means[rows])):
        weights[:, k, used] = factors[0] @ factors[1] if factors[1:] else factors[0]
    used = np.flatnonzero(weights.any(axis=(0, 1)))
    weights = weights[..., used]
    s0 = mixture.s0[laws.rows, None] if way.uses_precision else np.nan
    slope = draws.slope[rows, None, None]

    def p_select(place: Array) -> Array:
        chance = laws.chance(way, laws.nodes[used], np.sinh(place)[:, None, None], slope, s0)
        own = np.einsum("dsn,dsn->ds", weights, np.broadcast_to(chance, weights.shape))
        found = np.ones((len(rows), len(mixture.s0)))
        found[:, laws.rows] = np.maximum(laws.anyway + (1 - laws.anyway) * own, 1e-12)
        return found

    place = np.zeros(len(rows))
    for width in FARTHEST * 0.5 ** np.arange(1, _BISECTIONS + 1):
        excess = np.mean(1 / p_select(place)[:, mixture.counted], axis=1) * draws.biases["p"][rows]
        place += np.where(excess > 1, width, -width)
    # A draw is spread about its node, so a rare one lands just past where the level runs out.
    found = np.abs(place) < FARTHEST - 1e-3
    place = np.clip(place, place[found].min(initial=0.0), place[found].max(initial=0.0))
    anchor = way.anchor_at(np.sinh(place))[:, None]
    shape = (side or 1) * slope[:, 0]
    own = way.published(mixture.problem.t, anchor, shape, mixture.s0)
    chances = p_select(place)
    kept = np.maximum(mixture.anyway + (1 - mixture.anyway) * own, 1e-15)
    return Selected(rows, way, anchor, shape, chances, np.log(kept / chances), found)


def selections(draws: Draws) -> Iterator[Selected]:
    """Yield the draws of each way of selection, in batches."""
    solve = _exactly if draws.mixture.ensemble.is_one_rule else _from_tables
    size = max(_BATCH // draws.means.shape[1], 50)
    for k, (way, side, _) in enumerate(draws.mixture.components):
        rows = np.flatnonzero(draws.component == k)
        if isinstance(way, Selection) and len(rows):
            for batch in np.array_split(rows, -(-len(rows) // size)):
                yield solve(draws, way, side, batch)


def log_unselected_at(draws: Draws) -> Array:
    """Return each study's log f [draw, study]."""
    problem = draws.mixture.problem
    return log_outcomes(problem, np.arange(len(problem.studies)), draws.means, draws.tau)[..., 0]


def log_likelihood_at(draws: Draws) -> Array:
    """Return each draw's log-likelihood, which is -inf if no anchor meets its p."""
    total = log_unselected_at(draws)[:, draws.mixture.counted].sum(axis=1)
    for x in selections(draws):
        total[x.rows] += np.where(x.reached, x.gain.sum(axis=1), -np.inf)
    return np.asarray(total)
