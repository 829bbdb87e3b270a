"""`adjust` and its result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from glmm_pb.analyses.shown import Shown
from glmm_pb.data.read import Source
from glmm_pb.data.studies import Studies
from glmm_pb.inference.average.answer import answer_idata, average
from glmm_pb.inference.estimate import estimate
from glmm_pb.inference.reported import absolute_effects
from glmm_pb.inference.run import Run
from glmm_pb.model.mixture import write_mixture
from glmm_pb.problem.options import GRID, Options, check_threshold
from glmm_pb.problem.pose import control_risk_of, pose, refuse_for_averaging
from glmm_pb.problem.records import Averaged, Estimate
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.absolute import absolute_words
from glmm_pb.show.text.answer import answer_summary, row_sentences
from glmm_pb.support.errors import warn


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class Answer(Shown):
    """One estimate, averaged over no selection, the selection rules and the share published.

    Attributes
    ----------
    theta, lower, upper : float
        The posterior median of the mean effect, and its equal-tailed credible interval.
    effect, effect_lower, effect_upper : float
        The same on the natural scale.
    prob_other_side : float
        The probability that θ lies across the null from the unadjusted estimate.
    bayes_factor : float
        The evidence for selection against none. Near 1 the data cannot tell, which is usual, and
        is no evidence that nothing is missing.
    model, direction : str
        The model's name, and the side on which selection was taken to act.
    level : float
        The probability inside the intervals.
    flags : tuple of str
        "posterior_inexact" if the grid could not hold all of the posterior.
    """

    theta: float
    lower: float
    upper: float
    effect: float
    effect_lower: float
    effect_upper: float
    prob_other_side: float
    bayes_factor: float
    model: str
    direction: str
    level: float
    flags: tuple[str, ...]
    _record: Averaged
    # The curve that it came from, whose cautious view its plot then has.
    _run: Run | None = None

    @property
    def studies(self) -> Studies:
        """The studies that were fitted."""
        return self._record.problem.given

    @property
    def weights(self) -> dict[str, float]:
        """The posterior probability of no selection, under "none", and of each rule."""
        return dict(self._record.weights)

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each fixed p. Below 1, it averages over the rules."""
        return pd.DataFrame(map(self._record.cells, self._record.rows))

    def sentences(self) -> list[str]:
        """Return each row of `table` in words.

        Returns
        -------
        list of str
            With nothing missing, it is the estimate as published.
        """
        return row_sentences(self._record, self._baseline)

    def absolute(self, *, control_risk: float | None = None) -> pd.DataFrame:
        """Return the difference per 1,000 and the number needed to treat.

        Parameters
        ----------
        control_risk : float, optional
            The risk without treatment, between 0 and 1. The default is the control arms' median.

        Returns
        -------
        DataFrame
            With the columns of `Curve.absolute`. The first row, whose `p` is NaN, is the answer's,
            and one follows for each row of `table`.
        """
        record = self._record
        risk = control_risk_of(record.problem, control_risk)
        rows = [record.headline, *record.rows]
        return absolute_words(absolute_effects(record.problem, rows, risk))

    def plot(self, *, ax: Any = None, threshold: float | None = None) -> Any:
        """Plot the answer beside the published estimate, and against the share published.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        threshold : float, optional
            As for `Curve.verdict`. An answer from `Curve.adjusted` also marks that verdict.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from glmm_pb.show.plots.answer import draw_answer  # Matplotlib is slow to import.

        target = check_threshold(threshold, self._record.problem.scale)
        cautious = self._run and self._run.problem.options.profile and self._run.finding(target)
        return draw_answer(self._record, self._baseline, cautious or None, target, ax)

    def build_model(self) -> Any:
        """Write the PyMC mixture whose posterior this is.

        Its variables are `theta`, `tau`, `beta`, `p` and the observed `y`. Which rule holds, if
        any, is summed out, and the Deterministic `way_probability` gives it back.

        Returns
        -------
        pymc.Model
        """
        return write_mixture(self._record.problem, self.direction, self._record.priors)

    def to_idata(self, *, draws: int = 4000, seed: int | None = None) -> Any:
        """Return independent draws from the posterior, for ArviZ.

        Parameters
        ----------
        draws : int
            The number of draws, in one chain.
        seed : int, optional
            Makes the draws reproducible.

        Returns
        -------
        InferenceData or DataTree
            The posterior has `theta`, `tau`, `p`, `beta` and `rule`, which is a position in
            `weights`. With no selection p is 1, and `beta` is 0 unless the rule is "probit".
        """
        return answer_idata(self._record, draws, seed)

    @cached_property
    def _baseline(self) -> Estimate:
        problem = self._record.problem.but(p=1, profile=True, bayes=False)
        return estimate(problem)[0]

    def _show(self) -> Summary:
        return answer_summary(self._record, self._baseline)


def answer_of(record: Averaged, run: Run | None = None) -> Answer:
    """Return the public form of a record."""
    if not record.sound:
        warn("The posterior has mass past the edge of its grid, so do not report this answer.")
    cells = record.cells(record.headline)
    return Answer(
        **{name: x for name, x in cells.items() if name not in ("p", "unpublished")},
        bayes_factor=record.bayes_factor,
        model=record.problem.family.name,
        direction=record.direction,
        level=record.problem.options.level,
        flags=("posterior_inexact",) * (not record.sound),
        _record=record,
        _run=run,
    )


def adjust(
    studies: Source,
    *,
    p: float | Iterable[float] = GRID,
    unpublished: float | Iterable[float] | None = None,
    model: str | None = None,
    measure: str | None = None,
    direction: str = "auto",
    null: float | None = None,
    level: float = 0.95,
    priors: Mapping[str, Any] | str | None = None,
    selection: str = "exact",
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
) -> Answer:
    """Estimate the effect, allowing for studies that may be unpublished.

    The posterior is averaged over no selection, each selection rule and the share published. It
    comes from a grid, so it needs no seed.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    p, unpublished : float or sequence of float
        The rows of `Answer.table`, as for `sensitivity`. They do not change the answer itself.
    model, measure, direction, null, level, exempt, exempt_from, common
        As for `fit`.
    priors : dict or "cochrane", optional
        Replacements for the priors of "theta", "tau" or "beta", as for `build_model`. "cochrane"
        takes the first two from the Cochrane library, for an odds, risk or hazard ratio.
    selection, moderators
        Refused unless left alone. The sum over outcomes is always exact, and `sample` takes
        moderators.

    Returns
    -------
    Answer

    Raises
    ------
    InputError
        If the data or an option cannot be used.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> round(pb.adjust(pb.load_example("catheters")).effect, 2)
    0.29
    """
    options = Options.among(locals())
    refuse_for_averaging(options)
    return answer_of(average(pose(studies, options), priors))
