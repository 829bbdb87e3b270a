"""From a confidence level to the width of an interval."""

from statistics import NormalDist

import numpy as np

from glmm_pb.data.studies import events, sizes
from glmm_pb.problem.pose import Problem


def quantile(level: float) -> float:
    """Return the number of standard errors in half an interval."""
    return -NormalDist().inv_cdf(0.5 - level / 2)


def widening_for_risk(problem: Problem) -> float:
    """Return how fast the cut-off grows as p falls, which is 0 but for a risk ratio under hn.

    With common events a trial's total of events depends on its effect, and selection acts almost
    as a truncation. Both stretch the deviance. docs/validation.md has the simulations.
    """
    if not problem.is_linked:
        return 0.0
    return 2.5 * float(np.mean(events(problem.studies) / sizes(problem.studies)))


def stretch(problem: Problem, p: float) -> float:
    """Return the factor on the chi-squared cut-off of a profile interval at this p."""
    # Bartlett's factor for equal studies is 1 + 2 / N. Under selection the interval is already
    # wide, and simulation favours less.
    few = problem.options.small_sample * 2.0 * p * p / len(problem.studies)
    return (1.0 + few) * (1.0 + widening_for_risk(problem) * (1.0 - p))


def cutoff_root(problem: Problem, p: float) -> float:
    """Return the root of the deviance at a profile limit."""
    return quantile(problem.options.level) * stretch(problem, p) ** 0.5
