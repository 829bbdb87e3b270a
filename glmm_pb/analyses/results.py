"""What `fit` and `sensitivity` return."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from glmm_pb.analyses.shown import Shown, Text
from glmm_pb.data.studies import require_same
from glmm_pb.inference.bayes.draws import laplace_idata
from glmm_pb.inference.estimate import estimate
from glmm_pb.inference.likelihood.tipping import p_value_of, solve_tipping_point
from glmm_pb.inference.reported import absolute_effects, i_squared_of, prediction_margin
from glmm_pb.inference.verdict import judge, with_profile
from glmm_pb.problem.options import check_threshold
from glmm_pb.problem.pose import Problem, control_risk_of
from glmm_pb.problem.records import Estimate, Finding, Sweep, Tipping, table_of
from glmm_pb.show import sentences
from glmm_pb.show.blocks import Summary
from glmm_pb.show.fit_tables import summarise_sweeps
from glmm_pb.show.reported import absolute_words, fit_lines
from glmm_pb.show.verdict import first_screen, paragraph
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
    rule, omega : str, float
        The selection rule, and under a step rule the chance that a study which is not significant
        is published. `beta` and `alpha` then do not exist.
    effect, effect_lower, effect_upper : float
        `theta` and its profile interval on the natural scale.
    posterior_median, posterior_lower, posterior_upper, prob_other_side : float
        With ``bayes=True``: θ's posterior median and equal-tailed interval, and the probability
        that it lies across the null from the unadjusted estimate.
    flags : tuple of str
        What happened to the fit. Printing it explains each flag.
    level : float
        The intervals' confidence level.
    """

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame of one row, with the columns of `Curve.table`."""
        return table_of([self])

    @property
    def i_squared(self) -> float:
        """The share of the estimates' variance that is heterogeneity, from 0 to 1."""
        return i_squared_of(self)

    @cached_property
    def p_value(self) -> float:
        """The likelihood-ratio test of the null, which agrees with the profile interval.

        It is NaN for a proportion or a rate with no `null`.
        """
        return p_value_of(self)

    @property
    def prediction_lower(self) -> float:
        """The lower limit for a new study's true effect, on θ's scale. It is NaN below p = 1."""
        return self.theta - prediction_margin(self)

    @property
    def prediction_upper(self) -> float:
        """The upper limit for a new study's true effect, on θ's scale. It is NaN below p = 1."""
        return self.theta + prediction_margin(self)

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
        return Summary([self._lines(), *summarise_sweeps([Sweep([self])]).blocks])

    def _lines(self) -> list[str]:
        return fit_lines(
            self, self.i_squared, self.p_value, (self.prediction_lower, self.prediction_upper)
        )


def require_comparable(results: Sequence[Any]) -> None:
    """Refuse fits or posteriors that do not belong in one table or plot."""
    require_same([result.studies for result in results])
    if len({result._problem.studies.kind for result in results}) > 1:
        raise InputError("These results differ in measure. Refit them with the same one.")
    if len({(result.level, result._problem.null) for result in results}) > 1:
        raise InputError("These results differ in level or null. Refit them with the same ones.")


@dataclass(frozen=True, kw_only=True)
class TippingPoint(Tipping):
    """The largest p at which an interval includes the null. `str` gives it in words.

    Attributes
    ----------
    status : str
        "found"; "none", if the interval excludes the null down to `lowest_p`; "never_significant",
        if it includes the null at p = 1; or "no_interval", if there is none at p = 1. A
        verdict on a proportion or a rate with no null and no threshold has "no_threshold".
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

    _paragraph: str = field(default="", repr=False, compare=False)

    def __str__(self) -> str:
        return self._paragraph or sentences.finding([self], "the null")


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
    _findings: dict[float | None, Finding] = field(default_factory=dict, init=False)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each p. Its `flags` are joined by spaces."""
        return table_of(self.fits)

    def verdict(self, *, threshold: float | None = None) -> TippingPoint:
        """Say how many unpublished studies it would take to undo the finding.

        It always comes from the profile interval, even under ``profile=False``.

        Parameters
        ----------
        threshold : float, optional
            A value of clinical interest on the natural scale, such as an odds ratio of 0.8, for the
            interval to reach in place of the null. The null that each study's t tests is unchanged.

        Returns
        -------
        TippingPoint
            `str` gives the paragraph that the curve prints.

        Examples
        --------
        >>> import glmm_pb as pb
        >>> round(pb.sensitivity(pb.load_example("catheters"), p=1).verdict().unpublished)
        8
        """
        finding = self._finding(threshold)
        return TippingPoint(**vars(finding.tipping), _paragraph=" ".join(paragraph(finding)))

    def details(self) -> str:
        """Return everything: both intervals on both scales, τ, the selection and the flags.

        Returns
        -------
        str
            Text that also shows as tables in a notebook.
        """
        return Text.of(summarise_sweeps([self._sweep()]))

    def absolute(self, *, control_risk: float | None = None) -> pd.DataFrame:
        """Return the difference per 1,000 and the number needed to treat, at each p.

        Parameters
        ----------
        control_risk : float, optional
            The risk without treatment, between 0 and 1. The default is the control arms' median.

        Returns
        -------
        DataFrame
            `per_1000` is negative for fewer events, and its limits are the profile interval's.
            `nnt_at_lower` and `nnt_at_upper` belong to those limits, and are no interval if they
            differ in sign. `difference` and `needed_to_treat` say it all in words.

        Raises
        ------
        InputError
            Unless the studies have events and totals in two arms.
        """
        risk = control_risk_of(self.fits[0]._problem, control_risk)
        fits = [with_profile(self.fits, fit.p) for fit in self.fits]
        return absolute_words(absolute_effects(fits, risk))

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
            self._tipping[interval] = TippingPoint(
                **vars(solve_tipping_point(self.fits, interval, self.fits[0].null))
            )
        return self._tipping[interval]

    def plot(self, *, ax: Any = None, threshold: float | None = None) -> Any:
        """Plot the estimate and its intervals against p, as `plot_sensitivity` does.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        threshold : float, optional
            As for `verdict`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from glmm_pb.show.sensitivity_plot import draw_sensitivity  # Matplotlib is slow to import.

        problem = self.fits[0]._problem
        both = (
            problem.options.profile
            and problem.has_null
            and threshold is None
            and not problem.options.bayes
        )
        return draw_sensitivity(
            [self._finding(threshold)], ax, self.tipping_point() if both else None
        )

    def _finding(self, threshold: float | None = None) -> Finding:
        target = check_threshold(threshold, self.fits[0]._problem.scale)
        if target not in self._findings:
            self._findings[target] = finding = judge(self.fits, target)
            if target is None and finding.tipping.status != "no_threshold":
                self._tipping["profile"] = TippingPoint(**vars(finding.tipping))
        return self._findings[target]

    def _tipping_points(self) -> list[TippingPoint]:
        intervals = INTERVALS[: 1 + Sweep(self.fits).has_profile]
        return [self.tipping_point(interval=interval) for interval in intervals]

    def _sweep(self) -> Sweep:
        return Sweep(self.fits, self._tipping_points() if self.fits[0]._problem.has_null else ())

    def _show(self) -> Summary:
        return first_screen([self._finding()])


def curve_of(problem: Problem) -> Curve:
    """Fit the problem at each p of its grid."""
    return Curve(tuple(Fit(**vars(record)) for record in estimate(problem)))
