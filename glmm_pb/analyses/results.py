"""What `fit` and `sensitivity` return."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from glmm_pb.analyses.shown import Shown
from glmm_pb.data.studies import require_same
from glmm_pb.inference.bayes.draws import laplace_idata
from glmm_pb.inference.estimate import estimate
from glmm_pb.inference.likelihood.tipping import solve_tipping_point
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Estimate, Sweep, Tipping, table_of
from glmm_pb.show import sentences
from glmm_pb.show.blocks import Summary
from glmm_pb.show.fit_tables import summarise_sweeps
from glmm_pb.support.errors import InputError, require_choice

INTERVALS = ("laplace", "profile")


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Fit(Estimate, Shown):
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

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame of one row, with the columns of `Curve.table`."""
        return table_of([self])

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
        return laplace_idata(self, draws, seed)

    def _show(self) -> Summary:
        return summarise_sweeps([Sweep([self])])


def require_comparable(results: Sequence[Any]) -> None:
    """Refuse fits or posteriors that do not belong in one table or plot."""
    require_same([result.studies for result in results])
    if len({(result.level, result._problem.null) for result in results}) > 1:
        raise InputError("These results differ in level or null. Refit them with the same ones.")


@dataclass(frozen=True, kw_only=True)
class TippingPoint(Tipping):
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

    def __str__(self) -> str:
        return sentences.finding([self], "the null")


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
        return table_of(self.fits)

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
        require_choice("interval", interval, INTERVALS)
        if interval not in self._tipping:
            self._tipping[interval] = TippingPoint(**vars(solve_tipping_point(self.fits, interval)))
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
        from glmm_pb.show.curve_plots import draw_sensitivity  # Matplotlib is slow to import.

        return draw_sensitivity([self._sweep()], ax)

    def _sweep(self) -> Sweep:
        intervals = INTERVALS[: 1 + Sweep(self.fits).has_profile]
        return Sweep(self.fits, [self.tipping_point(interval=x) for x in intervals])

    def _show(self) -> Summary:
        return summarise_sweeps([self._sweep()])


def curve_of(problem: Problem) -> Curve:
    """Fit the problem at each p of its grid."""
    return Curve(tuple(Fit(**vars(record)) for record in estimate(problem)))
