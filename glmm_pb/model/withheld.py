"""The model of trials that withheld this outcome."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from glmm_pb.data.studies import unique_labels
from glmm_pb.model.any_way import Selecting
from glmm_pb.model.mixture import component_names, log_sum
from glmm_pb.model.paper import Published, add_data, add_effects
from glmm_pb.model.priors import add_prior
from glmm_pb.problem.bias.ensembles import Component
from glmm_pb.problem.bias.ways import Selection
from glmm_pb.problem.bias.withholding import QUANTILES, Withholding
from glmm_pb.problem.options import SIDES

# Half the step in the level over which the slope of the share that reports is taken.
_STEP = 1e-3


def _reporting(
    model: Withholding, component: Component, effects: Any, beta: Any, level: Any
) -> Any:
    """Return the log chance of who reported, plus the log prior of the level, under one way."""
    reported, silent = model.counts
    way = component.way
    if not isinstance(way, Selection):
        return -(reported + 1) * pt.softplus(-level) - (silent + 1) * pt.softplus(level)
    free = model.anyway == 0
    design = pt.as_tensor(model.design[free])
    theta, tau = effects
    selecting = Selecting(way, component.side, design, theta, tau, beta, model.s0[free])
    # Alpha has to range further as beta grows, if the same shares are to be reached.
    stretch = pt.sqrt(1 + beta**2) / 1.7 if way.slope else 1.0

    def chances(at: Any) -> Any:
        each = selecting.p_select(way.anchor_at(stretch * at))
        stand_ins = each[reported:].reshape((silent, len(QUANTILES))).mean(axis=1)
        return pt.concatenate([each[:reported], stand_ins])

    outcomes = pt.as_tensor(model.problem.observed[free])
    shown = selecting.log_chance(outcomes, way.anchor_at(stretch * level))[:reported].sum()
    hidden = pt.log(pt.maximum(1 - chances(level)[reported:], 1e-300)).sum()
    # The mean chance is uniform, so the level's density is that mean's slope.
    slope = (chances(level + _STEP) - chances(level - _STEP)).mean() / (2 * _STEP)
    return shown + hidden + pt.log(pt.maximum(slope, 1e-300))


def write_withheld(model: Withholding) -> pm.Model:
    """Return the model. Which way holds is summed out, so that NUTS can sample the rest."""
    problem = model.base.problem
    coords = {"study": unique_labels(problem.studies), "way": component_names(model)}
    with pm.Model(coords=coords, model=None) as written:
        design, y = add_data(problem)
        side = SIDES[model.direction] or 1
        own = {name: prior for name, prior in model.priors.items() if name != "beta"}
        effects = add_effects(model.problem, own, side)
        beta = abs(add_prior("beta", problem, model.priors, side))
        level = pm.Logistic("level", 0.0, 1.0)
        Published("y", design, *effects, observed=y, dims="study")
        terms = pt.stack(
            [
                np.log(x.weight) + _reporting(model, x, effects, beta, level)
                for x in model.components
            ]
        )
        pm.Deterministic("way_probability", pt.exp(terms - log_sum(terms)), dims="way")
        # Each way has its own prior on the level, which takes the place of the logistic one.
        pm.Potential("reporting", log_sum(terms) + pt.softplus(level) + pt.softplus(-level))
    return written
