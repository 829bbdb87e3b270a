"""The design matrix: one row of numbers per study, which is all that the kernels know of it.

A count model is a set of cells that rise or fall with the count j, and gives j a probability
proportional to exp(j * (eta + offset)) / prod(cell!). A block of five columns holds one such set.
A row has two blocks, because the t statistic need not use the likelihood's cells.
"""

from typing import Any, NamedTuple

import numpy as np

from glmm_pb.studies.kinds.kind import Cells
from glmm_pb.support.arrays import Array

# Within a block. With x = j - LOW the cells are x, x + RISE, WIDTH - x and WIDTH - x + FALL;
# a cell that the model lacks is infinite.
LOW, WIDTH, RISE, FALL, OFFSET = range(5)
LIKELIHOOD = 0
STATISTIC = 5
# SE is positive for a normal outcome and 0 for a count. APPROXIMATE is 0 or 1.
NULL = 10
SE = 11
APPROXIMATE = 12
# A trial's events and the sizes of its arms, if its t is that of a risk ratio. Otherwise 0.
EVENTS, TREATED, CONTROL = range(13, 16)
# Whether eta is a log risk ratio that must be turned into the table's odds ratio, which is 0 or 1;
# and the chance that the study would have been published whatever it found.
LINKED, EXEMPT = range(16, 18)
# The row's weight in the likelihood and in the constraint, which is under 1 inside a cluster.
WEIGHT = 18
COLUMNS = 19

# Count models are evaluated for tau and |theta + offset| up to these; beyond, the density is 0.
MAX_TAU = 50.0
MAX_THETA = 200.0
# A study is significant when its t is past this, whatever the level of our own intervals.
CRITICAL = 1.959963984540054
# The rules that have exact kernels.
PROBIT, STEP = range(2)


class Normals(NamedTuple):
    """A true effect is theta + tau * z, where z is this mixture, of mean 0 and variance 1."""

    weights: Any
    means: Any
    sds: Any

    @property
    def is_mixed(self) -> bool:
        """Whether it has more than one component. Its fields must be arrays."""
        return len(self.weights) > 1

    def at(self, theta: Any, tau: Any) -> list[tuple[float, Any, Any]]:
        """Return each component's weight, mean and SD."""
        return [(w, theta + tau * m, tau * s) for w, m, s in zip(*self, strict=True)]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return values of z."""
        k = rng.choice(len(self.weights), count, p=self.weights) if self.is_mixed else 0
        return np.asarray(self.means[k] + self.sds[k] * rng.standard_normal(count))


NORMAL = Normals(np.ones(1), np.zeros(1), np.ones(1))


def block(cells: Cells, studies: int) -> Array:
    """Return the five columns that describe these cells."""
    if (len(cells.rising), len(cells.falling)) not in {(1, 0), (1, 1), (2, 2)}:
        raise NotImplementedError("The kernels take one cell, one of each kind or two of each.")
    found = np.full((studies, 5), np.inf)
    found[:, LOW] = 0.0 - np.min(np.broadcast_arrays(*cells.rising), axis=0)
    found[:, OFFSET] = cells.offset
    if cells.falling:
        found[:, WIDTH] = np.min(np.broadcast_arrays(*cells.falling), axis=0) - found[:, LOW]
    if len(cells.rising) == 2:
        found[:, RISE] = np.abs(cells.rising[0] - cells.rising[1])
        found[:, FALL] = np.abs(cells.falling[0] - cells.falling[1])
    return found
