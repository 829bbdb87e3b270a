"""The terms that any way of selection adds to the likelihood, from the exact kernels.

Those kernels sum a probit curve or a step. Any other function of t is fitted by a sum of probit
curves, one about each of some nodes, plus a step at each of its jumps. The fit is linear, so
P(select | size) is a weighted sum of the function's values at the nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.special import ndtr

from glmm_pb.kernels import design as d
from glmm_pb.kernels.tabulated import across_cuts, distinct, nodes_with
from glmm_pb.model.constraint import find_root
from glmm_pb.model.kernel_ops import LogSelection, tensors
from glmm_pb.model.paper import chance_by_size, log_chance, solve_anchor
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


@cache
def _basis() -> tuple[Array, Array, Array, Array]:
    """Return the nodes, the curves' middles and widths, and the matrix that fits them."""
    nodes = _SCALE * np.sinh(_STEP * np.arange(-_HALF, _HALF + 1))
    middles = 0.5 * (nodes[1:] + nodes[:-1])
    widths = _WIDTH * np.diff(nodes)
    curves = np.column_stack([np.ones(len(nodes)), ndtr((nodes[:, None] - middles) / widths)])
    return nodes, middles, widths, np.linalg.inv(curves)


def distribution_on_nodes(
    design: Any, theta: Any, tau: Any, side: int, centre: float, cuts: Sequence[float]
) -> tuple[Array, Any]:
    """Return values of t, turned to a side, and each study's weights on them [study, node]."""
    nodes, middles, widths, fit = _basis()
    jumps = distinct(cuts)
    slopes = np.concatenate([1 / widths, np.full(len(jumps), _STEEP)])[:, None]
    places = np.concatenate([centre + middles, jumps])[:, None]
    plain = pt.set_subtensor(pt.as_tensor(design)[:, d.EXEMPT], 0.0)
    means = chance_by_size(
        RULES["probit"], plain, theta, tau, d.NORMAL, -slopes * places, side * slopes
    ).T
    smooth = fit[0] + means[:, : len(middles)] @ fit[1:]
    if not len(jumps):
        return centre + nodes, smooth
    both = pt.concatenate([smooth, means[:, len(middles) :]], axis=1)
    beside = both @ across_cuts(centre + nodes, jumps)
    return nodes_with(centre + nodes, jumps), pt.concatenate([smooth, beside], axis=1)


def _t_of(design: Any, y: Any) -> Any:
    """Return each outcome's t, which is the ratio of a probit's slopes in beta and alpha."""
    plain = pt.set_subtensor(pt.as_tensor(design)[:, d.EXEMPT], 0.0)
    slopes = LogSelection(d.PROBIT)(*tensors(plain, y, 0.0, 0.0))[1]
    return disconnected_grad(slopes[..., 1] / slopes[..., 0])


@dataclass(frozen=True, eq=False)
class Selecting:
    """One way acting on one side, by its own kernels if it has any and otherwise on a lattice."""

    way: Selection
    side: int
    design: Any
    theta: Any
    tau: Any
    normals: d.Normals
    slope: Any
    s0: Any
    # A typical t, turned to the side, about which the lattice is finest.
    centre: float = 0.0

    @property
    def _shape(self) -> Any:
        return self.side * self.slope if self.way.slope else float(self.side)

    @cached_property
    def _distribution(self) -> tuple[Any, Any]:
        side = self.side or 1
        parts = []
        for k in range(pt.get_vector_length(self.normals.weights)):
            weight, mean, sd = (x[k] for x in self.normals)
            effects = self.theta + self.tau * mean, self.tau * sd
            nodes, own = distribution_on_nodes(
                self.design, *effects, side, self.centre, self.way.cuts
            )
            parts.append(weight * own)
        return nodes, sum(parts[1:], parts[0])

    @property
    def _given(self) -> tuple[Selection, Any, Any, Any, d.Normals]:
        return self.way, self.design, self.theta, self.tau, self.normals

    def p_select(self, anchor: Any) -> Any:
        """Return P(select | size)."""
        if self.way.exact_rule is not None:
            return chance_by_size(*self._given, anchor, self._shape)
        nodes, weights = self._distribution
        chances = self.way.chance(nodes, anchor, self.slope, pt.as_tensor(self.s0)[:, None])
        return self._or_sure((weights * chances).sum(axis=1))

    def _or_sure(self, chance: Any) -> Any:
        sure_share = self.design[:, d.EXEMPT]
        return pt.maximum(sure_share + (1 - sure_share) * chance, 1e-150)

    def log_chance(self, y: Any, anchor: Any) -> Any:
        """Return the log-probability that each study is published, given its outcome."""
        if self.way.exact_rule is not None:
            return log_chance(self.way, self.design, y, anchor, self._shape)
        t = (self.side or 1) * _t_of(self.design, y)
        return pt.log(self._or_sure(self.way.chance(t, anchor, self.slope, self.s0)))

    def anchor(self, p: Any) -> Any:
        """Return the anchor at which a share p is published, or else one too low, or NaN."""
        if self.way.exact_rule is not None:
            return solve_anchor(*self._given, self._shape, p)
        weights = self.design[:, d.WEIGHT]
        level = find_root(lambda x: self.p_select(self.way.anchor_at(x)), p, weights)
        missing = pt.isnan(level)
        return pt.switch(missing, np.nan, self.way.anchor_at(pt.switch(missing, 0.0, level)))
