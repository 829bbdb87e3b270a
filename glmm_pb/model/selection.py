"""The one definition of the model. Every estimate and posterior comes from its log-density."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from glmm_pb.data.studies import unique_labels
from glmm_pb.model.priors import Priors, add_coefficients, add_prior, check_priors
from glmm_pb.ops.constraint import add_constraint
from glmm_pb.ops.published import observe
from glmm_pb.problem.pose import Problem
from glmm_pb.support.errors import InputError


def add_data(problem: Problem) -> tuple[Any, Any]:
    """Add the design and the outcomes to the current model."""
    design = pm.Data("design", problem.design, dims=("study", "design_column"))
    return design, pm.Data("y_data", problem.observed, dims="study")


def add_effects(problem: Problem, priors: Priors, side: int) -> tuple[Any, Any]:
    """Add the true effects' parameters. Return each study's mean, and tau."""
    unused = {"tau": problem.options.common, "coefficients": not problem.moderators}
    for name in priors if isinstance(priors, Mapping) else ():
        if unused.get(name):
            raise InputError(f"This model has no {name} to estimate. Leave its prior out.")
    mean = add_prior("theta", problem, priors, side)
    if problem.options.common:
        tau = pm.Deterministic("tau", pt.zeros_like(mean))
    else:
        tau = add_prior("tau", problem, priors, side)
    if problem.moderators:
        pm.modelcontext(None).add_coord("term", problem.moderators.terms)
        terms = pm.Data("moderators", problem.moderators.matrix, dims=("study", "term"))
        mean = mean + (terms * add_coefficients(problem, priors)).sum(axis=-1)
    return mean, tau


def write_model(
    problem: Problem, p: float, side: int, priors: Priors, p_tolerance: float
) -> pm.Model:
    """Return the selection model. `side` is the sign of the favoured t, or 0 for either."""
    rule = problem.rule
    check_priors(priors)
    if isinstance(priors, Mapping) and "beta" in priors and rule.slope is None:
        raise InputError(f"rule = {rule.name!r} has no beta. Leave its prior out.")
    with pm.Model(coords={"study": unique_labels(problem.studies)}, model=None) as model:
        design, y = add_data(problem)
        theta, tau = add_effects(problem, priors, side)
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
