"""Copas-Heckman selection, assumed at each size or estimated from a registry."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmm_pb.analyses.fit import Fit, fits_of
from glmm_pb.analyses.shown import Shown
from glmm_pb.data.read import Source
from glmm_pb.inference.heckman import heckman_rows, registry_row
from glmm_pb.problem.effects import RandomEffects
from glmm_pb.problem.options import GRID, Options, check_grid, check_p
from glmm_pb.problem.pose import Problem, pose, with_counts
from glmm_pb.problem.registry import check_sizes, require_counts
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.summaries import heckman_summary
from glmm_pb.show.text.reported import registry_summary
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
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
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
    moderators, exempt, exempt_from, common, random_effects, cluster, correlation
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


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class RegistryFit(Shown):
    """The estimate that allows for registered trials that never appeared.

    Attributes
    ----------
    model : str
        The count model's name.
    p, unpublished : float, int
        The share of all the trials that was published, and the number that was not.
    theta, profile_lower, profile_upper : float
        The mean effect and its profile interval.
    tau, rho : float
        The sd of the true effects, and their correlation with being published.
    a0, a1 : float
        A trial of size n is published with probability Φ(a0 + a1 √n). NaN if flagged "separated".
    loglik : float
        The log-likelihood at the maximum.
    flags : tuple of str
        What happened to the fit.
    """

    model: str
    p: float
    unpublished: int
    theta: float
    profile_lower: float
    profile_upper: float
    tau: float
    rho: float = math.nan
    a0: float = math.nan
    a1: float = math.nan
    loglik: float
    flags: tuple[str, ...]
    _plain: Fit

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame of one row: the attributes, and the effect on the natural scale."""
        row = {name: value for name, value in vars(self).items() if name != "_plain"}
        effects = self._plain.problem.scale.to_natural(
            np.array([self.theta, self.profile_lower, self.profile_upper])
        )
        natural = dict(zip(("effect", "effect_lower", "effect_upper"), effects, strict=True))
        return pd.DataFrame([row | {"flags": " ".join(self.flags)} | natural])

    def _show(self) -> Summary:
        return registry_summary(self._plain.problem, vars(self), self._plain)


def registry_of(problem: Problem, sizes: Any) -> RegistryFit:
    """Do `registry_fit` for a problem whose options may include others."""
    require_counts(problem)
    sizes = check_sizes(sizes, problem)
    problem = with_counts(problem)
    problem = problem.but(p=1, profile=True, bayes=False, direction="either", rule="probit")
    (plain,) = fits_of(problem)
    return RegistryFit(**registry_row(problem, sizes, plain), _plain=plain)


def registry_fit(
    studies: Source,
    *,
    sizes: Iterable[float],
    model: str | None = None,
    measure: str | None = None,
    level: float = 0.95,
    small_sample: bool = False,
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
) -> RegistryFit:
    """Fit Copas-Heckman selection from the sizes of registered trials that never appeared.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies, as counts.
    sizes : sequence of float
        For each unpublished trial, its subjects in all arms; for rates, its time.
    model, measure, level, small_sample
        As for `fit`. The model must be one of counts.
    moderators, exempt, exempt_from, common, random_effects, cluster, correlation
        Refused, since this selection is a model of its own.

    Returns
    -------
    RegistryFit

    Raises
    ------
    InputError
        If `sizes` is empty or holds an impossible size, or the data cannot be used.
    """
    return registry_of(pose(studies, Options.among(locals())), sizes)
