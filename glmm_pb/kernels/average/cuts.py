"""Nodes of t beside the values at which a selection function jumps."""

from collections.abc import Iterable

import numpy as np

from glmm_pb.support.arrays import Array

# A jump is read from the function's values this far to each side of it.
_BESIDE = 1e-7


def distinct(cuts: Iterable[float]) -> Array:
    """Return cuts in order. Two that the nodes beside them cannot tell apart would count twice."""
    ordered = np.array(sorted(cuts), dtype=float)
    return ordered[np.diff(ordered, prepend=-np.inf) > 2 * _BESIDE]


def nodes_with(smooth: Array, cuts: Array) -> Array:
    """Return the nodes, followed by one just below each cut and then one just above each."""
    return np.concatenate([smooth, cuts - _BESIDE, cuts + _BESIDE])


def across_cuts(smooth: Array, cuts: Array) -> Array:
    """Return the matrix from weights on nodes, and the chance above each cut, to those beside it.

    What the smooth nodes misplace across a cut is moved back, by weights of opposite sign.
    """
    moved = np.vstack([-1.0 * (smooth[:, None] > cuts), np.eye(len(cuts))])
    return np.hstack([-moved, moved])
