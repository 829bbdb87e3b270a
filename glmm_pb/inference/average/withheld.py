"""The posterior that allows for trials which withheld this outcome."""

from collections.abc import Sequence
from itertools import islice, pairwise

import numpy as np
from scipy.special import betaln

from glmm_pb.inference.average.integrator import Integrator, Solution
from glmm_pb.inference.average.laws import Laws
from glmm_pb.inference.average.posterior import GridPosterior
from glmm_pb.inference.average.selected import Lattice, lattices_by_side
from glmm_pb.kernels.average.shares import LEAST, RENEW
from glmm_pb.problem.bias.ensembles import Component
from glmm_pb.problem.bias.ways import NoBias, Selection
from glmm_pb.problem.bias.withholding import QUANTILES, Withholding
from glmm_pb.support.arrays import Array
from glmm_pb.support.system.progress import progress

# The usual lattice of levels resolves the share that reports among this many trials.
_RESOLVED = 40


def _on_lattices(
    model: Withholding, laws: Laws, lattices: Sequence[Lattice], theta: Array
) -> tuple[Array, Array]:
    """Return the mean chance of reporting, and the log chance of who did, each [point, level]."""
    reported, silent = model.counts
    own = np.hstack([x.chances(laws, laws.t[:reported], np.nan) for x in lattices])
    chances = np.hstack([x.chances(laws, laws.nodes, np.nan) for x in lattices])
    each = laws.each(theta[:, None])
    # A chance is linear in the law of t, so laws are added before they meet the levels.
    total = np.zeros((len(theta), len(laws.nodes)))
    for used, (weights, table) in islice(each, reported):
        total[:, used] += weights @ table
    logs = np.tile(np.log(np.maximum(own, 1e-300)).sum(axis=0), (len(theta), 1))
    product = np.ones_like(logs)
    for k in range(silent):
        law = np.zeros_like(total)
        for used, (weights, table) in islice(each, len(QUANTILES)):
            law[:, used] += weights @ (table / len(QUANTILES))
        total += law
        used = np.flatnonzero(law.any(axis=0))
        product *= np.maximum(law[:, used] @ (1 - chances[used]), LEAST)
        if (k + 1) % RENEW == 0 or k + 1 == silent:
            logs += np.log(product)
            product[:] = 1.0
    return total @ chances / (reported + silent), logs


def _over_share(share: Array, logs: Array) -> Array:
    """Return the log of the integral over the share that reports, along a smooth lattice."""
    top = logs.max(axis=1)
    widths = np.gradient(share, axis=1)
    # This takes out the leading error of a central difference.
    widths[:, 1:-1] -= np.diff(widths, 2, axis=1) / 6
    widths = np.maximum(widths, 0.0)
    return top + np.log(np.sum(np.exp(logs - top[:, None]) * widths, axis=1) + 1e-300)


class _Reporting(Integrator):
    """The integrator, with the share that reports summed out in place of p."""

    mixture: Withholding

    def shares(self, way: Selection, fineness: float) -> tuple[Array, Array]:
        return np.ones(1), np.zeros(1)

    def gains(
        self,
        components: Sequence[Component],
        theta: Array,
        tau: Array,
        slopes: Array,
        shares: Sequence[Array],
        fineness: float,
    ) -> list[Array]:
        reported, silent = self.mixture.counts
        at_random = betaln(reported + 1, silent + 1)
        fineness *= max((reported + silent) / _RESOLVED, 0.6) ** 0.5
        found = {}
        sides = lattices_by_side(self.mixture, components, tau, slopes, fineness)
        for places, laws, lattices in sides:
            share, logs = _on_lattices(self.mixture, laws, lattices, theta)
            start = 0
            for k, lattice in zip(places, lattices, strict=True):
                runs = [slice(start + a, start + b) for a, b in pairwise([0, *lattice.stops])]
                gains = [_over_share(share[:, run], logs[:, run]) for run in runs]
                found[k] = np.column_stack(gains)[..., None] - at_random
                start = runs[-1].stop
        return [found[k] for k in range(len(components))]


def unreported_posterior(base: GridPosterior) -> GridPosterior:
    """Return the posterior that allows for the unreported trials of this one's studies."""
    with progress("Allowing for unreported results"):
        unbiased = Solution({NoBias(): [base.plain]}, set(), base.start)
        return GridPosterior.of(_Reporting(Withholding.of(base.mixture)), unbiased, base.finding)
