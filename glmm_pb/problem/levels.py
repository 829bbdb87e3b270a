"""From a confidence level to the width of an interval."""

import math
from collections.abc import Iterable
from statistics import NormalDist

import numpy as np

from glmm_pb.problem.pose import Problem
from glmm_pb.studies.studies import events, sizes

Limits = tuple[float, float]


def tails_of(level: float) -> list[float]:
    """Return the probabilities below a median and its equal-tailed limits."""
    return [0.5, 0.5 - level / 2, 0.5 + level / 2]


def quantile(level: float) -> float:
    """Return the number of standard errors in half an interval."""
    return -NormalDist().inv_cdf(0.5 - level / 2)


def widening_for_risk(problem: Problem) -> float:
    """Return how fast the cut-off grows as p falls, which is 0 but for a risk ratio.

    With common events a trial's standard error depends on its effect, and selection acts almost
    as a truncation. Both stretch the deviance. docs/validation.md has the simulations.
    """
    if not (problem.is_linked or problem.family.errors):
        return 0.0
    return 2.5 * float(np.mean(events(problem.studies) / sizes(problem.studies)))


def widening_for_few(problem: Problem) -> float:
    """Return what allowing for few studies adds to the factor on the cut-off at p = 1."""
    count = problem.count
    # Bartlett's factor for equal studies is 1 + 2 / N.
    if problem.options.small_sample:
        return 2.0 / count
    # Common events make trials precise, so that tau matters and its noise costs coverage. With
    # under ten studies the whole factor would overshoot.
    if problem.family.errors is None or not problem.normal.any():
        return 0.0
    return 2.0 / max(count, 10) * float(problem.normal.sum() / sum(problem.ends))


def stretch(problem: Problem, p: float) -> float:
    """Return the factor on the chi-squared cut-off of a profile interval at this p."""
    # Under selection the interval is already wide, and simulation favours less for few studies.
    few = widening_for_few(problem) * p * p
    return (1.0 + few) * (1.0 + widening_for_risk(problem) * (1.0 - p))


def cutoff_root(problem: Problem, p: float) -> float:
    """Return the root of the deviance at a profile limit."""
    return quantile(problem.options.level) * stretch(problem, p) ** 0.5


def widest_so_far(intervals: Iterable[tuple[float, float, float]]) -> dict[float, Limits]:
    """Return for each share the limits that cover every interval at that share or a higher one.

    Each of the intervals is a share published, with a lower and an upper limit.
    """
    found: dict[float, Limits] = {}
    low = math.inf
    high = -math.inf
    for p, lower, upper in sorted(intervals, key=lambda interval: -interval[0]):
        if math.isnan(lower):
            found.setdefault(p, (lower, upper))
            continue
        low = min(low, lower)
        high = max(high, upper)
        found[p] = low, high
    return found
