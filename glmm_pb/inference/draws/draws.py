"""Draws from a posterior, how a grid gives them, and what selection does at each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # Its slower parts load on first use.

from glmm_pb.inference.average.grid import Piece, density_of, weights_of
from glmm_pb.inference.average.likelihood import Distributions, log_within_reach
from glmm_pb.kernels.design import Normals
from glmm_pb.kernels.rules import Exact, log_selection, stacked
from glmm_pb.problem.bias.ensembles import UNUSED, Mixture
from glmm_pb.problem.bias.ways import FARTHEST, Selection
from glmm_pb.support.arrays import Array, Index, Mask

# The uniform numbers behind one draw: for theta and tau, for a slope, and for p.
UNIFORMS = 4


@dataclass(frozen=True, eq=False)
class Draws:
    """A value of each parameter for each draw, with the chains end to end."""

    mixture: Mixture
    # A place in the mixture's components.
    component: Index
    theta: Array
    tau: Array
    # p, and the size of each slope. Where the way drawn does not use one, it is from its prior.
    biases: dict[str, Array]
    # [draw, term]
    coefficients: Array
    chains: int = 1

    def at(self, rows: Index, chains: int = 1) -> "Draws":
        """Return these draws, as so many chains."""
        biases = {name: x[rows] for name, x in self.biases.items()}
        effects = self.theta[rows], self.tau[rows]
        return Draws(
            self.mixture, self.component[rows], *effects, biases, self.coefficients[rows], chains
        )

    @cached_property
    def slope(self) -> Array:
        """The slope of each draw's own way, or 1 if it has none."""
        found = np.ones(len(self.theta))
        for k, component in enumerate(self.mixture.components):
            if component.way.slope in self.biases:
                found = np.where(self.component == k, self.biases[str(component.way.slope)], found)
        return found

    def by_shape(self) -> Iterator[tuple[Index, Normals]]:
        """Yield the draws that share a shape of true effects, with its components."""
        ways = [component.way for component in self.mixture.components]
        for shape, way in {way.random_effects: way for way in ways}.items():
            shares = np.array([other.random_effects == shape for other in ways])
            if len(rows := np.flatnonzero(shares[self.component])):
                yield rows, self.mixture.normals(way)

    @cached_property
    def means(self) -> Array:
        """Each study's mean effect, [draw, study]."""
        mixture = self.mixture
        moves = np.array([x.side * mixture.excess(x.way) for x in mixture.components])
        moderated = self.theta[:, None] + self.coefficients @ mixture.problem.moderators.matrix.T
        return np.asarray(moderated + self.slope[:, None] * moves[self.component])


def _picked(masses: Array, uniforms: Array) -> tuple[Index, Array]:
    """Return the place at which each uniform falls, and how far through it. Masses may be rows."""
    ends = np.cumsum(masses, axis=-1)
    wanted = uniforms * ends[..., -1]
    if masses.ndim == 1:
        places = np.minimum(np.searchsorted(ends, wanted, side="right"), len(ends) - 1)
        return places, 1 - (ends[places] - wanted) / masses[places]
    places = np.minimum((ends <= wanted[:, None]).sum(axis=1), ends.shape[1] - 1)
    rows = np.arange(len(places))
    return places, 1 - (ends[rows, places] - wanted) / masses[rows, places]


def _spread(nodes: Array, masses: Array, places: Index, through: Array) -> Array:
    """Return values about the nodes, from the smooth density that gives each node its mass."""
    if len(nodes) == 1:
        return np.asarray(nodes[places])
    count = len(nodes)
    value_at = scipy.interpolate.CubicSpline(np.arange(count), nodes)
    widths = value_at(np.arange(count), 1)
    density = scipy.interpolate.PchipInterpolator(nodes, np.log(np.maximum(masses / widths, 1e-30)))
    # Gauss's nodes stop three quarters of a step short of each end.
    edges = value_at(np.linspace(-0.75, count - 0.25, 16 * count))
    edges = np.maximum.accumulate(edges.clip(0.01 * nodes[0]))
    middles = np.clip(0.5 * (edges[1:] + edges[:-1]), nodes[0], nodes[-1])
    curve = np.append(0.0, np.cumsum(np.exp(density(middles)) * np.diff(edges)))
    below = np.append(0.0, np.cumsum(masses))[places] + through * masses[places]
    return np.interp(below, curve / curve[-1], edges)


def _within(piece: Piece, uniforms: Array) -> dict[str, Array]:
    """Return draws of the parameters that one piece uses."""
    grid = piece.grid
    line, through = _picked(piece.cells.sum(axis=1), uniforms[:, 1])
    part, across = _picked(piece.fine[line], uniforms[:, 0])
    found = {
        "theta": piece.edges[line, part] + across * np.diff(piece.edges[:, :2])[line, 0],
        "tau": _spread(grid.tau, piece.cells.sum(axis=1), line, through),
    }
    cell = line * grid.nodes + part * grid.nodes // piece.fine.shape[1]
    # The spline of theta can put a trace of mass in a cell that has none.
    within = piece.within[cell] + 1e-200 * piece.within.sum(axis=0)
    slope, through = _picked(within.sum(axis=2), uniforms[:, 2])
    if name := piece.component.way.slope:
        found[name] = _spread(piece.slopes, piece.within.sum(axis=(0, 2)), slope, through)
    if "p" in piece.component.way.parameters:
        share, through = _picked(within[np.arange(len(cell)), slope], uniforms[:, 3])
        shares = _spread(piece.shares, piece.within.sum(axis=(0, 1)), share, through)
        found["p"] = np.minimum(shares, 0.5 + 0.5 * piece.shares[-1])
    return found


def from_grid(mixture: Mixture, pieces: Sequence[Piece], uniforms: Array) -> Draws:
    """Return a draw for each row of uniform numbers."""
    count = len(uniforms)
    chosen, through = _picked(weights_of(pieces), uniforms[:, 0])
    values = {"theta": np.empty(count), "tau": np.empty(count)}
    for name in UNUSED:
        if name in mixture.priors:
            values[name] = density_of(mixture, name).quantile(uniforms[:, 2 + (name == "p")])
    for k, piece in enumerate(pieces):
        rows = chosen == k
        for name, x in _within(piece, np.column_stack([through, uniforms[:, 1:]])[rows]).items():
            values[name][rows] = x
    places = np.array([mixture.components.index(piece.component) for piece in pieces])
    theta = values.pop("theta")
    tau = values.pop("tau")
    return Draws(mixture, places[chosen], theta, tau, values, np.empty((count, 0)))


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
    effects = draws.means[rows], draws.tau[rows, None], problem.effects.normals
    exact = Exact(problem.design, *effects, way.exact_rule)
    anchor = exact.anchor(shape, draws.biases["p"][rows, None])
    p_select = exact.p_select(anchor, shape)
    own = log_selection(problem.design, stacked(problem.observed, anchor, shape), way.exact_rule)
    gain = own[..., 0] - np.log(p_select)
    return Selected(rows, way, anchor, shape, p_select, gain, anchor[:, 0] >= way.least)


def _from_tables(draws: Draws, way: Selection, side: int, rows: Index) -> Selected:
    """Return them from the tables of t, as the grid has them."""
    mixture = draws.mixture
    of_t = Distributions(mixture, side or 1, [way], draws.tau[rows])
    weights = np.zeros((len(rows), len(of_t.rows), len(of_t.nodes)))
    for k, (used, factors) in enumerate(of_t.each(draws.means[rows])):
        weights[:, k, used] = factors[0] @ factors[1] if factors[1:] else factors[0]
    used = np.flatnonzero(weights.any(axis=(0, 1)))
    weights = weights[..., used]
    s0 = mixture.s0[of_t.rows, None] if way.uses_precision else np.nan
    slope = draws.slope[rows, None, None]

    def p_select(place: Array) -> Array:
        chance = of_t.chance(way, of_t.nodes[used], np.sinh(place)[:, None, None], slope, s0)
        own = np.einsum("dsn,dsn->ds", weights, np.broadcast_to(chance, weights.shape))
        found = np.ones((len(rows), len(mixture.s0)))
        found[:, of_t.rows] = np.maximum(of_t.sure_share + (1 - of_t.sure_share) * own, 1e-12)
        return found

    place = np.zeros(len(rows))
    for width in FARTHEST * 0.5 ** np.arange(1, _BISECTIONS + 1):
        excess = draws.biases["p"][rows] / mixture.share_published(p_select(place))
        place += np.where(excess > 1, width, -width)
    # A draw is spread about its node, so a rare one lands just past where the level runs out.
    found = np.abs(place) < FARTHEST - 1e-3
    place = np.clip(place, place[found].min(initial=0.0), place[found].max(initial=0.0))
    anchor = way.anchor_at(np.sinh(place))[:, None]
    shape = (side or 1) * slope[:, 0]
    own = way.published(mixture.problem.t, anchor, shape, mixture.s0)
    chances = p_select(place)
    kept = np.maximum(mixture.sure_share + (1 - mixture.sure_share) * own, 1e-15)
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
    studies = np.arange(len(problem.studies))
    found = np.empty(draws.means.shape)
    for rows, normals in draws.by_shape():
        effects = draws.means[rows], draws.tau[rows], normals
        found[rows] = log_within_reach(problem, studies, *effects)[..., 0]
    return found


def log_likelihood_at(draws: Draws) -> Array:
    """Return each draw's log-likelihood, which is -inf if no anchor meets its p."""
    weights = draws.mixture.weights
    total = log_unselected_at(draws) @ weights
    for x in selections(draws):
        total[x.rows] += np.where(x.reached, x.gain @ weights, -np.inf)
    return np.asarray(total)
