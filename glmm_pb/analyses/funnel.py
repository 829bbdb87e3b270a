"""Tests of the funnel's symmetry, and trim and fill."""

from dataclasses import dataclass

from glmm_pb.analyses.shown import Shown
from glmm_pb.data.read import Source, read_studies
from glmm_pb.data.studies import Studies
from glmm_pb.inference.companions.funnel import egger, fill
from glmm_pb.problem.options import check_level
from glmm_pb.show.blocks import Summary
from glmm_pb.show.summaries import egger_summary, filled_summary
from glmm_pb.support.errors import require_choice


@dataclass(frozen=True, repr=False, kw_only=True)
class EggerTest(Shown):
    """Egger's regression test for an asymmetric funnel.

    Attributes
    ----------
    bias, se_bias : float
        The slope of the estimates on their standard errors, and its standard error.
    t, df, p_value : float
        The two-sided test that the slope is 0.
    """

    bias: float
    se_bias: float
    t: float
    df: int
    p_value: float

    def _show(self) -> Summary:
        return egger_summary(self.t, self.df, self.p_value)


def egger_test(studies: Source) -> EggerTest:
    """Test for funnel asymmetry, as metafor's ``regtest(model="lm")`` does.

    With rare events an estimate and its standard error are correlated, so the test can reject when
    there is no bias.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.

    Returns
    -------
    EggerTest

    Examples
    --------
    >>> import glmm_pb as pb
    >>> round(pb.egger_test(pb.load_example("catheters")).p_value, 3)
    0.164
    """
    return EggerTest(**egger(read_studies(studies)))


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
    studies: Source, *, side: str | None = None, method: str = "ML", level: float = 0.95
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
    level, studies = check_level(level), read_studies(studies)
    return TrimAndFill(**fill(studies, side, method, level), level=level, studies=studies)
