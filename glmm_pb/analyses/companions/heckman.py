"""`heckman_sensitivity`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from glmm_pb.analyses.shown import Shown
from glmm_pb.data.read import Source
from glmm_pb.inference.companions.heckman import heckman_rows
from glmm_pb.problem.options import GRID, Options, check_grid, check_p
from glmm_pb.problem.pose import Problem, pose, with_counts
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.summaries import heckman_summary
from glmm_pb.support.errors import InputError

_COLUMNS = "model p_min p_max unpublished theta se_theta lower upper tau rho loglik flags"


@dataclass(frozen=True, repr=False, eq=False)
class HeckmanCurve(Shown):
    """Copas-Heckman fits along a grid of `p_min`.

    Attributes
    ----------
    level : float
        The intervals' confidence level.
    """

    level: float
    _problem: Problem
    _rows: tuple[dict[str, Any], ...]

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each `p_min`. `rho` does not exist where τ is 0."""
        return pd.DataFrame(list(self._rows), columns=_COLUMNS.split())

    def _show(self) -> Summary:
        return heckman_summary(self._problem, self.table)


def heckman_sensitivity(
    studies: Source,
    *,
    p_min: float | Iterable[float] = GRID[1:],
    p_max: float = 0.99,
    model: str | None = None,
    measure: str | None = None,
    level: float = 0.95,
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
) -> HeckmanCurve:
    """Refit under Copas-Heckman selection, where small studies are published less often.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies, as counts. A study's size is its subjects, or its time.
    p_min : float or sequence of float
        The chance that a study like the smallest is published. The default is 0.9, ..., 0.1.
    p_max : float
        The chance that a study like the largest is published, below 1.
    model : {"hn", "bn", "pn"}, optional
        The count model.
    measure : {"OR", "RR"}, optional
        As for `fit`.
    level : float
        The confidence level of the Laplace intervals.
    moderators, exempt, exempt_from, common
        Refused, since this selection is a model of its own.

    Returns
    -------
    HeckmanCurve

    Raises
    ------
    InputError
        If the data or an option cannot be used.
    """
    options = Options.among(locals())
    grid = check_grid(p_min, "p_min")
    p_max = check_p(p_max, "p_max")
    if not max(grid) <= p_max < 1:
        raise InputError(f"p_min = {max(grid):g} and p_max = {p_max:g}. Give p_min <= p_max < 1.")
    problem = with_counts(pose(studies, options))
    return HeckmanCurve(options.level, problem, tuple(heckman_rows(problem, grid, p_max)))
