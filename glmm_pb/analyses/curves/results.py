"""What `fit` and `sensitivity` return."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import pandas as pd

from glmm_pb.analyses.bayes.answer import Answer, answer_of
from glmm_pb.analyses.shown import Shown, Text
from glmm_pb.data.studies import Studies, require_same
from glmm_pb.inference.companions.classical import pooled
from glmm_pb.inference.estimate import estimate
from glmm_pb.inference.likelihood.coefficients import coefficients_of
from glmm_pb.inference.likelihood.prediction import prediction_limits
from glmm_pb.inference.likelihood.tipping import p_value_of
from glmm_pb.inference.reported import extras_of, i_squared_of
from glmm_pb.inference.run import INTERVALS, Run, shown_findings
from glmm_pb.inference.verdict import with_profile
from glmm_pb.inference.workflow.workflow import Workflow
from glmm_pb.problem.options import check_threshold
from glmm_pb.problem.pose import Problem, control_risk_of
from glmm_pb.problem.records import (
    Coefficient,
    Estimate,
    Finding,
    Numbers,
    Sweep,
    Tipping,
    coefficients_table,
    table_of,
)
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text import sentences
from glmm_pb.show.text.absolute import absolute_words
from glmm_pb.show.text.advice import ALWAYS_EXACT
from glmm_pb.show.text.details.classical import beside_ours
from glmm_pb.show.text.details.fit_tables import summarise_sweeps
from glmm_pb.show.text.first_screen import first_screen
from glmm_pb.show.text.moderators import coefficient_table
from glmm_pb.show.text.reported import fit_lines
from glmm_pb.show.text.verdict import paragraph
from glmm_pb.support.errors import InputError, require_choice, warn


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Fit(Numbers, Shown):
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

    _record: Estimate

    @property
    def studies(self) -> Studies:
        """The studies that were fitted."""
        return self._record.studies

    @property
    def null(self) -> float:
        """The value of θ that the t statistics test."""
        return self._record.null

    @property
    def rule(self) -> str:
        """The name of the selection rule."""
        return self._record.rule

    @property
    def effect(self) -> float:
        """θ on the natural scale."""
        return self._record.effect

    @property
    def effect_lower(self) -> float:
        """The lower profile limit on the natural scale."""
        return self._record.effect_lower

    @property
    def effect_upper(self) -> float:
        """The upper profile limit on the natural scale."""
        return self._record.effect_upper

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame of one row, with the columns of `Curve.table`."""
        return table_of([self._record])

    @cached_property
    def _terms(self) -> list[tuple[Coefficient, Tipping]]:
        return coefficients_of(self._record)

    @property
    def coefficients(self) -> pd.DataFrame:
        """A new DataFrame with a row for each term of `moderators`, on θ's scale.

        It has the `estimate`, its `se` and profile limits at this p. `tipping_p` is the largest
        share published at which that interval includes 0, and `status` is a `TippingPoint`'s.
        """
        return coefficients_table(self._terms)

    @property
    def i_squared(self) -> float:
        """The share of the estimates' variance that is heterogeneity, from 0 to 1."""
        return i_squared_of(self._record)

    @cached_property
    def p_value(self) -> float:
        """The likelihood-ratio test of the null, which agrees with the profile interval.

        It is NaN for a proportion or a rate with no `null`.
        """
        return p_value_of(self._record)

    @cached_property
    def _prediction(self) -> tuple[float, float]:
        return prediction_limits(self._record)

    @property
    def prediction_lower(self) -> float:
        """The lower limit for a new study's true effect, on θ's scale. It is NaN below p = 1."""
        return self._prediction[0]

    @property
    def prediction_upper(self) -> float:
        """The upper limit for a new study's true effect, on θ's scale. It is NaN below p = 1."""
        return self._prediction[1]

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
        from glmm_pb.inference.bayes.draws import laplace_idata  # Slow to import.

        return laplace_idata(self._record, draws, seed)

    def _show(self) -> Summary:
        lines = fit_lines(self._record, extras_of(self._record))
        terms = [coefficient_table(self._record.problem, self._terms)] if self._terms else []
        return Summary([lines, *terms, *summarise_sweeps([Sweep([self._record])]).blocks])


def fit_of(record: Estimate) -> Fit:
    """Return the public form of a record."""
    return Fit(**{x.name: getattr(record, x.name) for x in fields(Numbers)}, _record=record)


def record_of(fit: Any, caller: str) -> Estimate:
    """Return the record behind what a user gave as a fit."""
    if not isinstance(fit, Fit):
        raise InputError(f"{caller} takes one Fit. Give the result of fit, or one of curve.fits.")
    return fit._record


def require_comparable(problems: Sequence[Problem]) -> None:
    """Refuse the problems of results that do not belong in one table or plot."""
    require_same([problem.given for problem in problems])
    if len({problem.studies.kind for problem in problems}) > 1:
        raise InputError("These results differ in measure. Refit them with the same one.")
    if len({(problem.options.level, problem.null) for problem in problems}) > 1:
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

    @cached_property
    def _run(self) -> Run:
        return Run([fit._record for fit in self.fits])

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each p. Its `flags` are joined by spaces."""
        return table_of(self._run.fits)

    @cached_property
    def _answer(self) -> Answer:
        if self._run.problem.options.selection != "exact":
            warn(ALWAYS_EXACT)
        return answer_of(Workflow(self._run.answer), self._run)

    def adjusted(self) -> Answer:
        """Return the averaged answer for these studies and options, which is made on first use.

        Returns
        -------
        Answer
            What `adjust` gives, with a row for each p of the curve.

        Raises
        ------
        InputError
            If the curve has moderators.
        """
        return self._answer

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
            `str` gives it as a paragraph.

        Examples
        --------
        >>> import glmm_pb as pb
        >>> round(pb.sensitivity(pb.load_example("catheters"), p=1).verdict().unpublished)
        8
        """
        return verdict_of(finding_of(self, threshold))

    def summary(self, *, threshold: float | None = None) -> str:
        """Return what the curve prints: the answer, the cautious view and one table.

        Parameters
        ----------
        threshold : float, optional
            As for `verdict`.

        Returns
        -------
        str
            Text that also shows as tables in a notebook.
        """
        target = check_threshold(threshold, self._run.problem.scale)
        return Text.of(first_screen(shown_findings([self._run], target)))

    def details(self) -> str:
        """Return everything: both intervals on both scales, τ, the selection and the flags.

        Returns
        -------
        str
            Text that also shows as tables in a notebook.
        """
        return Text.of(details_of([self._run]))

    def absolute(self, *, control_risk: float | None = None) -> pd.DataFrame:
        """Return the difference per 1,000 and the number needed to treat, at each p.

        Parameters
        ----------
        control_risk : float, optional
            The risk without treatment, between 0 and 1. The default is the control arms' median,
            or their pooled risk if that median is 0 or 1.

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
        return absolute_words(self._run.absolute(control_risk_of(self._run.problem, control_risk)))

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
        return TippingPoint(**vars(self._run.tipping(interval)))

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
        from glmm_pb.show.plots.sensitivity import draw_sensitivity  # Matplotlib is slow to import.

        problem = self._run.problem
        both = problem.options.profile and problem.has_null and threshold is None
        return draw_sensitivity(
            [finding_of(self, threshold)], ax, self.tipping_point() if both else None
        )

    def _show(self) -> Summary:
        return first_screen(shown_findings([self._run], None))


def details_of(runs: Sequence[Run]) -> Summary:
    """Return the statistician's tables, with the usual methods beside the first model."""
    fit = with_profile(runs[0].fits, 1.0)
    usual = beside_ours(fit, pooled(fit.problem.studies, fit.level))
    *tables, finding = summarise_sweeps([run.sweep() for run in runs]).blocks
    return Summary([*tables, *usual, finding])


def curve_of(problem: Problem) -> Curve:
    """Fit the problem at each p of its grid."""
    return Curve(tuple(map(fit_of, estimate(problem))))


def finding_of(curve: Curve, threshold: float | None) -> Finding:
    """Return a curve's finding, given a threshold as a user types it."""
    return curve._run.finding(check_threshold(threshold, curve._run.problem.scale))


def verdict_of(finding: Finding) -> TippingPoint:
    """Return a finding's tipping point, with its paragraph."""
    return TippingPoint(**vars(finding.tipping), _paragraph=" ".join(paragraph(finding)))
