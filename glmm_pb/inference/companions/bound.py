"""The Copas-Jackson bound on the bias."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from glmm_pb.problem.families import empirical
from glmm_pb.problem.records import Estimate


def bound_table(fit: Estimate, grid: Sequence[float]) -> pd.DataFrame:
    """Return the largest bias at each p, and the normal model's estimate less and plus it."""
    p = np.array(grid)
    spread = np.hypot(empirical(fit.problem.studies)[1], fit.tau)
    bound = stats.norm.pdf(stats.norm.ppf(p)) / p * np.sum(1 / spread) / np.sum(spread**-2)
    ends = {"theta_lowest": fit.theta - bound, "theta_highest": fit.theta + bound}
    unpublished = [fit.problem.unpublished(share) for share in grid]
    return pd.DataFrame({"p": p, "unpublished": unpublished, "bound": bound, **ends})
