"""The law of t as weights on nodes, which gives P(select | size) for any selection function.

A function of t is fitted by a sum of probit curves, one about each node, plus a step at each of its
jumps. The exact kernels give the mean of each of those, and the fit is linear, so it folds into the
weights.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.special import ndtr

from glmm_pb.kernels import design as d
from glmm_pb.kernels.average.cuts import across_cuts, distinct, nodes_with
from glmm_pb.ops.selection import chance_by_size
from glmm_pb.problem.bias.ensembles import Mixture
from glmm_pb.problem.bias.ways import RULES, Selection
from glmm_pb.support.arrays import Array

# Nodes lie at _SCALE * sinh(_STEP * k) from a centre: 0.24 apart there, and reaching 4,000 away.
_SCALE = 4.0
_STEP = 0.06
_HALF = 127
# Each probit curve is this many times as wide as the gap between its nodes.
_WIDTH = 1.1
# A probit curve this steep is a step.
_STEEP = 1e13
# The root is bisected in asinh(level), up to this far from 0, until a Newton step can finish it.
FARTHEST = 12.0
_BISECTIONS = 30


def drawing_nodes(mixture: Mixture) -> Array:
    """Return values of t so close that straight lines between them give any way's chance."""
    ways = [way for way in mixture.ways if isinstance(way, Selection)]
    cuts = np.array([side * cut for way in ways for cut in way.cuts for side in (-1, 1)])
    places = _STEP * np.linspace(-_HALF, _HALF, 6 * _HALF)
    return np.unique(nodes_with(np.median(mixture.problem.t) + _SCALE * np.sinh(places), cuts))


@cache
def _basis() -> tuple[Array, Array, Array, Array]:
    """Return the nodes, the curves' middles and widths, and the matrix that fits them."""
    nodes = _SCALE * np.sinh(_STEP * np.arange(-_HALF, _HALF + 1))
    middles = 0.5 * (nodes[1:] + nodes[:-1])
    widths = _WIDTH * np.diff(nodes)
    curves = np.column_stack([np.ones(len(nodes)), ndtr((nodes[:, None] - middles) / widths)])
    return nodes, middles, widths, np.linalg.inv(curves)


def law_on_nodes(
    design: Any, theta: Any, tau: Any, side: int, centre: float, cuts: Sequence[float]
) -> tuple[Array, Any]:
    """Return values of t, turned to a side, and each study's weights on them [study, node]."""
    nodes, middles, widths, fit = _basis()
    jumps = distinct(cuts)
    slopes = np.concatenate([1 / widths, np.full(len(jumps), _STEEP)])[:, None]
    places = np.concatenate([centre + middles, jumps])[:, None]
    plain = pt.set_subtensor(pt.as_tensor(design)[:, d.EXEMPT], 0.0)
    means = chance_by_size(RULES["probit"], plain, theta, tau, -slopes * places, side * slopes).T
    smooth = fit[0] + means[:, : len(middles)] @ fit[1:]
    if not len(jumps):
        return centre + nodes, smooth
    both = pt.concatenate([smooth, means[:, len(middles) :]], axis=1)
    beside = both @ across_cuts(centre + nodes, jumps)
    return nodes_with(centre + nodes, jumps), pt.concatenate([smooth, beside], axis=1)


def find_level(chances: Callable[..., Any], p: Any, *given: Any) -> Any:
    """Return the level at which mean(1 / chances(level, *given)) = 1 / p, or else NaN."""

    def excess(level: Any, p: Any, *given: Any) -> Any:
        # The weights are not all positive, so a chance near 0 can come out just below it.
        return pt.log(pt.mean(1 / pt.maximum(chances(level, *given), 1e-12)) * p)

    def halve(width: Any, place: Any, *fixed: Any) -> Any:
        return place + pt.switch(excess(pt.sinh(place), *fixed) > 0, width, -width)

    widths = FARTHEST * 0.5 ** np.arange(1, _BISECTIONS + 1)
    middle = pt.constant(0.0, dtype="float64")
    fixed = [pt.as_tensor(p), *given]
    places = pytensor.scan(halve, [widths], [middle], fixed, return_updates=False)
    place = disconnected_grad(places[-1])
    found = abs(place) < FARTHEST - 1e-3
    start = pt.sinh(pt.switch(found, place, 0.0))
    # One Newton step gives the last digits, and the gradient of the implicit function theorem.
    gap = excess(start, *fixed)
    slope = disconnected_grad(pytensor.grad(gap, start))
    return pt.switch(found, start - gap / pt.minimum(slope, -1e-12), np.nan)
