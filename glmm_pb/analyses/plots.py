"""The public plots. Each checks its arguments and computes what `show` then draws."""

from dataclasses import replace
from typing import Any

from glmm_pb.analyses.answer import USUAL_DRAWS, Answer
from glmm_pb.analyses.classical import TrimAndFill
from glmm_pb.analyses.curve import Curve
from glmm_pb.analyses.fit import Fit, require_comparable, require_fit
from glmm_pb.data.read import Source, read_studies
from glmm_pb.inference.draws.groups import MISSING
from glmm_pb.inference.likelihood.profile import trace_profile
from glmm_pb.problem.families import as_measure, estimates_from
from glmm_pb.problem.options import Options, check_level
from glmm_pb.problem.pose import pose
from glmm_pb.show.plots.estimates import draw_profile, draw_sensitivity
from glmm_pb.show.plots.forest import answer_rows, draw_forest, fit_rows, study_rows, withheld_rows
from glmm_pb.show.plots.studies import Missing, draw_bubbles, draw_funnel, draw_selection
from glmm_pb.studies.studies import require_same
from glmm_pb.support.checks import check_switch
from glmm_pb.support.errors import InputError, require_choice


def plot_sensitivity(*curves: Curve, ax: Any = None, threshold: float | None = None) -> Any:
    """Plot the estimate and its profile interval against p, and mark the verdict.

    Parameters
    ----------
    *curves : Curve
        Results of `sensitivity` for the same studies. Several are overlaid.
    threshold : float, optional
        As for `Curve.verdict`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its vertical coordinate is θ, with ticks labelled on the natural scale.
    """
    if not curves or not all(isinstance(curve, Curve) for curve in curves):
        raise InputError("plot_sensitivity takes results of sensitivity. Give each as an argument.")
    require_comparable([fit.problem for curve in curves for fit in curve])
    if len(curves) == 1:
        return curves[0].plot(ax=ax, threshold=threshold)
    return draw_sensitivity([curve.judged(threshold) for curve in curves], ax)


def plot_profile(fit: Fit, *, ax: Any = None) -> Any:
    """Plot the profile log-likelihood of θ, beside the parabola that the Laplace interval assumes.

    Parameters
    ----------
    fit : Fit
        The fit at one p.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return draw_profile(fit, *trace_profile(require_fit(fit, "plot_profile")), ax)


def plot_forest(
    studies: Source,
    *fits: Fit | Answer,
    level: float | None = None,
    measure: str | None = None,
    desirable: bool | None = None,
    ax: Any = None,
    shrunken: bool = False,
) -> Any:
    """Plot each study's counts, estimate and interval, above a diamond for each pooled fit.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies. Open markers show those with 0.5 added for a zero cell. A
        proportion or a rate has each study's exact interval.
    *fits : Fit or Answer
        Fits to these studies, drawn with their profile intervals if they have them. An answer on
        its own comes with the published estimate.
    level : float, optional
        The confidence level. The default is that of the fits, or 0.95.
    measure : {"OR", "RR"}, optional
        The default is that of the fits, or the odds ratio.
    desirable : bool, optional
        Whether events are wanted, as recoveries are. It decides which side favours treatment. The
        default is what the file or the answer says, and otherwise neither side is said to.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure, as tall as the studies need.
    shrunken : bool
        Whether to add each study's true effect, from the first answer's `study_effects`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    studies = read_studies(studies)
    answers = [x for x in fits if isinstance(x, Answer)]
    likelihoods = [require_fit(x, "plot_forest") for x in fits if not isinstance(x, Answer)]
    likelihoods = likelihoods or [x.baseline for x in answers[:1]]
    problems = [x.problem for x in answers] + [x.problem for x in likelihoods]
    require_same([studies, *(problem.given for problem in problems)])
    levels = {fit.level for fit in fits} | ({check_level(level)} if level is not None else set())
    if len(levels) > 1:
        raise InputError(f"The levels {sorted(levels)} differ. Use one for the whole plot.")
    kinds = {problem.studies.kind for problem in problems}
    if len(kinds | ({as_measure(studies, measure).kind} if measure else set())) > 1:
        raise InputError("The measures differ. Use one for the whole plot.")
    options = (
        problems[0].options if fits else Options(level=min(levels, default=0.95), measure=measure)
    )
    shared = {name: getattr(options, name) for name in ("level", "measure", "null", "desirable")}
    problem = pose(studies, Options(**shared), quiet=True)
    rows = study_rows(problem)
    if check_switch("shrunken", shrunken):
        if not answers:
            raise InputError("shrunken=True needs an answer. Give the result of adjust too.")
        rows = [
            replace(x, shrunken=tuple(own))
            for x, own in zip(rows, answers[0].own_effects, strict=True)
        ]
    # An answer also knows any trials from a registry.
    rows += withheld_rows(problems[0].given if answers else studies)
    rows += fit_rows(likelihoods) + [row for x in answers for row in answer_rows(x)]
    return draw_forest(problem, rows, ax, desirable=desirable)


def plot_bubble(fit: Fit, *, moderator: str | None = None, ax: Any = None) -> Any:
    """Plot each study's estimate against a moderator, with the fitted effect.

    Parameters
    ----------
    fit : Fit
        A fit with moderators.
    moderator : str, optional
        The column to plot against. The default is the first. The others stay at their means.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_fit(fit, "plot_bubble")
    if not (columns := fit.problem.moderators.columns):
        raise InputError('plot_bubble needs a fit with moderators, such as moderators="dose".')
    require_choice("moderator", moderator or columns[0], columns)
    return draw_bubbles(fit, moderator or columns[0], ax)


def _missing(answer: Answer) -> Missing:
    group = answer.groups(USUAL_DRAWS, 0)[MISSING]
    problem = answer.problem
    outcomes = group["y"].values.reshape(-1, len(problem.studies))
    estimate, se = estimates_from(problem, outcomes)
    return Missing(estimate.ravel(), se.ravel(), group["count"].values.ravel() / len(outcomes))


def plot_funnel(
    studies: Source,
    *,
    filled: TrimAndFill | None = None,
    null: float | None = None,
    measure: str | None = None,
    ax: Any = None,
    answer: Answer | None = None,
) -> Any:
    """Plot each study's estimate against its standard error, over contours of significance.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    filled : TrimAndFill, optional
        The result of `trim_and_fill`, whose added studies are drawn as open markers.
    null : float, optional
        The value of θ at the centre of the contours. One-group data have none without it.
    measure : {"OR", "RR"}, optional
        As for `fit`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    answer : Answer, optional
        Shades where its missing studies would lie. It also gives the null and the measure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    problem = pose(studies, Options(null=null, measure=measure), quiet=True)
    missing = None
    if answer is not None:
        if not isinstance(answer, Answer):
            raise InputError("answer takes the result of adjust(studies).")
        own = answer.problem
        require_same([problem.given, own.given])
        if (measure and problem.scale is not own.scale) or null not in (None, own.null):
            raise InputError("The answer has another measure or null. Leave them out.")
        problem = own
        missing = _missing(answer)
    if filled is None:
        return draw_funnel(problem, None, ax, missing)
    if not isinstance(filled, TrimAndFill):
        raise InputError("filled takes the result of trim_and_fill(studies).")
    require_same([problem.studies, filled.studies])
    return draw_funnel(
        problem, (filled.theta, filled.filled_estimates, filled.filled_se), ax, missing
    )


def plot_selection(fit: Fit, *, ax: Any = None) -> Any:
    """Plot the fitted chance of publication against t, with the published studies on it.

    Parameters
    ----------
    fit : Fit
        A fit with a finite estimate, at a p below 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return draw_selection(require_fit(fit, "plot_selection"), ax)
