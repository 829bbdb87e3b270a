"""The one definition of the model. Every estimate and posterior comes from its log-density."""

from collections.abc import Mapping

import pymc as pm

from glmm_pb.data.studies import unique_labels
from glmm_pb.model.priors import Priors, add_prior
from glmm_pb.ops.constraint import add_constraint
from glmm_pb.ops.published import observe
from glmm_pb.problem.pose import Problem
from glmm_pb.support.errors import InputError


def write_model(
    problem: Problem, p: float, side: int, priors: Priors, p_tolerance: float
) -> pm.Model:
    """Return the selection model. `side` is the sign of the favoured t, or 0 for either."""
    rule = problem.rule
    if isinstance(priors, Mapping) and "beta" in priors and rule.slope is None:
        raise InputError(f"rule = {rule.name!r} has no beta. Leave its prior out.")
    with pm.Model(coords={"study": unique_labels(problem.studies)}, model=None) as model:
        design = pm.Data("design", problem.design, dims=("study", "design_column"))
        y = pm.Data("y_data", problem.observed, dims="study")
        theta = add_prior("theta", problem, priors, side)
        tau = add_prior("tau", problem, priors, side)
        if p == 1:
            observe("y", rule, design, [theta, tau], y, "study")
            return model

        if rule.slope:
            shape = add_prior(rule.slope, problem, priors, side)
        else:
            shape = pm.Data("side", float(side))
        share = pm.Data("p", p)
        anchor = add_constraint(
            rule,
            design,
            [theta, tau, shape],
            share,
            p_tolerance,
            "study",
            flat=isinstance(priors, str),
        )
        observe("y", rule, design, [theta, tau, anchor, shape], y, "study")
    return model
