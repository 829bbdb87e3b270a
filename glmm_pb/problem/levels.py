"""From a confidence level to the width of an interval."""

from statistics import NormalDist


def quantile(level: float) -> float:
    """Return the number of standard errors in half an interval."""
    return -NormalDist().inv_cdf(0.5 - level / 2)
