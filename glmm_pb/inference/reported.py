"""What reviewers report beside an estimate: I², a prediction interval and absolute effects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special, stats

from glmm_pb.inference.likelihood.tipping import p_value_of
from glmm_pb.problem.families import empirical, is_informative
from glmm_pb.problem.records import Estimate, Reported, leading


def i_squared_of(fit: Estimate) -> float:
    """Return tau² as a share of itself plus a typical study's variance."""
    studies = fit.problem.studies
    weights = empirical(studies)[1][is_informative(studies)] ** -2.0
    if len(weights) < 2:
        return np.nan
    typical = (len(weights) - 1) / (weights.sum() - np.sum(weights**2) / weights.sum())
    return float(fit.tau**2 / (fit.tau**2 + typical))


def prediction_limits(fit: Estimate) -> tuple[float, float]:
    """Return the interval for a new study's true effect, which exists at p = 1 only."""
    t = stats.t.ppf(0.5 + fit.level / 2, len(fit.studies) - 1)
    margin = float(t * np.hypot(fit.se_theta, fit.tau)) if fit.p == 1 else np.nan
    return fit.theta - margin, fit.theta + margin


def extras_of(fit: Estimate) -> Reported:
    """Return a fit's I², P value and prediction interval."""
    return Reported(i_squared_of(fit), p_value_of(fit), prediction_limits(fit))


def absolute_effects(fits: Sequence[Estimate], risk: float) -> pd.DataFrame:
    """Return each fit's difference per 1,000 and number needed to treat, at this control risk."""
    theta = np.array([leading(fit) for fit in fits])
    if fits[0].problem.studies.kind == "risk_ratio":
        treated = np.exp(np.minimum(theta + np.log(risk), 0.0))
    else:
        treated = special.expit(theta + special.logit(risk))
    difference = treated - risk
    with np.errstate(divide="ignore"):
        # Rounding first keeps 1 / 0.05 from becoming 21.
        needed = np.ceil(np.round(1 / np.abs(np.round(difference, 15)), 6))
    table = pd.DataFrame(
        {
            "p": [fit.p for fit in fits],
            "unpublished": [fit.unpublished for fit in fits],
            "control_risk": risk,
        }
    )
    table[["per_1000", "per_1000_lower", "per_1000_upper"]] = 1000 * difference
    table[["nnt", "nnt_at_lower", "nnt_at_upper"]] = needed
    return table
