"""Standard errors for log risk ratios that do not move with each trial's own result.

A trial's own variance is smallest where chance has left it few non-events, so weights made from it
are biased when arms are near 100%. Here it is taken at the pooled risk ratio.
"""

import numpy as np

from glmm_pb.data.kinds.kind import Values
from glmm_pb.support.arrays import Array

# Added to every cell, so that no fitted risk is 0 or 1.
_PADDING = 0.25


def smoothed_errors(studies: Values) -> Array:
    """Return each trial's error, with its two risks fitted at Mantel and Haenszel's ratio."""
    share = studies["n1"] / (studies["n1"] + studies["n0"])
    ratio = (studies["y1"] @ (1 - share) + _PADDING) / (studies["y0"] @ share + _PADDING)
    y1 = studies["y1"] + _PADDING
    y0 = studies["y0"] + _PADDING
    n1 = studies["n1"] + 2 * _PADDING
    n0 = studies["n0"] + 2 * _PADDING
    # The likeliest control risk at that ratio is the smaller root of a quadratic.
    linear = ratio * (n1 + y0) + y1 + n0
    discriminant = np.maximum(linear**2 - 4 * (n1 + n0) * ratio * (y1 + y0), 0.0)
    control = 2 * (y1 + y0) / (linear + np.sqrt(discriminant))
    risks = np.array([ratio * control, control])
    # The padding guarantees this many non-events, which rounding can lose in a huge trial.
    rest = np.maximum(1 - risks, _PADDING / (n1 + n0))
    return np.sqrt(np.sum(rest / risks / [studies["n1"], studies["n0"]], axis=0))
