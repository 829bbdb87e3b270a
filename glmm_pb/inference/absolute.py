"""Absolute effects: differences per 1,000, and numbers needed to treat."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmm_pb.inference.average.posterior import Credible
from glmm_pb.problem.pose import ControlRisk, Problem


def absolute_effects(
    problem: Problem, rows: Sequence[Credible], control: ControlRisk
) -> pd.DataFrame:
    """Return each row's difference per 1,000 and number needed to treat, at this control risk."""
    theta = np.array([row.numbers for row in rows])
    assert problem.scale.treated_risk is not None
    difference = problem.scale.treated_risk(theta, control.value) - control.value
    with np.errstate(divide="ignore"):
        # Rounding first keeps 1 / 0.05 from becoming 21.
        needed = np.ceil(np.round(1 / np.abs(np.round(difference, 15)), 6))
    table = pd.DataFrame(rows)[["p", "unpublished"]].assign(control_risk=control.value)
    table[["per_1000", "per_1000_lower", "per_1000_upper"]] = 1000 * difference
    table[["nnt", "nnt_at_lower", "nnt_at_upper"]] = needed
    return table.assign(control_risk_source=control.source)
