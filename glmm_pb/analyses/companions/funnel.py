"""Tests of the funnel's symmetry, and trim and fill."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from glmm_pb.analyses.shown import Shown
from glmm_pb.data.read import Source, read_studies
from glmm_pb.data.studies import Studies, decisions
from glmm_pb.inference.companions.funnel import egger, fill, harbord, peters
from glmm_pb.problem.families import as_measure
from glmm_pb.problem.options import check_level
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.summaries import filled_summary, funnel_summary
from glmm_pb.support.errors import require_choice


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


class HarbordTest(EggerTest):
    """The result of `harbord_test`."""

    _name = "Harbord's test"
    _caveat = "An asymmetric funnel can have other causes than bias."


class PetersTest(EggerTest):
    """The result of `peters_test`."""

    _name = "Peters' test"
    _caveat = HarbordTest._caveat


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
