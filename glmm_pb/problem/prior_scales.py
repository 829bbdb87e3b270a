"""The scales of the default priors, which the model uses and the report states."""

import numpy as np

from glmm_pb.data.studies import events, sizes
from glmm_pb.problem.pose import Problem
from glmm_pb.support.arrays import Array

BETA_SD = 2.0


def _moment_variance(estimate: Array, variance: Array) -> float:
    """Return DerSimonian and Laird's estimate of tau squared."""
    weights = 1 / variance
    q = weights @ (estimate - np.average(estimate, weights=weights)) ** 2
    # The sum of w(1 - w / total), in a form that keeps its digits beside one giant study.
    ascending = np.sort(weights)
    slope = 2 * ascending[1:] @ np.cumsum(ascending)[:-1] / weights.sum()
    return float(max(q - (len(estimate) - 1), 0.0) / slope)


def _centre_and_spread(estimate: Array, se: Array) -> tuple[float, float]:
    """Return the estimates' mean, and the root of their variance plus their mean se squared.

    A study counts by what it tells of tau, which is its weight squared, so a vague one changes
    nothing. It takes two studies to tell of tau, so none counts for more than the second best.
    """
    variance = np.maximum(se, np.sort(se)[1]) ** 2
    total = variance + _moment_variance(estimate, se**2)
    weights = (total.min() / total) ** 2
    mean = float(np.average(estimate, weights=weights))
    return mean, float(np.sqrt(np.average((estimate - mean) ** 2 + variance, weights=weights)))


def prior_scales(problem: Problem) -> tuple[float, float, float]:
    """Return the mean and sd of theta's prior, and the scale of tau's. docs/bayes.md says why."""
    studies = problem.studies
    if studies.kind == "proportion":
        return 0.0, 5.0, 1.0
    if studies.kind == "rate":
        # A fixed centre would make the prior depend on the unit of time.
        return float(np.log((events(studies).sum() + 0.5) / sizes(studies).sum())), 5.0, 1.0
    if studies.kind == "estimate":
        mean, spread = _centre_and_spread(studies["estimate"], studies["se"])
        return mean, 10 * spread, spread
    return 0.0, 2.82, 0.5
