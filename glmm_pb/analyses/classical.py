"""The usual methods, which take estimates to be normal: pooling, funnel tests and a bound."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import pandas as pd

from glmm_pb.analyses.fit import Fit, fits_of
from glmm_pb.analyses.shown import Shown
from glmm_pb.data.read import Source, read_studies
from glmm_pb.inference.classical import Pooled, bound_table, egger, fill, harbord, peters, pooled
from glmm_pb.problem.families import as_measure
from glmm_pb.problem.options import GRID, Options, check_level
from glmm_pb.problem.pose import pose
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.classical import classical_table, conventions
from glmm_pb.show.text.details.summaries import bound_summary, filled_summary, funnel_summary
from glmm_pb.show.text.published import read_as, subject_of
from glmm_pb.studies.studies import Studies, decisions, scale_of
from glmm_pb.support.errors import InputError, require_choice


@dataclass(frozen=True, repr=False, eq=False)
class Classical(Shown):
    """The usual pooled estimates, which make no allowance for bias.

    Attributes
    ----------
    studies : Studies
        The studies that were pooled.
    level : float
        The intervals' confidence level.
    """

    studies: Studies
    level: float
    _rows: Sequence[Pooled]
    _difference: bool

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each method. `tau` is NaN for a common effect."""
        table = pd.DataFrame(self._rows)
        numbers = table[["theta", "lower", "upper"]].to_numpy()
        natural = numbers if self._difference else scale_of(self.studies).to_natural(numbers)
        for k, name in enumerate(("effect", "effect_lower", "effect_upper")):
            table.insert(4 + k, name, natural[:, k])
        return table

    def _show(self) -> Summary:
        table = classical_table(self.studies, self._rows, self.level, difference=self._difference)
        lines = conventions(self.studies, difference=self._difference)
        return Summary(
            [list(filter(None, [subject_of(self.studies)])), table, lines + read_as(self.studies)]
        )


def classical(studies: Source, *, measure: str | None = None, level: float = 0.95) -> Classical:
    """Pool by Mantel–Haenszel, Peto, DerSimonian–Laird and REML, as metafor does.

    Trials that tell nothing of a ratio are dropped from it. The two random-effects methods add 0.5
    to each cell of a table with a zero. Peto's is for odds ratios, and Mantel and Haenszel's for
    counts in two arms.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    measure : {"OR", "RR", "RD", "MD", "SMD"}, optional
        As for `fit`, or the risk difference.
    level : float
        The confidence level of the intervals, which are Wald's.

    Returns
    -------
    Classical
        Its `table` has the methods "mantel_haenszel", "peto", "dl" and "reml". If a table has a
        zero cell it ends with "mantel_haenszel_revman", which adds 0.5 there as RevMan does.

    Raises
    ------
    InputError
        If the data cannot be used, or do not have that measure.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> pb.classical(pb.load_example("catheters")).table["effect"].round(2).tolist()
    [0.3, 0.33, 0.38, 0.38, 0.32]
    """
    level = check_level(level)
    studies = read_studies(studies)
    difference = measure == "RD"
    if difference and not scale_of(studies).is_table:
        raise InputError("A risk difference needs events and totals in two arms. Leave it out.")
    studies = studies if difference else as_measure(studies, measure)
    return Classical(studies, level, pooled(studies, level, difference=difference), difference)


@dataclass(frozen=True, repr=False, kw_only=True)
class EggerTest(Shown):
    """A regression test for an asymmetric funnel: Egger's, or one of its kin below.

    Attributes
    ----------
    bias, se_bias : float
        The slope of the estimates on a measure of their imprecision, and its standard error.
    t, df, p_value : float
        The two-sided test that the slope is 0.
    """

    bias: float
    se_bias: float
    t: float
    df: int
    p_value: float
    _decisions: Sequence[str] = field(default=(), compare=False)
    _name: ClassVar[str] = "Egger's test"
    _caveat: ClassVar[str] = (
        "It has little power with few studies, and with rare events it can reject without bias."
    )

    def _show(self) -> Summary:
        summary = funnel_summary(self._name, self._caveat, self.t, self.df, self.p_value)
        return Summary([*summary.blocks, list(self._decisions)])

    @classmethod
    def _of(cls, test: Callable[[Studies], dict[str, Any]], studies: Studies) -> Self:
        return cls(**test(studies), _decisions=tuple(decisions(studies)))


_OTHER_CAUSES = "An asymmetric funnel can have other causes than bias."


class HarbordTest(EggerTest):
    """The result of `harbord_test`."""

    _name = "Harbord's test"
    _caveat = (
        f"Its scores are those of the log odds ratio, whatever measure is pooled. {_OTHER_CAUSES}"
    )


class PetersTest(EggerTest):
    """The result of `peters_test`."""

    _name = "Peters' test"
    _caveat = _OTHER_CAUSES


def egger_test(studies: Source, *, measure: str | None = None) -> EggerTest:
    """Test for funnel asymmetry, as metafor's ``regtest(model="lm")`` does.

    With rare events an estimate and its standard error are correlated, so the test can reject when
    there is no bias. Hedges' g takes the standard error that its sizes give, since its own grows
    with g.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    measure : {"OR", "RR"}, optional
        As for `fit`.

    Returns
    -------
    EggerTest

    Examples
    --------
    >>> import glmm_pb as pb
    >>> round(pb.egger_test(pb.load_example("catheters")).p_value, 3)
    0.164
    """
    return EggerTest._of(egger, as_measure(read_studies(studies), measure))


def harbord_test(studies: Source) -> HarbordTest:
    """Test 2×2 tables for funnel asymmetry by their scores (Harbord et al. 2006).

    A score's variance depends on the table's margins alone, and so not on its odds ratio.
    Trials with no events are left out.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies, with events and totals in two arms.

    Returns
    -------
    HarbordTest
        With the attributes of `egger_test`'s result.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> round(pb.harbord_test(pb.load_example("magnesium")).t, 2)
    -5.69
    """
    return HarbordTest._of(harbord, read_studies(studies))


def peters_test(studies: Source) -> PetersTest:
    """Test 2×2 tables for funnel asymmetry by their sizes (Peters et al. 2006).

    A trial's size, unlike its standard error, does not depend on its odds ratio.
    Trials with no events are left out.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies, with events and totals in two arms.

    Returns
    -------
    PetersTest
        With the attributes of `egger_test`'s result.

    Examples
    --------
    >>> import glmm_pb as pb
    >>> round(pb.peters_test(pb.load_example("magnesium")).t, 2)
    -3.97
    """
    return PetersTest._of(peters, read_studies(studies))


@dataclass(frozen=True, repr=False, kw_only=True)
class TrimAndFill(Shown):
    """A normal random-effects fit after mirroring the studies that make the funnel lopsided.

    Attributes
    ----------
    filled : int
        The number of studies added.
    side : str
        "left" or "right": where they were added.
    theta, se_theta, lower, upper, tau : float
        The fit to the observed and added studies together.
    filled_estimates, filled_se : tuple of float
        The added studies.
    level : float
        The confidence level.
    studies : Studies
        The observed studies.
    """

    filled: int
    side: str
    theta: float
    se_theta: float
    lower: float
    upper: float
    tau: float
    filled_estimates: tuple[float, ...]
    filled_se: tuple[float, ...]
    level: float
    studies: Studies

    def _show(self) -> Summary:
        numbers = self.theta, self.lower, self.upper
        return filled_summary(self.studies, self.filled, self.side, numbers, self.level)


def trim_and_fill(
    studies: Source,
    *,
    side: str | None = None,
    method: str = "ML",
    level: float = 0.95,
    measure: str | None = None,
) -> TrimAndFill:
    """Apply Duval and Tweedie's trim and fill with the L0 estimator, as metafor's ``trimfill``.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    side : {"left", "right"}, optional
        Where studies are missing. By default, opposite to where the imprecise studies lean.
    method : {"ML", "REML"}
        How τ is estimated. metafor's own default is REML.
    level : float
        The confidence level.
    measure : {"OR", "RR"}, optional
        As for `fit`.

    Returns
    -------
    TrimAndFill

    Examples
    --------
    >>> import glmm_pb as pb
    >>> pb.trim_and_fill(pb.load_example("catheters")).filled
    7
    """
    require_choice("method", method, ("ML", "REML"))
    level = check_level(level)
    studies = as_measure(read_studies(studies), measure)
    return TrimAndFill(**fill(studies, side, method, level), level=level, studies=studies)


@dataclass(frozen=True, repr=False, eq=False)
class WorstCaseBound(Shown):
    """The largest bias that selection could cause at each p, under the normal model.

    Attributes
    ----------
    fit : Fit
        The unadjusted normal fit that the bound applies to.
    p : tuple of float
        The shares published.
    """

    fit: Fit
    p: tuple[float, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame of p, unpublished, bound, and the estimate less and plus the bound."""
        return bound_table(self.fit, self.p)

    def _show(self) -> Summary:
        return bound_summary(self.fit, self.table)


def worst_case_bound(
    studies: Source,
    *,
    p: float | Iterable[float] = GRID,
    unpublished: float | Iterable[float] | None = None,
    measure: str | None = None,
) -> WorstCaseBound:
    """Bound the bias for any selection that favours precise studies (Copas and Jackson 2004).

    The bound takes the estimates to be normal and τ to be its unadjusted estimate. It is a range
    of point estimates, not a confidence interval.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    p : float or sequence of float
        The shares published. The default is 1, 0.9, ..., 0.1.
    unpublished, measure
        As for `sensitivity`.

    Returns
    -------
    WorstCaseBound
    """
    chosen = Options(
        p=p, unpublished=unpublished, measure=measure, model="nn", direction="either", profile=False
    )
    problem = pose(studies, chosen)
    return WorstCaseBound(fits_of(problem.but(p=1))[0], problem.grid)
