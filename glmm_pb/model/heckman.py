"""Copas-Heckman selection, in which publication depends on a study's size and true effect."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from glmm_pb.model.kernel_ops import LogProbitMarginal, tensors
from glmm_pb.model.priors import flat
from glmm_pb.problem.pose import Problem
from glmm_pb.studies.studies import sizes, unique_labels
from glmm_pb.support.arrays import Array

MAX_RHO = 0.99


def _published(problem: Problem) -> tuple[Callable[[Any], Any], Any]:
    """Add the effects' parameters. Return log P(y, published) as a function of u, and root size."""
    design = pm.Data("design", problem.design, dims=("study", "design_column"))
    y = pm.Data("y_data", problem.observed, dims="study")
    theta = flat("theta", None, None, 0.0)
    tau = flat("tau", 0.0, None, 0.5)
    rho = flat("rho", -MAX_RHO, MAX_RHO, 0.0)
    noise = pt.sqrt(1 - rho**2)
    root_size = pm.Data("root_size", np.sqrt(sizes(problem.studies)), dims="study")

    def log_joint(u: Any) -> Any:
        return LogProbitMarginal()(*tensors(design, y, theta, tau, u / noise, rho / noise))[0]

    return log_joint, root_size


def _log_cdf(x: Any) -> Any:
    # Each branch is given only values at which it and its gradient are finite.
    left = pt.switch(x < -1, x, -1) / np.sqrt(2)
    right = pt.switch(x < -1, -1, x) / np.sqrt(2)
    return pt.switch(x < -1, pt.log(0.5 * pt.erfcx(-left)) - left**2, pt.log(0.5 * pt.erfc(-right)))


def write_heckman(problem: Problem, a0: float, a1: float) -> pm.Model:
    """Return the model of Zhou et al. (arXiv:2405.03603) under flat priors."""
    with pm.Model(coords={"study": unique_labels(problem.studies)}, model=None) as model:
        joint, root_size = _published(problem)
        u = pm.Data("a0", a0) + pm.Data("a1", a1) * root_size
        pm.Potential("likelihood", joint(u) - pt.log(0.5 * pt.erfc(-u / np.sqrt(2))))
    return model


def write_registry(problem: Problem, unpublished: Array) -> pm.Model:
    """Return that model with a0 and a1 free, given the sizes of the unpublished studies."""
    with pm.Model(coords={"study": unique_labels(problem.studies)}, model=None) as model:
        joint, root_size = _published(problem)
        a0 = flat("a0", None, None, 0.0)
        a1 = flat("a1", None, None, 0.0)
        missing = pm.Data("root_size_unpublished", np.sqrt(unpublished), dims="registered")
        pm.Potential("published", joint(a0 + a1 * root_size))
        pm.Potential("unpublished", _log_cdf(-a0 - a1 * missing))
    return model
