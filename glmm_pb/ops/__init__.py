"""PyTensor Ops for writing your own selection model in PyMC.

`prepare` turns studies into a design matrix. The other functions take that matrix and symbolic
parameters, each a scalar or a vector with one value per study, and have analytic gradients.
"""

from glmm_pb.ops.constraint import constrain_alpha
from glmm_pb.ops.functions import (
    log_marginal,
    log_probit_marginal,
    log_selection,
    p_select,
    prepare,
    solve_alpha,
)
from glmm_pb.ops.published import published
from glmm_pb.ops.step import p_significant, solve_omega
from glmm_pb.ops.ways import constrain_level, log_published

__all__ = [
    "constrain_alpha",
    "constrain_level",
    "log_marginal",
    "log_probit_marginal",
    "log_published",
    "log_selection",
    "p_select",
    "p_significant",
    "prepare",
    "published",
    "solve_alpha",
    "solve_omega",
]
