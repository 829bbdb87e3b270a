"""The law of each study's t as weights on shared nodes, so that P(select) is a matrix product."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from glmm_pb.kernels import design as d
from glmm_pb.kernels.average.cuts import across_cuts, distinct, nodes_with
from glmm_pb.kernels.average.responses import T_SCALE, T_STEP, respond, weights
from glmm_pb.kernels.table import tabulate
from glmm_pb.problem.bias.ensembles import Mixture
from glmm_pb.problem.bias.ways import Reach, Selection
from glmm_pb.problem.families import empirical
from glmm_pb.support.arrays import Array, Index
from glmm_pb.support.system.progress import tick

# A study that is this sure to appear anyway cannot be told from an exempt one.
_CERTAIN = 1 - 1e-9
# In standard deviations: how far a true effect is followed, how far t matters, and how far a
# count's t, which can be very skewed, could go at all.
_EFFECT_REACH = 5.5
_T_REACH = 9.0
_T_LIMIT = 100.0
# Selection cannot act so high that the published studies' log chance falls below this.
_IMPLAUSIBLE = -14.0
# A column of a table that never has this much weight is dropped.
_NO_WEIGHT = 1e-9


class Laws:
    """The laws of t, turned to one side, at some means and values of tau."""

    def __init__(self, mixture: Mixture, side: int, ways: Sequence[Selection], tau: Array) -> None:
        problem = mixture.problem
        self.mixture = mixture
        self.side = side
        self.tau = tau
        # The studies that could have gone missing.
        self.rows = np.flatnonzero(mixture.anyway < _CERTAIN)
        self.anyway = mixture.anyway[self.rows]
        self.t = side * problem.t[self.rows]
        sd = np.hypot(1, tau.max() / empirical(problem.studies)[1][self.rows])
        seen = mixture.counted[self.rows]
        small = seen & (self.anyway <= max(0.5, self.anyway[seen].min()))
        pivot = float(self.t[small].min())
        order = np.argsort(self.t)
        with np.errstate(divide="ignore"):
            unlikely = self.t[order][np.cumsum(np.log(self.anyway[order])) < _IMPLAUSIBLE]
        top = unlikely[0] if len(unlikely) else np.max(self.t + _EFFECT_REACH * sd)
        behind = float(np.max(pivot - self.t + _T_REACH * sd))
        typical = float(np.median(mixture.s0[self.rows]))
        self.reach = Reach(pivot, behind, max(top - pivot, 0.0), typical)
        cuts = {cut if way.sided else side * cut for way in ways for cut in way.cuts}
        self.cuts = distinct(cuts)
        limit = np.max(np.abs(self.t - pivot) + _T_LIMIT * sd)
        self.half = int(np.arcsinh(limit / T_SCALE) / T_STEP) + 2
        self.smooth = pivot + T_SCALE * np.sinh(T_STEP * np.arange(-self.half, self.half + 1))
        self.nodes = nodes_with(self.smooth, self.cuts)
        self._spread = across_cuts(self.smooth, self.cuts)

    def chance(
        self, way: Selection, t: Array, level: Array, slope: Array, s0: Array | float
    ) -> Array:
        """Return a way's chance at values of t that are turned to this side."""
        turned = t if way.sided else self.side * t
        chance = way.chance(turned, way.anchor_at(level), slope, s0)
        return np.broadcast_to(chance, np.broadcast_shapes(t.shape, level.shape))

    def _approximate(self, i: int, mean: Array) -> Array:
        """Return the law of a t that is taken to be normal."""
        values = np.column_stack([mean, self.tau])[:, None].copy()
        moments, runs = tabulate(self.mixture.problem.design[[i]], values)
        centre = self.side * moments[runs[:, 0, 0], 0]
        variance = moments[runs[:, 0, 0], 1]
        # Straight lines between the nodes add this much variance of their own.
        narrowed = np.maximum(variance - (T_SCALE * T_STEP) ** 2 / 6, 0.0)
        tails = ndtr((centre[:, None] - self.cuts) / np.sqrt(variance)[:, None])
        return np.hstack([weights(self.smooth, centre, np.sqrt(narrowed)), tails])

    def each(self, means: Array) -> Iterator[tuple[Index, list[Array]]]:
        """Yield each study's nodes in use, and matrices whose product is its weights on them.

        The means are [point, study or 1].
        """
        design = self.mixture.problem.design
        for i in self.rows.tolist():
            mean = np.ascontiguousarray(means[:, i % means.shape[1]])
            low = float(np.min(mean - _EFFECT_REACH * self.tau))
            high = float(np.max(mean + _EFFECT_REACH * self.tau))
            if design[i, d.APPROXIMATE]:
                factors = []
                table = self._approximate(i, mean)
            else:
                lattice = float(self.side), self.reach.pivot
                eta, table = respond(design, i, low, high, lattice, self.half, self.cuts)
                factors = [weights(eta, mean, self.tau)]
            # The columns for the cuts hold tail chances, which become weights like the rest.
            table = np.hstack([table[:, : len(self.smooth)], table @ self._spread])
            used = np.flatnonzero(np.abs(table).max(axis=0) > _NO_WEIGHT)
            yield used, [*factors, table[:, used]]
            tick(1)
