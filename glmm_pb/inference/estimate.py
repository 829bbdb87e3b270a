"""Every estimate that a problem asks for."""

from glmm_pb.inference.average.answer import with_posteriors
from glmm_pb.inference.likelihood.estimates import summarise
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Estimate
from glmm_pb.support.system.progress import progress


def estimate(problem: Problem) -> list[Estimate]:
    """Return the estimate at each p of the problem's grid."""
    with progress("Fitting"):
        maximiser = Maximiser(problem)
        fits = summarise(maximiser, maximiser.at(problem.grid), profile=problem.options.profile)
        return with_posteriors(fits, maximiser.finding) if problem.options.bayes else fits
