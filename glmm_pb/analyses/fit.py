"""The paper's estimator at one share published: `fit`, its result, and `log_likelihood`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from glmm_pb.analyses.shown import Shown
from glmm_pb.data.read import Source
from glmm_pb.inference.average.posterior import Credible, under_one_rule
from glmm_pb.inference.layout import TAU, THETA, points_of
from glmm_pb.inference.likelihood.coefficients import Coefficient, coefficients_of
from glmm_pb.inference.likelihood.estimates import prediction_limits, with_laplace, with_profiles
from glmm_pb.inference.likelihood.tipping import Margins, TippingPoint
from glmm_pb.inference.search.maxima import Maximiser, Maximum
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.problem.effects import RandomEffects
from glmm_pb.problem.families import empirical, is_informative
from glmm_pb.problem.options import ALL, MAX_BETA, SIDES, Options
from glmm_pb.problem.pose import Problem, pose, sides_of
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.fit_tables import summarise_sweeps
from glmm_pb.show.text.moderators import coefficient_table
from glmm_pb.show.text.reported import fit_lines
from glmm_pb.studies.studies import Studies, require_same
from glmm_pb.support.arrays import Array
from glmm_pb.support.checks import check_number
from glmm_pb.support.errors import InputError
from glmm_pb.support.progress import progress
from glmm_pb.support.text import only_if

# Programs read these by position, so a new one goes last.
FIT_COLUMNS = """
    model p unpublished direction theta se_theta lower upper profile_lower profile_upper tau
    tau_lower tau_upper beta alpha loglik flags effect effect_lower effect_upper posterior_median
    posterior_lower posterior_upper prob_other_side rule omega
""".split()  # noqa: SIM905
_TERM_COLUMNS = """
    term estimate se profile_lower profile_upper tipping_p tipping_unpublished status flags
""".split()  # noqa: SIM905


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

    p: float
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
    omega: float = nan
    loglik: float
    flags: tuple[str, ...] = ()
    posterior_median: float = nan
    posterior_lower: float = nan
    posterior_upper: float = nan
    prob_other_side: float = nan
    # The rest are the package's own, as is any member that docs/api.md does not list.
    problem: Problem
    # The search's record of this maximum and its rivals, so that every test starts from them.
    maximum: Maximum
    # The rule's slope or its side, the moderators' coefficients, and the covariance of a point.
    shape: float = 0.0
    term_values: tuple[float, ...] = ()
    covariance: Array | None = None

    @property
    def studies(self) -> Studies:
        """The studies that were fitted."""
        return self.problem.given

    @property
    def model(self) -> str:
        """The model's name."""
        return self.problem.family.name

    @property
    def rule(self) -> str:
        """The name of the selection rule."""
        return self.problem.rule.name

    @property
    def unpublished(self) -> float:
        """The number of unpublished studies that p implies."""
        return self.problem.unpublished(self.p)

    @property
    def level(self) -> float:
        """The intervals' confidence level."""
        return self.problem.options.level

    @property
    def null(self) -> float:
        """The value of θ that the t statistics test."""
        return self.problem.null

    @property
    def effect(self) -> float:
        """θ on the natural scale."""
        return float(self.problem.scale.to_natural(self.theta))

    @property
    def effect_lower(self) -> float:
        """The lower profile limit on the natural scale."""
        return float(self.problem.scale.to_natural(self.profile_lower))

    @property
    def effect_upper(self) -> float:
        """The upper profile limit on the natural scale."""
        return float(self.problem.scale.to_natural(self.profile_upper))

    @property
    def correlation(self) -> float:
        """The correlation ρ inside a cluster that was used. It is NaN with no clusters."""
        return self.problem.correlation

    @property
    def leading(self) -> tuple[float, float, float]:
        """The estimate, and the limits that are shown first."""
        if self.problem.options.profile:
            return self.theta, self.profile_lower, self.profile_upper
        return self.theta, self.lower, self.upper

    @property
    def row(self) -> Credible:
        """The same in the form of an answer's row."""
        return Credible(self.p, self.unpublished, *self.leading, nan)

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame of one row, with the columns of `Curve.table`."""
        return table_of([self])

    @cached_property
    def terms(self) -> list[tuple[Coefficient, TippingPoint]]:
        """Each moderator's coefficient, and the largest p at which its interval holds 0."""
        return coefficients_of(self)

    @property
    def coefficients(self) -> pd.DataFrame:
        """A new DataFrame with a row for each term of `moderators`, on θ's scale.

        It has the `estimate`, its `se` and profile limits at this p. `tipping_p` is the largest
        share published at which that interval includes 0, and `status` is a `TippingPoint`'s.
        """
        rows = [
            [x.term, x.estimate, x.se, x.lower, x.upper, *point.cells.values(), " ".join(x.flags)]
            for x, point in self.terms
        ]
        return pd.DataFrame(rows, columns=_TERM_COLUMNS)

    @property
    def i_squared(self) -> float:
        """The share of the estimates' variance that is heterogeneity, from 0 to 1."""
        studies = self.problem.studies
        weights = empirical(studies)[1][is_informative(studies)] ** -2.0
        if len(weights) < 2 or self.problem.holds_tau:
            return nan
        typical = (len(weights) - 1) / (weights.sum() - np.sum(weights**2) / weights.sum())
        return float(self.tau**2 / (self.tau**2 + typical))

    @cached_property
    def p_value(self) -> float:
        """The likelihood-ratio test of the null, which agrees with the profile interval.

        It is NaN for a proportion or a rate with no `null`.
        """
        if not self.problem.has_null:
            return nan
        with progress("Testing the null"):
            return Margins([self], "profile", self.null).p_value(self.p)

    @cached_property
    def _prediction(self) -> tuple[float, float]:
        return prediction_limits(self)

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
            The number of draws, which come as four chains if they divide by four.
        seed : int, optional
            Makes the draws reproducible.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses.
        """
        from glmm_pb.inference.draws.groups import laplace_idata  # Slow to import.

        return laplace_idata(self, draws, seed)

    def _show(self) -> Summary:
        terms = [coefficient_table(self.problem, self.terms)] if self.terms else []
        return Summary([fit_lines(self), *terms, *summarise_sweeps([[self]]).blocks])


def table_of(fits: Iterable[Fit]) -> pd.DataFrame:
    """Return a row for each fit, with its flags joined by spaces."""
    rows = [{name: getattr(fit, name) for name in FIT_COLUMNS} for fit in fits]
    return pd.DataFrame([{**row, "flags": " ".join(row["flags"])} for row in rows])


def _with_posteriors(fits: Sequence[Fit], finding: str) -> list[Fit]:
    """Return the fits of a curve, each with the posterior under its own rule and p."""
    shares = [fit.p for fit in fits if "no_omega" not in fit.flags]
    rows, inexact = under_one_rule(fits[0].problem, fits[0].direction, finding, shares)
    return [
        replace(
            fit,
            posterior_median=rows[fit.p].theta,
            posterior_lower=rows[fit.p].lower,
            posterior_upper=rows[fit.p].upper,
            prob_other_side=rows[fit.p].prob_other_side,
            flags=fit.flags + only_if(fit.p in inexact, ("posterior_inexact",)),
        )
        if fit.p in rows
        else fit
        for fit in fits
    ]


def fits_of(problem: Problem) -> list[Fit]:
    """Return the fit at each p of the problem's grid."""
    summarise = with_profiles if problem.options.profile else with_laplace
    with progress("Fitting"):
        maximiser = Maximiser(problem)
        fits = [Fit(**numbers) for numbers in summarise(maximiser, maximiser.at(problem.grid))]
        return _with_posteriors(fits, maximiser.finding) if problem.options.bayes else fits


def hidden_harm(fit: Fit, shares: Iterable[float]) -> list[Fit]:
    """Return fits under selection that hides a harm, where this fit assumes the opposite."""
    side = fit.problem.hidden_side(fit.direction)
    selected = [p for p in dict.fromkeys(shares) if p < 1]
    if side is None or not selected:
        return []
    return fits_of(fit.problem.but(p=selected, direction=side, bayes=False))


def require_fit(given: Any, caller: str) -> Fit:
    """Return what a user gave as a fit, if it is one."""
    if not isinstance(given, Fit):
        raise InputError(f"{caller} takes one Fit. Give the result of fit, or one of curve.fits.")
    return given


def require_comparable(problems: Sequence[Problem]) -> None:
    """Refuse the problems of results that do not belong in one table or plot."""
    require_same([problem.given for problem in problems])
    if len({problem.studies.kind for problem in problems}) > 1:
        raise InputError("These results differ in measure. Refit them with the same one.")
    if len({(problem.options.level, problem.null) for problem in problems}) > 1:
        raise InputError("These results differ in level or null. Refit them with the same ones.")


def fit(
    studies: Source,
    *,
    p: float = ALL,
    unpublished: float | None = None,
    model: str | None = None,
    measure: str | None = None,
    rule: str = "probit",
    direction: str = "auto",
    null: float | None = None,
    level: float = 0.95,
    profile: bool = True,
    selection: str = "exact",
    bayes: bool = False,
    small_sample: bool = False,
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
) -> Fit:
    """Estimate the mean effect, assuming that a share p of the studies was published.

    This is the maximum of `build_model`'s log-density under flat priors, with α or ω eliminated
    exactly, and its Laplace approximation.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    p : float
        The share published, from 0.0001 to 1. It is assumed, not estimated.
    unpublished : float, optional
        The number of unpublished studies, in place of `p`.
    model : {"hn", "bn", "pn", "sn", "hsn", "nn"}, optional
        The default is the exact model for the kind of data. For a risk ratio it takes as normal
        each trial whose events are common.
    measure : {"OR", "RR", "HR", "MD", "SMD"}, optional
        For events and totals in two arms: the odds ratio, which is the default, or the risk ratio.
        For means: their difference, which is the default, or Hedges' g. For estimates: what they
        are, with a ratio as its log.
    rule : {"probit", "step", "two_sided"}
        Whether the chance of publication rises smoothly with t, or is higher for a study that is
        significant in one direction, or in either.
    direction : {"auto", "negative", "positive", "either"}
        Whether a lower ("negative") or a higher t is published more often. "auto" takes the side
        that would have exaggerated the unadjusted finding; for one-group data with no `null`, the
        side that fits better at p = 0.5. "either" takes the better side at each p, and is the
        direction of "two_sided" whatever is given.
    null : float, optional
        The value of θ, on the log or logit scale, that each study's t tests. The default is 0.
    level : float
        The confidence level.
    profile : bool
        Whether to compute the profile-likelihood interval.
    selection : {"exact", "approximate"}
        Whether P(select | size) sums over every outcome, or takes t to be normal.
    bayes : bool
        Whether to add the posterior median and interval under `build_model`'s default priors. They
        come from quadrature, so there is no sampling error.
    small_sample : bool
        Whether to widen the profile interval to allow for there being few studies.
    moderators : str, optional
        A formula of the sheet's other columns, such as ``"dose + age"``, with +, : and *.
        ``C(name)`` takes numbers as categories, and ``log(name)`` their logs. θ is then the effect
        in the average study.
    exempt : str or list of str, optional
        The labels of studies that would have been published whatever they found.
    exempt_from : float, optional
        Also exempt each study of at least this many subjects, in all arms together.
    common : bool
        Whether to hold τ at 0, so that every study has the same true effect.
    random_effects : {"normal", "heavy_tailed", "left_skewed", "right_skewed"} or RandomEffects
        The shape of the true effects' distribution. θ is still its mean, and τ its SD.
    cluster : str, optional
        The header of a column whose value is shared by rows that belong together, such as several
        estimates from one study. It may be the labels' column. Each row is then weighted, and
        `unpublished` counts clusters.
    correlation : float, optional
        The correlation ρ of the rows in a cluster, from 0 to 1. By default it is estimated.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> round(pb.fit(pb.load_example("catheters"), p=0.8).theta, 2)
    -1.04
    """
    return fits_of(pose(studies, Options.single(locals())))[0]


def log_likelihood(
    studies: Source,
    *,
    theta: float,
    tau: float,
    beta: float | None = None,
    coefficients: Mapping[str, float] | None = None,
    p: float = ALL,
    unpublished: float | None = None,
    model: str | None = None,
    measure: str | None = None,
    rule: str = "probit",
    direction: str = "auto",
    null: float | None = None,
    selection: str = "exact",
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
) -> float:
    """Return the log-likelihood at given parameters, with α or ω set by the constraint on p.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    theta, tau : float
        The mean and standard deviation of the true effects.
    beta : float, optional
        The slope of the selection function, from -10 to 10. The probit rule needs it unless
        p is 1, and the others have none.
    coefficients : dict, optional
        With `moderators`, the value of each term, named as in `Fit.coefficients`.
    direction : {"auto", "negative", "positive", "either"}
        The side of rule "step". `beta` carries its own sign, so this only refuses one on the other.
    p, unpublished, model, measure, rule, null, selection
        As for `fit`.
    moderators, exempt, exempt_from, common, random_effects, cluster, correlation
        As for `fit`.

    Returns
    -------
    float
        It is -inf where no ω exists.

    Raises
    ------
    InputError
        If the data or an option cannot be used.
    """
    problem = pose(studies, Options.single(locals()))
    (share,) = problem.grid
    box = Likelihood(problem, 0)
    theta = check_number("theta", theta, box.low[THETA], box.high[THETA])
    tau = check_number("tau", tau, 0.0, box.high[TAU])
    if common and tau:
        raise InputError(f"common = True holds tau at 0, but tau = {tau:g} was given.")
    terms = problem.moderators.terms
    if set(coefficients or ()) != set(terms):
        raise InputError(f"coefficients must give a value for each of the terms {list(terms)}.")
    sizes = [check_number(term, (coefficients or {})[term]) for term in terms]
    with progress("Evaluating"):
        shapes = _shapes(problem, beta)
        points = points_of(theta=theta, tau=tau, shape=shapes, p=share, coefficients=sizes)
        return float(box.evaluate(points).value.max())


def _shapes(problem: Problem, beta: float | None) -> Sequence[float]:
    """Return the rule's slope, or the sides of which it takes the better."""
    direction = problem.options.direction
    (p,) = problem.grid
    if problem.rule.slope is None:
        if beta is not None:
            raise InputError(f"rule = {problem.rule.name!r} has no slope. Leave beta out.")
        return sides_of(problem, SIDES[Maximiser(problem).direction])
    if beta is None and p < 1:
        raise InputError(f"p = {p:g} needs a slope for the selection function. Give beta.")
    slope = 0.0 if beta is None else check_number("beta", beta, -MAX_BETA, MAX_BETA)
    if slope * SIDES.get(direction, 0) < 0:
        raise InputError(f"beta = {slope:g} is not {direction}. Change its sign, or the direction.")
    return [slope]
