"""Copas-Heckman selection, in which publication depends on a study's size and true effect."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from glmm_pb.data.studies import sizes, unique_labels
from glmm_pb.model.priors import flat
from glmm_pb.ops import log_probit_marginal
from glmm_pb.problem.pose import Problem

MAX_RHO = 0.99


def write_heckman(problem: Problem, a0: float, a1: float) -> pm.Model:
    """Return the model of Zhou et al. (arXiv:2405.03603) under flat priors."""
    with pm.Model(coords={"study": unique_labels(problem.studies)}, model=None) as model:
        design = pm.Data("design", problem.design, dims=("study", "design_column"))
        y = pm.Data("y_data", problem.observed, dims="study")
        root_size = pm.Data("root_size", np.sqrt(sizes(problem.studies)), dims="study")
        theta, tau = flat("theta", None, None, 0.0), flat("tau", 0.0, None, 0.5)
        rho = flat("rho", -MAX_RHO, MAX_RHO, 0.0)
        u = pm.Data("a0", a0) + pm.Data("a1", a1) * root_size
        noise = pt.sqrt(1 - rho**2)
        joint = log_probit_marginal(design, y, theta, tau, u / noise, rho / noise)
        pm.Potential("likelihood", joint - pt.log(0.5 * pt.erfc(-u / np.sqrt(2))))
    return model
