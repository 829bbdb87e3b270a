"""What `fit` and `sensitivity` return.

The methods that show, sample or search further import their modules when called, since those
modules import this one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from math import nan
from typing import Any

import pandas as pd

from glmm_pb.data.studies import Studies, require_same
from glmm_pb.errors import InputError, require_choice
from glmm_pb.problem import Problem

INTERVALS = ("laplace", "profile")


class Shown:
    """A result that prints itself in a terminal and in a notebook."""

    def __repr__(self) -> str:
        from glmm_pb.show.summaries import summary_of

        return summary_of(self).as_text()

    def _repr_html_(self) -> str:
        from glmm_pb.show.summaries import summary_of

        return summary_of(self).as_html()


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Fit(Shown):
    """The estimate at one assumed share of published studies.

    A value that does not exist is NaN. `flags` says why, except that `beta` and `alpha` never exist
    at p = 1 and the profile limits are NaN under `profile=False`.

    Attributes
    ----------
    model : str
        The model's name, such as "hn".
    p, unpublished : float
        The assumed share published, and the number of unpublished studies that it implies.
    direction : str
        "negative", "positive" or "either"; what "auto" chose, if that was given.
    theta, se_theta, lower, upper : float
        The mean effect, with the paper's standard error and Laplace interval.
    profile_lower, profile_upper : float
        The profile-likelihood interval. A limit that does not exist is infinite.
    tau, tau_lower, tau_upper : float
        The standard deviation of the true effects, with a Laplace interval on the log scale.
    beta, alpha : float
        A study is published with probability Φ(α + βt).
    loglik : float
        The log-likelihood at the maximum.
    flags : tuple of str
        What happened to the fit. Printing it explains each flag.
    level : float
        The intervals' confidence level.
    """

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

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame of one row, with the columns of `Curve.table`."""
        return _table([self])

    def to_idata(self, *, draws: int = 4000, seed: int | None = None) -> Any:
        """Return draws from the Laplace approximation, in the form of `Posterior.idata`.

        Parameters
        ----------
        draws : int
            The number of draws, in one chain.
        seed : int, optional
            Makes the draws reproducible.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses.
        """
        from glmm_pb.inference.draws import laplace_idata

        return laplace_idata(self, draws, seed)


COLUMNS = tuple(f.name for f in fields(Fit) if f.name != "level" and not f.name.startswith("_"))


def require_comparable(results: Sequence[Any]) -> None:
    """Refuse fits or posteriors that do not belong in one table or plot."""
    require_same([result.studies for result in results])
    if len({(result.level, result._problem.null) for result in results}) > 1:
        raise InputError("These results differ in level or null. Refit them with the same ones.")


def _table(fits: Sequence[Fit]) -> pd.DataFrame:
    rows = [{name: getattr(fit, name) for name in COLUMNS} for fit in fits]
    return pd.DataFrame([{**row, "flags": " ".join(row["flags"])} for row in rows])


@dataclass(frozen=True, kw_only=True)
class TippingPoint:
    """The largest p at which an interval includes the null. `str` gives it as a sentence.

    Attributes
    ----------
    status : str
        "found"; "none", if the interval excludes the null down to `lowest_p`; "never_significant",
        if it includes the null at p = 1; or "no_interval", if there is none at p = 1.
    p, unpublished : float or None
        The tipping point and the studies that it implies are missing. None unless found.
    interval : str
        "laplace" or "profile".
    level : float
        The interval's confidence level.
    lowest_p : float
        How far down the search goes.
    flags : tuple of str
        Flags that put the finding in doubt, from the fits between p = 1 and the tipping point.
    """

    status: str
    p: float | None = None
    unpublished: float | None = None
    interval: str
    level: float
    lowest_p: float
    flags: tuple[str, ...] = ()

    def __str__(self) -> str:
        from glmm_pb.show.sentences import finding

        return finding([self], "the null")


@dataclass(frozen=True, repr=False, eq=False)
class Curve(Shown):
    """Fits along a grid of p, all with one direction of selection.

    Attributes
    ----------
    fits : tuple of Fit
        One for each p, in the order given. Iterating over the curve yields them too.
    """

    fits: tuple[Fit, ...]
    _tipping: dict[str, TippingPoint] = field(default_factory=dict, init=False)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each p. Its `flags` are joined by spaces."""
        return _table(self.fits)

    def tipping_point(self, *, interval: str = "laplace") -> TippingPoint:
        """Solve for the largest p at which the interval includes the null.

        Parameters
        ----------
        interval : {"laplace", "profile"}
            Which interval to use.

        Returns
        -------
        TippingPoint
            The p and the number of unpublished studies, or why there is none.
        """
        from glmm_pb.inference.tipping import solve_tipping_point

        require_choice("interval", interval, INTERVALS)
        if interval not in self._tipping:
            self._tipping[interval] = solve_tipping_point(self.fits, interval)
        return self._tipping[interval]

    def plot(self, *, ax: Any = None) -> Any:
        """Plot the estimate and its intervals against p, as `plot_sensitivity` does.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from glmm_pb.show.curve_plots import plot_sensitivity

        return plot_sensitivity(self, ax=ax)
