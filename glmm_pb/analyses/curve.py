"""The paper's sensitivity analysis: `sensitivity`, and the curve that it returns."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd

from glmm_pb.analyses.answer import Answer
from glmm_pb.analyses.fit import Fit, fits_of, hidden_harm, table_of
from glmm_pb.analyses.shown import Shown, Text
from glmm_pb.data.read import Source
from glmm_pb.inference.absolute import absolute_effects
from glmm_pb.inference.classical import pooled
from glmm_pb.inference.likelihood.coefficients import Coefficient
from glmm_pb.inference.likelihood.tipping import Margins, TippingPoint
from glmm_pb.problem.bias.ensembles import mixture_of
from glmm_pb.problem.effects import RandomEffects
from glmm_pb.problem.levels import Limits, widest_so_far
from glmm_pb.problem.options import GRID, Options, check_threshold
from glmm_pb.problem.pose import ControlRisk, Problem, control_risk_of, pose, refuse_moderators
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text import sentences
from glmm_pb.show.text.absolute import absolute_words
from glmm_pb.show.text.advice import ALWAYS_EXACT
from glmm_pb.show.text.details.classical import beside_ours
from glmm_pb.show.text.details.fit_tables import summarise_sweeps
from glmm_pb.show.text.first_screen import first_screen
from glmm_pb.show.text.verdict import paragraph, tipping_line
from glmm_pb.support.errors import require_choice, warn
from glmm_pb.support.progress import progress

_INTERVALS = ("laplace", "profile")
_Value = TypeVar("_Value")


@dataclass(frozen=True, repr=False, eq=False)
class Curve(Shown):
    """Fits along a grid of p, all with one direction of selection.

    Attributes
    ----------
    fits : tuple of Fit
        One for each p, in the order given. Iterating over the curve yields them too.
    """

    fits: tuple[Fit, ...]

    # The rest are the package's own, as is any member that docs/api.md does not list.
    # The value of theta that the verdict is asked about, or None for the null.
    asked: float | None = None
    # Whether it is shown with the adjusted estimate, or with its moderators' own verdicts.
    in_full: bool = True
    # What has been worked out. Copies that differ only in the last two fields share it.
    _known: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, answer: Answer | None = None) -> Self:
        """Fit the problem at each p of its grid. `answer` is its averaged one, if that is known."""
        known: dict[Hashable, Any] = {} if answer is None else {"answer": answer}
        return cls(tuple(fits_of(problem)), in_full=problem.options.profile, _known=known)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each p. Its `flags` are joined by spaces."""
        return table_of(self.fits)

    def adjusted(self) -> Answer:
        """Return the adjusted estimate for these studies and options, which is made on first use.

        Returns
        -------
        Answer
            What `adjust` gives, with a row for each p of the curve.

        Raises
        ------
        InputError
            If the curve has moderators.
        """
        refuse_moderators(self.problem.options, "A curve's adjusted estimate")
        return self._once("adjusted", self._adjusted)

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
        return self.judged(threshold).alone.worded_verdict

    def summary(self, *, threshold: float | None = None) -> str:
        """Return what the curve prints: the answer, the sensitivity analysis and one table.

        Parameters
        ----------
        threshold : float, optional
            As for `verdict`.

        Returns
        -------
        str
            Text that also shows as tables in a notebook.
        """
        return Text.of(first_screen([self.judged(threshold)]))

    def details(self) -> str:
        """Return everything: both intervals on both scales, τ, the selection and the flags.

        Returns
        -------
        str
            Text that also shows as tables in a notebook.
        """
        return Text.of(details_of([self]))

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
        return self.alone.absolute_at(control_risk_of(self.problem, control_risk))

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
        require_choice("interval", interval, _INTERVALS)
        if interval == "profile" and self.problem.has_null:
            point = self.judged(None).tipping
        else:
            point = self._once(interval, lambda: self._solve(interval, self.problem.null))
        return replace(point, _words=tipping_line(point, self.problem))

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
        from glmm_pb.show.plots.estimates import draw_sensitivity  # Matplotlib is slow to import.

        problem = self.problem
        both = problem.options.profile and problem.has_null and threshold is None
        return draw_sensitivity(
            [self.judged(threshold)], ax, self.tipping_point() if both else None
        )

    def _show(self) -> Summary:
        return first_screen([self])

    def _once(self, key: Hashable, work: Callable[[], _Value]) -> _Value:
        if key not in self._known:
            self._known[key] = work()
        return cast(_Value, self._known[key])

    def judged(self, threshold: Any) -> Self:
        """Return it with its verdict on a threshold, as a user types one."""
        return replace(self, asked=check_threshold(threshold, self.problem.scale))

    @property
    def alone(self) -> Self:
        """It without the adjusted estimate, as it is shown beside other curves."""
        return replace(self, in_full=False)

    @property
    def problem(self) -> Problem:
        """The studies and options."""
        return self.fits[0].problem

    def _refit(self, shares: Any, **changes: Any) -> list[Fit]:
        return fits_of(self.problem.but(p=shares, direction=self.fits[0].direction, **changes))

    def _with_profile(self, p: float) -> Fit:
        """Return the fit at this p with its profile interval, fitting it if need be."""
        known = (fit for fit in self.fits if fit.p == p and fit.problem.options.profile)
        return next(known, None) or self._once(("fit", p), lambda: self._refit(p, profile=True)[0])

    @property
    def baseline(self) -> Fit:
        """The fit at p = 1."""
        return self._with_profile(1.0)

    def _averaged(self) -> Answer:
        grid = tuple(fit.p for fit in self.fits)
        problem = self.problem if grid == self.problem.grid else self.problem.but(p=grid)
        return self._once("answer", lambda: Answer.of(problem))

    def _adjusted(self) -> Answer:
        if self.problem.options.selection != "exact":
            warn(ALWAYS_EXACT)
        return self._averaged().beside(self).warned()

    @property
    def answer(self) -> Answer | None:
        """The adjusted estimate, if one is shown."""
        return self._averaged() if self.in_full and not self.problem.moderators else None

    @property
    def terms(self) -> list[tuple[Coefficient, TippingPoint]]:
        """The moderators' own verdicts, if they are shown."""
        return self.baseline.terms if self.in_full else []

    @property
    def threshold(self) -> float | None:
        """What was asked about. For a comparison it is put on the estimate's side of the null."""
        if self.asked is None or self.problem.scale.one_group:
            return self.asked
        null = self.problem.null
        across = (self.asked - null) * (self.baseline.theta - null) < 0
        return 2 * null - self.asked if across else self.asked

    @property
    def target(self) -> float:
        """The value of theta that the interval is asked to reach."""
        return self.problem.null if self.threshold is None else self.threshold

    @property
    def is_too_small(self) -> bool:
        """Whether the whole interval as published lies short of the threshold."""
        fit = self.baseline
        if self.threshold is None or fit.problem.scale.one_group:
            return False
        far = fit.profile_upper if self.threshold > fit.null else fit.profile_lower
        return abs(far - fit.null) < abs(self.threshold - fit.null)

    def _solve(self, interval: str, target: float, side: float = 0.0) -> TippingPoint:
        with progress("Solving for the tipping point"):
            margins = Margins(self.fits, interval, target)
            margins.side = side
            return margins.tipping_point()

    @property
    def tipping(self) -> TippingPoint:
        """The largest p at which the profile interval reaches the target."""
        problem = self.problem
        if self.asked is None and not problem.has_null:
            lowest = min(fit.p for fit in self.fits)
            level = problem.options.level
            return TippingPoint(
                status="no_threshold", interval="profile", level=level, lowest_p=lowest
            )
        # A comparison must clear its threshold away from the null. One group may lie either side.
        outwards = 0 if problem.scale.one_group else np.sign(self.target - problem.null)
        return self._once(
            ("tipping", self.asked), lambda: self._solve("profile", self.target, outwards)
        )

    @property
    def worded_verdict(self) -> TippingPoint:
        """The same, with its paragraph."""
        return replace(self.tipping, _words=" ".join(paragraph(self)))

    @property
    def tipping_points(self) -> list[TippingPoint]:
        """The tipping point of the null under each kind of interval that the fits have."""
        intervals = _INTERVALS[: 1 + self.problem.options.profile]
        return [self.tipping_point(interval=interval) for interval in intervals]

    @property
    def example(self) -> Fit | None:
        """A step rule's fit at the tipping point, or if there is none, a fit near p = 0.5."""
        if (p := self.tipping.p) is not None:
            if self.problem.rule.slope:
                return None
            return self._once(("step", p), lambda: self._refit(p, profile=False, bayes=False)[0])
        if self.problem.exempt.all():
            return None
        shares = [fit.p for fit in self.fits if fit.p < 1 and "no_omega" not in fit.flags]
        return self._with_profile(min(shares, key=lambda p: abs(p - 0.5), default=0.5))

    @property
    def _along_the_way(self) -> list[Fit]:
        """The fits, with those at the usual shares above the lowest, if asked for or not."""
        example = self.example if self.tipping.p is None else None
        known = {fit.p: fit for fit in (*self.fits, self.baseline, example) if fit is not None}
        lowest = min(fit.p for fit in self.fits)
        gaps = tuple(p for p in GRID if p > lowest and p not in known)
        if not (self.problem.options.profile and gaps):
            return list(known.values())
        return [*known.values(), *self._once(gaps, lambda: self._refit(gaps, bayes=False))]

    @property
    def hidden(self) -> list[Fit]:
        """For a harm, the fits under selection that hides it."""
        shares = tuple(fit.p for fit in self._along_the_way)
        return self._once(("hidden", shares), lambda: hidden_harm(self.fits[0], shares))

    @property
    def envelope(self) -> dict[float, Limits]:
        """The limits that hold if each share or more was published. They cover `hidden` too."""
        fits = self._along_the_way + self.hidden
        return widest_so_far((fit.p, fit.profile_lower, fit.profile_upper) for fit in fits)

    def shown_limits(self, fit: Fit) -> Limits:
        """Return the interval that a reader is shown for one of its fits."""
        if fit.problem.options.profile:
            return self.envelope[fit.p]
        sides = [fit, *(x for x in self.hidden if x.p == fit.p)]
        return np.fmin.reduce([x.lower for x in sides]), np.fmax.reduce([x.upper for x in sides])

    def absolute_at(self, risk: ControlRisk) -> pd.DataFrame:
        """Return the absolute effects of the estimates that it shows."""
        answer = self.answer
        if answer is None or not answer.allows_bias:
            rows = [self._with_profile(fit.p).row for fit in self.fits]
        else:
            rows = [self.baseline.row, answer.headline, *(x for x in answer.rows if x.p < 1)]
        return absolute_words(absolute_effects(self.problem, rows, risk))

    @property
    def verdict_row(self) -> dict[str, Any]:
        """Its numbers, for a table of several verdicts."""
        fit = self.baseline
        names = "theta profile_lower profile_upper effect effect_lower effect_upper"
        cells = {
            name: getattr(fit, name) for name in [*names.split(), "posterior_median", "direction"]
        }
        flags = " ".join(dict.fromkeys(fit.flags + self.tipping.flags))
        return cells | self.tipping.cells | {"flags": flags}

    def settled(self) -> Self:
        """Return it with all that it shows worked out, and without the answer's large grids."""
        _ = self.envelope, self.example, self.terms
        if self.answer is not None:
            self._known["answer"] = self.answer.without_grid()
        return self


def shown_together(curves: Sequence[Curve], target: float | None) -> list[Curve]:
    """Return the curves of several models, or of one, as they are shown. `target` is a theta."""
    return [replace(curve.alone if curves[1:] else curve, asked=target) for curve in curves]


def details_of(curves: Sequence[Curve]) -> Summary:
    """Return the statistician's tables, with the usual methods beside the first model."""
    fit = curves[0].baseline
    usual = beside_ours(fit, pooled(fit.problem.studies, fit.level))
    tables = summarise_sweeps([curve.fits for curve in curves]).blocks
    return Summary([*tables, *usual, sentences.tipping_lines(curves)])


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
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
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
    moderators, exempt, exempt_from, common, random_effects, cluster, correlation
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
    return Curve.of(problem)
