"""The averaged answer's model: the selection models of every rule, and none, as one mixture."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from glmm_pb.data.studies import unique_labels
from glmm_pb.model.priors import add_prior, expanded
from glmm_pb.model.selection import add_data, add_effects
from glmm_pb.ops.functions import log_marginal
from glmm_pb.ops.selection import chance_by_size, log_chance, solve_anchor
from glmm_pb.problem.mixture import (
    NO_SELECTION,
    P_PRIOR,
    SLOPE_SCALE,
    Way,
    ways_of,
)
from glmm_pb.problem.options import SIDES
from glmm_pb.problem.pose import Problem
from glmm_pb.support.errors import InputError

# The standard deviation of the penalty on logit p, as in `build_model`.
_TOLERANCE = 0.01


def mixture_priors(problem: Problem, priors: Any) -> dict[str, Any]:
    """Return the priors that differ from `build_model`'s, given what the user asked for."""
    priors = expanded(problem, priors)
    if not isinstance(priors, Mapping | None):
        raise InputError(
            f'priors = {priors!r} cannot be used. Give "cochrane", or a dict of proper priors for '
            "theta, tau or beta."
        )
    return {"beta": pm.HalfNormal.dist(SLOPE_SCALE), **(priors or {})}


def _gain(way: Way, design: Any, y: Any, theta: Any, tau: Any, anchor: Any, shape: Any) -> Any:
    """Return what a way of selection adds to the log-likelihood of all the studies."""
    rule = way.rule
    exists = anchor > rule.least
    # The branch that is not taken must still have a gradient.
    anchor = pt.switch(exists, anchor, 0.5)
    chances = chance_by_size(rule, design, theta, tau, anchor, shape)
    gain = pt.sum(log_chance(rule, design, y, anchor, shape) - pt.log(chances))
    return pt.switch(exists, gain, -np.inf)


def write_mixture(problem: Problem, direction: str, priors: Any) -> pm.Model:
    """Return the mixture. Which way holds is summed out, so that NUTS can sample the rest."""
    priors = mixture_priors(problem, priors)
    ways = ways_of(problem, direction)
    side = SIDES[direction] or 1
    names = ["none", *(x.rule.name + f" ({x.side:+})" * (direction == "either") for x in ways)]
    coords = {"study": unique_labels(problem.studies), "way": names}
    with pm.Model(coords=coords, model=None) as model:
        design, observed = add_data(problem)
        theta, tau = add_effects(problem, priors, side)
        selections = []
        if ways:
            size = side * add_prior("beta", problem, priors, side)
            p = pm.Beta("p", *P_PRIOR)
            gaps = []
            for way in ways:
                shape = way.side * size if way.rule.slope else pt.as_tensor(float(way.side))
                anchor = solve_anchor(way.rule, design, theta, tau, shape, p)
                selections += [anchor, shape]
                if way.rule.slope:
                    chances = chance_by_size(way.rule, design, theta, tau, anchor, shape)
                    gaps.append(-pt.log(pt.mean(1 / chances) - 1) - pm.math.logit(p))
            pm.Deterministic("anchor", pt.stack([np.nan, *selections[::2]]), dims="way")
            # The penalty is on the gap that the root achieves, which is 0 unless its search fails.
            pm.Potential("p_constraint", -0.5 * pt.sum((pt.stack(gaps) / _TOLERANCE) ** 2))

        def log_odds(y: Any, design: Any, theta: Any, tau: Any, *selections: Any) -> Any:
            pairs = zip(ways, selections[::2], selections[1::2], strict=True)
            selected = [
                np.log((1 - NO_SELECTION) * way.share) + _gain(way, design, y, theta, tau, *pair)
                for way, *pair in pairs
            ]
            return pt.stack([pt.as_tensor(np.log(NO_SELECTION if ways else 1.0)), *selected])

        def logp(y: Any, design: Any, theta: Any, tau: Any, *selections: Any) -> Any:
            odds = log_odds(y, design, theta, tau, *selections)
            top = odds.max()
            return (
                log_marginal(design, y, theta, tau).sum() + top + pt.log(pt.exp(odds - top).sum())
            )

        given = design, theta, tau, *selections
        odds = log_odds(observed, *given)
        pm.Deterministic("way_probability", pt.special.softmax(odds, axis=0), dims="way")
        pm.CustomDist(
            "y",
            *given,
            logp=logp,
            signature=f"(n,d){',()' * (len(given) - 1)}->(n)",
            dtype=observed.dtype,
            observed=observed,
            dims="study",
        )
    return model
