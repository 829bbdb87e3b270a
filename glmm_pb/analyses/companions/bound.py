"""`worst_case_bound`."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from glmm_pb.analyses.fit import Fit, fits_of
from glmm_pb.analyses.shown import Shown
from glmm_pb.data.read import Source
from glmm_pb.inference.companions.bound import bound_table
from glmm_pb.problem.options import GRID, Options
from glmm_pb.problem.pose import pose
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.summaries import bound_summary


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
        return bound_table(self.fit, self.p)

    def _show(self) -> Summary:
        return bound_summary(self.fit, self.table)


def worst_case_bound(
    studies: Source,
    *,
    p: float | Iterable[float] = GRID,
    unpublished: float | Iterable[float] | None = None,
    measure: str | None = None,
) -> WorstCaseBound:
    """Bound the bias for any selection that favours precise studies (Copas and Jackson 2004).

    The bound takes the estimates to be normal and τ to be its unadjusted estimate. It is a range
    of point estimates, not a confidence interval.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    p : float or sequence of float
        The shares published. The default is 1, 0.9, ..., 0.1.
    unpublished, measure
        As for `sensitivity`.

    Returns
    -------
    WorstCaseBound
    """
    chosen = Options(
        p=p, unpublished=unpublished, measure=measure, model="nn", direction="either", profile=False
    )
    problem = pose(studies, chosen)
    return WorstCaseBound(fits_of(problem.but(p=1))[0], problem.grid)
