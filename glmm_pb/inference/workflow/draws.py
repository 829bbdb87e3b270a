"""Draws from an averaged posterior, and how a grid gives them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # Its slower parts load on first use.

from glmm_pb.inference.average.marginal import Piece, weights_of
from glmm_pb.inference.average.priors import density_of
from glmm_pb.problem.bias.ensembles import UNUSED, Mixture
from glmm_pb.support.arrays import Array, Index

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
