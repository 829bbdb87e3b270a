"""The scales of the default priors, which the model uses and the report states."""

import numpy as np

from glmm_pb.data.studies import events, sizes
from glmm_pb.problem.pose import Problem

BETA_SD = 2.0


def prior_scales(problem: Problem) -> tuple[float, float, float]:
    """Return the mean and sd of theta's prior, and the scale of tau's. docs/bayes.md says why."""
    studies = problem.studies
    if studies.kind == "proportion":
        return 0.0, 5.0, 1.0
    if studies.kind == "rate":
        # A fixed centre would make the prior depend on the unit of time.
        return float(np.log((events(studies).sum() + 0.5) / sizes(studies).sum())), 5.0, 1.0
    if studies.kind == "estimate":
        spread = float(np.sqrt(np.var(studies["estimate"]) + np.mean(studies["se"] ** 2)))
        return float(np.mean(studies["estimate"])), 10 * spread, spread
    return 0.0, 2.82, 0.5
