"""The Copas-Jackson bound on the bias."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from glmm_pb.problem.families import empirical

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


def bound_table(fit: Fit, grid: Sequence[float]) -> pd.DataFrame:
    """Return the largest bias at each p, and the normal model's estimate less and plus it."""
    p = np.array(grid)
    spread = np.hypot(empirical(fit.problem.studies)[1], fit.tau)
    bound = stats.norm.pdf(stats.norm.ppf(p)) / p * np.sum(1 / spread) / np.sum(spread**-2)
    ends = {"theta_lowest": fit.theta - bound, "theta_highest": fit.theta + bound}
    unpublished = [fit.problem.unpublished(share) for share in grid]
    return pd.DataFrame({"p": p, "unpublished": unpublished, "bound": bound, **ends})
