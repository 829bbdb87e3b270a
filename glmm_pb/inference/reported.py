"""What reviewers report beside an estimate: I², a prediction interval and absolute effects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmm_pb.inference.likelihood.prediction import prediction_limits
from glmm_pb.inference.likelihood.tipping import p_value_of
from glmm_pb.problem.families import empirical, is_informative
from glmm_pb.problem.pose import ControlRisk, Problem
from glmm_pb.problem.records import Credible, Estimate, Reported


def i_squared_of(fit: Estimate) -> float:
    """Return tau² as a share of itself plus a typical study's variance."""
    studies = fit.problem.studies
    weights = empirical(studies)[1][is_informative(studies)] ** -2.0
    if len(weights) < 2 or fit.problem.holds_tau:
        return np.nan
    typical = (len(weights) - 1) / (weights.sum() - np.sum(weights**2) / weights.sum())
    return float(fit.tau**2 / (fit.tau**2 + typical))


def extras_of(fit: Estimate) -> Reported:
    """Return a fit's I², P value and prediction interval."""
    return Reported(i_squared_of(fit), p_value_of(fit), prediction_limits(fit))


def absolute_effects(
    problem: Problem, rows: Sequence[Credible], control: ControlRisk
) -> pd.DataFrame:
    """Return each row's difference per 1,000 and number needed to treat, at this control risk."""
    risk = control.value
    theta = np.array([row.numbers for row in rows])
    assert problem.scale.treated_risk is not None
    difference = problem.scale.treated_risk(theta, risk) - risk
    with np.errstate(divide="ignore"):
        # Rounding first keeps 1 / 0.05 from becoming 21.
        needed = np.ceil(np.round(1 / np.abs(np.round(difference, 15)), 6))
    table = pd.DataFrame(rows)[["p", "unpublished"]].assign(control_risk=risk)
    table[["per_1000", "per_1000_lower", "per_1000_upper"]] = 1000 * difference
    table[["nnt", "nnt_at_lower", "nnt_at_upper"]] = needed
    return table.assign(control_risk_source=control.source)
