"""The Copas-Jackson bound on the bias."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import norm

from glmm_pb.data.read import Source
from glmm_pb.families import empirical
from glmm_pb.inference.likelihood import fit
from glmm_pb.inference.results import Fit, Shown
from glmm_pb.options import GRID, check_grid


@dataclass(frozen=True, repr=False, eq=False)
class WorstCaseBound(Shown):
    """The largest bias that selection could cause at each p, under the normal model.

    Attributes
    ----------
    fit : Fit
        The unadjusted normal fit that the bound applies to.
    p : tuple of float
        The shares published.
    """

    fit: Fit
    p: tuple[float, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame of p, unpublished, bound, and the estimate less and plus the bound."""
        p, spread = np.array(self.p), np.hypot(empirical(self.fit.studies)[1], self.fit.tau)
        bound = norm.pdf(norm.ppf(p)) / p * np.sum(1 / spread) / np.sum(spread**-2)
        return pd.DataFrame(
            {
                "p": p,
                "unpublished": len(spread) * (1 - p) / p,
                "bound": bound,
                "theta_lowest": self.fit.theta - bound,
                "theta_highest": self.fit.theta + bound,
            }
        )


def worst_case_bound(studies: Source, *, p: float | Iterable[float] = GRID) -> WorstCaseBound:
    """Bound the bias for any selection that favours precise studies (Copas and Jackson 2004).

    The bound takes the estimates to be normal and τ to be its unadjusted estimate. It is a range
    of point estimates, not a confidence interval.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    p : float or sequence of float
        The shares published. The default is 1, 0.9, ..., 0.1.

    Returns
    -------
    WorstCaseBound
    """
    grid = tuple(check_grid(p))
    return WorstCaseBound(fit(studies, model="nn", direction="either", profile=False), grid)
