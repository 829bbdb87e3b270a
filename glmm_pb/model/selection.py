"""The one definition of the model. Every estimate and posterior comes from its log-density."""

import pymc as pm
import pytensor.tensor as pt

from glmm_pb import ops
from glmm_pb.data.studies import unique_labels
from glmm_pb.model.priors import Priors, add_prior, unweighted
from glmm_pb.problem import Problem


def write_model(
    problem: Problem, p: float, side: int, priors: Priors, p_tolerance: float
) -> pm.Model:
    """Return the selection model. `side` is beta's sign, or 0 for either."""
    with pm.Model(coords={"study": unique_labels(problem.studies)}, model=None) as model:
        design = pm.Data("design", problem.design, dims=("study", "design_column"))
        y = pm.Data("y_data", problem.observed, dims="study")
        theta = add_prior("theta", problem, priors, side)
        tau = add_prior("tau", problem, priors, side)
        if p == 1:
            ops.published("y", design, theta, tau, observed=y, dims="study")
            return model

        beta = add_prior("beta", problem, priors, side)
        share = assumed = pm.Data("p", p)
        if p_tolerance > 0:
            # The free variable is the implied logit p, in units of the tolerance. A free alpha
            # would leave NUTS a thin curved ridge.
            logit_p = pm.math.logit(assumed) + p_tolerance * unweighted("logit_p_offset")
            share = pm.Deterministic("p_implied", pm.math.invlogit(logit_p))
        alpha = pm.Deterministic("alpha", ops.solve_alpha(design, theta, tau, beta, share))
        p_select = ops.p_select(design, theta, tau, alpha, beta)
        p_select = pm.Deterministic("p_select", p_select, dims="study")
        if p_tolerance > 0:
            # logit(1 / m) is -log(m - 1).
            gap = -pt.log(pt.mean(1 / p_select) - 1) - pm.math.logit(assumed)
            pm.Potential("p_constraint", -0.5 * (gap / p_tolerance) ** 2)
        ops.published("y", design, theta, tau, alpha, beta, observed=y, dims="study")
    return model
