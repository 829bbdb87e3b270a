"""The log-likelihood at many points: from the PyMC model, or at p = 1 straight from its kernel."""

from typing import NamedTuple

import numpy as np

from glmm_pb.inference.layout import COEFFICIENTS, TAU, THETA, P
from glmm_pb.kernels.observed import log_outcomes
from glmm_pb.problem.pose import Problem
from glmm_pb.support.arrays import Array


class Evaluation(NamedTuple):
    """The log-density at each point, and the rule's anchor. Slopes are in the points' columns."""

    value: Array
    derivatives: Array
    anchor: Array
    # Only for a rule with no beta, whose anchor has a bound.
    anchor_derivatives: Array

    @property
    def table(self) -> Array:
        """Rows of the value and then its derivatives, as a search takes them."""
        return np.column_stack([self.value, self.derivatives])


def _from_kernel(problem: Problem, points: Array) -> tuple[Array, list[int]]:
    terms = problem.moderators.matrix
    means = points[:, THETA, None] + points[:, COEFFICIENTS] @ terms.T
    effects = means, points[:, TAU], problem.effects.normals
    each = log_outcomes(problem.design, problem.observed, *effects) * problem.weights[:, None]
    free = [THETA, TAU, *range(points.shape[1])[COEFFICIENTS]]
    return np.hstack([each.sum(axis=1), each[..., 1] @ terms]), free


def evaluate(problem: Problem, points: Array, *, beyond: bool = False) -> Evaluation:
    """Return the log-likelihood at points in the columns of `layout`.

    Either every p is 1 or none is. The value is -inf where no anchor exists, unless `beyond` asks
    for its continuation.
    """
    if problem.options.direct and points[0, P] == 1:
        out, free = _from_kernel(problem, points)
    else:
        from glmm_pb.inference.density import from_model  # PyMC is slow to import.

        out, free = from_model(problem, points)
    width = 1 + len(free)
    values = Evaluation(
        out[:, 0],
        np.zeros_like(points),
        out[:, width] if out.shape[1] > width else np.full(len(points), np.nan),
        np.zeros_like(points),
    )
    values.derivatives[:, free] = out[:, 1:width]
    if out.shape[1] > width + 1:
        values.anchor_derivatives[:, free] = out[:, width + 1 :]
        if not beyond:
            values.value[~(values.anchor >= problem.rule.least)] = -np.inf
    return values
