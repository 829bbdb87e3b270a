"""Plain records of what was computed. `inference` fills them in, and `show` words them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from math import nan

import pandas as pd

from glmm_pb.data.studies import Studies
from glmm_pb.problem.pose import Problem


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Estimate:
    """The numbers of a `Fit`, which documents them."""

    model: str
    p: float
    unpublished: float
    direction: str
    theta: float
    se_theta: float = nan
    lower: float = nan
    upper: float = nan
    profile_lower: float = nan
    profile_upper: float = nan
    tau: float = nan
    tau_lower: float = nan
    tau_upper: float = nan
    beta: float = nan
    alpha: float = nan
    loglik: float
    flags: tuple[str, ...] = ()
    level: float
    _problem: Problem
    _covariance: tuple[tuple[float, ...], ...] | None = None

    @property
    def studies(self) -> Studies:
        """The studies that were fitted."""
        return self._problem.studies

    @property
    def null(self) -> float:
        """The value of θ that the t statistics test."""
        return self._problem.null


FIT_COLUMNS = tuple(f.name for f in fields(Estimate) if f.name != "level" and f.name[0] != "_")


@dataclass(frozen=True, kw_only=True)
class Tipping:
    """The numbers of a `TippingPoint`, which documents them."""

    status: str
    p: float | None = None
    unpublished: float | None = None
    interval: str
    level: float
    lowest_p: float
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Sweep:
    """Estimates along a grid of p, with any tipping points that were solved for them."""

    fits: Sequence[Estimate]
    tipping: Sequence[Tipping] = ()

    @property
    def first(self) -> Estimate:
        """An estimate that stands for all in its model, direction and level."""
        return self.fits[0]

    @property
    def has_profile(self) -> bool:
        """Whether the estimates have profile intervals."""
        return any(not math.isnan(fit.profile_lower) for fit in self.fits)


def table_of(fits: Sequence[Estimate]) -> pd.DataFrame:
    """Return a row for each estimate, with its flags joined by spaces."""
    rows = [{name: getattr(fit, name) for name in FIT_COLUMNS} for fit in fits]
    return pd.DataFrame([{**row, "flags": " ".join(row["flags"])} for row in rows])
