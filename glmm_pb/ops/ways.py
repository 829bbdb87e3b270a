"""The terms that any way of selection adds to the likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from glmm_pb.kernels import design as d
from glmm_pb.ops.base import OutcomeOp
from glmm_pb.ops.lattice import find_level, law_on_nodes
from glmm_pb.ops.selection import chance_by_size, log_chance, solve_anchor, tensors
from glmm_pb.problem.bias.ways import Selection
from glmm_pb.support.errors import InputError


def _t_of(design: Any, y: Any) -> Any:
    """Return each outcome's t, which is the ratio of a probit's slopes in beta and alpha."""
    plain = pt.set_subtensor(pt.as_tensor(design)[:, d.EXEMPT], 0.0)
    slopes = OutcomeOp("selection.probit", "log_selection")(*tensors(plain, y, 0.0, 0.0))[1]
    return disconnected_grad(slopes[..., 1] / slopes[..., 0])


def _or_anyway(anyway: Any, chance: Any) -> Any:
    return pt.maximum(anyway + (1 - anyway) * chance, 1e-150)


@dataclass(frozen=True, eq=False)
class Selecting:
    """One way acting on one side, by its own kernels if it has any and otherwise on a lattice."""

    way: Selection
    side: int
    design: Any
    theta: Any
    tau: Any
    slope: Any
    s0: Any
    # A typical t, turned to the side, about which the lattice is finest.
    centre: float = 0.0

    @property
    def _shape(self) -> Any:
        return self.side * self.slope if self.way.slope else float(self.side)

    @cached_property
    def _law(self) -> tuple[Any, Any]:
        side = self.side or 1
        return law_on_nodes(self.design, self.theta, self.tau, side, self.centre, self.way.cuts)

    def _by_law(self, anchor: Any, weights: Any, *given: Any) -> Any:
        """Return P(select | size), given the weights on the nodes and then `_given`."""
        anyway, slope, s0 = given
        chances = self.way.chance(self._law[0], anchor, slope, s0[:, None])
        return _or_anyway(anyway, (weights * chances).sum(axis=1))

    @property
    def _given(self) -> list[Any]:
        return list(map(pt.as_tensor, (self.design[:, d.EXEMPT], self.slope, self.s0)))

    def p_select(self, anchor: Any) -> Any:
        """Return P(select | size)."""
        if self.way.module:
            return chance_by_size(self.way, self.design, self.theta, self.tau, anchor, self._shape)
        return self._by_law(anchor, self._law[1], *self._given)

    def log_chance(self, y: Any, anchor: Any) -> Any:
        """Return the log-probability that each study is published, given its outcome."""
        if self.way.module:
            return log_chance(self.way, self.design, y, anchor, self._shape)
        t = (self.side or 1) * _t_of(self.design, y)
        anyway, slope, s0 = self._given
        return pt.log(_or_anyway(anyway, self.way.chance(t, anchor, slope, s0)))

    def anchor(self, p: Any) -> Any:
        """Return the anchor at which a share p is published, or else one too low, or NaN."""
        if self.way.module:
            return solve_anchor(self.way, self.design, self.theta, self.tau, self._shape, p)
        level = find_level(
            lambda x, *given: self._by_law(self.way.anchor_at(x), *given),
            p,
            self._law[1],
            *self._given,
        )
        missing = pt.isnan(level)
        return pt.switch(missing, np.nan, self.way.anchor_at(pt.switch(missing, 0.0, level)))


def log_published(
    way: Selection,
    design: Any,
    y: Any,
    theta: Any,
    tau: Any,
    level: Any,
    *,
    side: int,
    slope: Any = 1.0,
    s0: Any = None,
) -> Any:
    """Return the log-probability of each published outcome, under any way of selection.

    Parameters
    ----------
    way : Probit, Step, TwoSided or Custom
        From `glmm_pb.ways`.
    design, y : tensor_like
        From `prepare`.
    theta, tau : tensor_like
        The mean and standard deviation of the true effects.
    level : tensor_like
        From `constrain_level`. For a built-in way it is α or ω.
    side : {-1, 1}
        Whether a low or a high t is favoured.
    slope : tensor_like
        The size of β, for `Probit`.
    s0 : array_like, optional
        Each study's precision, for a function that takes it.

    Returns
    -------
    TensorVariable
        log f(y) + log w(t) - log P(select | size), one value for each study.
    """
    selecting = _checked(way, design, theta, tau, side, slope, s0)
    marginal = OutcomeOp("observed", "log_marginal")(*tensors(design, y, theta, tau))[0]
    exists = level > way.least
    level = pt.switch(exists, level, 0.5)
    density = marginal + selecting.log_chance(y, level) - pt.log(selecting.p_select(level))
    return pt.switch(exists, density, -np.inf)


def constrain_level(
    way: Selection,
    design: Any,
    theta: Any,
    tau: Any,
    p: Any,
    *,
    side: int,
    slope: Any = 1.0,
    s0: Any = None,
    dims: str | None = None,
) -> Any:
    """Add the constraint on p to the current model, under any way of selection.

    Parameters
    ----------
    way, design, theta, tau, side, slope, s0
        As for `log_published`.
    p : tensor_like
        The share published, a scalar between 0 and 1.
    dims : str, optional
        The name of the studies' coordinate.

    Returns
    -------
    TensorVariable
        The Deterministic `level`, at which mean(1 / P(select | size)) = 1 / p. The model also gets
        `p_select`, and the Potential `p_constraint`, which is -inf where no level reaches p.
    """
    selecting = _checked(way, design, theta, tau, side, slope, s0)
    level = pm.Deterministic("level", selecting.anchor(p))
    pm.Deterministic("p_select", selecting.p_select(level), dims=dims)
    pm.Potential("p_constraint", pt.switch(level > way.least, 0.0, -np.inf))
    return level


def _checked(
    way: Any, design: Any, theta: Any, tau: Any, side: int, slope: Any, s0: Any
) -> Selecting:
    if not isinstance(way, Selection):
        raise InputError(f"{way!r} is no way of selection. Give one from glmm_pb.ways.")
    if isinstance(side, bool) or side not in (-1, 1):
        raise InputError(f"side = {side!r} is not known. Give -1 or 1.")
    if way.uses_precision and s0 is None:
        raise InputError(f"The way {way.name} takes each study's precision. Give s0.")
    precision = pt.as_tensor(np.full(1, np.nan) if s0 is None else s0)
    return Selecting(
        way, side if way.sided else 0, tensors(design)[0], theta, tau, slope, precision
    )
