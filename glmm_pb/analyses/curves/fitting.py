"""The paper's estimator: `fit`, `sensitivity` and `log_likelihood`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from glmm_pb.analyses.curves.results import Curve, Fit, curve_of
from glmm_pb.data.read import Source
from glmm_pb.inference.layout import TAU, THETA, points_of
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.problem.bias.ensembles import mixture_of
from glmm_pb.problem.options import ALL, GRID, MAX_BETA, SIDES, Options
from glmm_pb.problem.pose import Problem, pose, sides_of
from glmm_pb.support.checks import check_number
from glmm_pb.support.errors import InputError
from glmm_pb.support.system.progress import progress


def sensitivity(
    studies: Source,
    *,
    p: float | Iterable[float] = GRID,
    unpublished: float | Iterable[float] | None = None,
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
    ensemble: Mapping[Any, float] | str | None = None,
    priors: Mapping[str, Any] | str | None = None,
    desirable: bool | None = None,
) -> Curve:
    """Refit the meta-analysis as ever fewer of the studies are assumed to have been published.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    p : float or sequence of float
        The shares published. The default is 1, 0.9, ..., 0.1.
    unpublished : float or sequence of float, optional
        Numbers of unpublished studies, in place of `p`.
    model, measure, rule, direction, null, level, profile, selection, bayes, small_sample
        As for `fit`.
    moderators, exempt, exempt_from, common
        As for `fit`.
    ensemble, priors, desirable
        As for `adjust`. They shape `Curve.adjusted`, and none of the fits.

    Returns
    -------
    Curve
        One `Fit` for each p, each equal to a separate call of `fit`. It prints its verdict.

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> curve = pb.sensitivity(pb.load_example("catheters"), p=[1, 0.5], profile=False)
    >>> curve.table["theta"].round(2).tolist()
    [-1.35, -0.43]
    """
    problem = pose(studies, Options.among(locals()))
    mixture_of(problem)
    return curve_of(problem)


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
    measure : {"OR", "RR"}, optional
        For events and totals in two arms: the odds ratio, which is the default, or the risk ratio.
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
    return curve_of(pose(studies, Options.single(locals()))).fits[0]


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
    moderators, exempt, exempt_from, common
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
