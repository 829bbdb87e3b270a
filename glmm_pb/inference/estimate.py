"""Every estimate that a problem asks for."""

from glmm_pb.inference.bayes.quadrature import with_posterior
from glmm_pb.inference.likelihood.estimates import summarise
from glmm_pb.inference.likelihood.maxima import Maximiser
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Estimate
from glmm_pb.support.progress import progress


def estimate(problem: Problem) -> list[Estimate]:
    """Return the estimate at each p of the problem's grid."""
    with progress("Fitting"):
        maximiser = Maximiser(problem)
        fits = summarise(maximiser, maximiser.at(problem.grid), profile=problem.options.profile)
        return [with_posterior(fit, maximiser) for fit in fits] if problem.options.bayes else fits
