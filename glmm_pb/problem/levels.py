"""From a confidence level to the width of an interval."""

from statistics import NormalDist

from glmm_pb.problem.pose import Problem


def quantile(level: float) -> float:
    """Return the number of standard errors in half an interval."""
    return -NormalDist().inv_cdf(0.5 - level / 2)


def stretch(problem: Problem, p: float) -> float:
    """Return the factor on the chi-squared cut-off of a profile interval at this p."""
    # Bartlett's factor for equal studies is 1 + 2 / N. Under selection the interval is already
    # wide,
    # and simulation favours less; see docs/validation.md.
    return 1.0 + problem.options.small_sample * 2.0 * p * p / len(problem.studies)


def cutoff_root(problem: Problem, p: float) -> float:
    """Return the root of the deviance at a profile limit."""
    return quantile(problem.options.level) * stretch(problem, p) ** 0.5
