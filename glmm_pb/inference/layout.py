"""The one layout of a point: which column holds each parameter, and which of them may move.

Gradients, scales, bounds and covariances all use these columns.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from glmm_pb.problem.pose import Problem
from glmm_pb.support.arrays import Array

# SHAPE is a rule's beta, or its side. P is a setting, which never moves.
THETA, TAU, SHAPE, P, FIRST_COEFFICIENT = range(5)
COEFFICIENTS = slice(FIRST_COEFFICIENT, None)


@dataclass(frozen=True)
class Parameters:
    """A problem's columns. Those in `held` stay at 0."""

    coefficients: int
    held: frozenset[int]

    @classmethod
    def of(cls, problem: Problem) -> "Parameters":
        """Return the layout that the problem declares."""
        held = {TAU: problem.holds_tau, THETA: problem.moderators.replace_theta}
        return cls(len(problem.moderators), frozenset(k for k in held if held[k]))

    @property
    def width(self) -> int:
        """The number of columns."""
        return FIRST_COEFFICIENT + self.coefficients

    @property
    def means(self) -> list[int]:
        """The free columns that make up a study's mean."""
        return [k for k in (THETA, *range(FIRST_COEFFICIENT, self.width)) if k not in self.held]

    @property
    def effects(self) -> list[int]:
        """The free columns that describe the true effects."""
        return sorted({*self.means, TAU} - self.held)


def points_of(
    *, theta: Any, tau: Any, shape: Any = 0.0, p: Any = 1.0, coefficients: Any = ()
) -> Array:
    """Return a row for each value. `coefficients` is one row for all, or one for each."""
    first = np.column_stack(np.broadcast_arrays(*np.atleast_1d(theta, tau, shape, p)))
    rest = np.atleast_2d(coefficients)
    return np.column_stack([first, np.broadcast_to(rest, (len(first), rest.shape[1]))]).astype(
        float
    )
