"""The averaged posterior on a grid, and the numbers that are read from it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from math import nan
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import betaln

from glmm_pb.inference.average.grid import (
    EffectGrid,
    Piece,
    PriorDensity,
    chance_below,
    log_total,
    quantiles,
)
from glmm_pb.inference.average.integrator import Integrator, PiecesByKey, Solution
from glmm_pb.inference.average.likelihood import Distributions, Lattice, lattices_by_side
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.kernels.tabulated import LEAST, RENEW
from glmm_pb.problem.bias.ensembles import (
    QUANTILES,
    Component,
    Mixture,
    Withholding,
    mixture_of,
    one_rule,
)
from glmm_pb.problem.bias.ways import NoBias, Selection, Way
from glmm_pb.problem.pose import Problem
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError
from glmm_pb.support.progress import progress

# These rows place the grid, so that a row is the same whichever others are asked for.
_USUAL = (0.7, 0.5, 0.3, 0.2, 0.1)
# A way with less probability than this cannot spoil the answer by being inexact.
_NEGLIGIBLE = 1e-3
# One rule's posterior has a long tail and no other way to hide it, so it starts on a finer grid.
_ONE_RULE_FINENESS = 1.5
# A point null is a prior this narrow, as a share of the answer's interval.
_POINT = 1e-5


class Credible(NamedTuple):
    """A posterior median and its interval, at one p or with a p of NaN, averaged over p."""

    p: float
    unpublished: float
    theta: float
    lower: float
    upper: float
    prob_other_side: float

    @property
    def numbers(self) -> tuple[float, float, float]:
        """The estimate and its limits."""
        return self.theta, self.lower, self.upper


def credible_of(
    pieces: Sequence[Piece], problem: Problem, finding: str, p: float = nan
) -> Credible:
    """Return the median and interval of some pieces, or NaN if there are none."""
    if not pieces:
        return Credible(p, problem.unpublished(p), nan, nan, nan, nan)
    below = chance_below(pieces, problem.null)
    median, lower, upper = quantiles(pieces, problem.options.level).tolist()
    other_side = below if finding == "positive" else 1 - below
    return Credible(p, problem.unpublished(p), median, lower, upper, other_side)


def _selecting(mixture: Mixture) -> list[Component]:
    return [x for x in mixture.components if isinstance(x.way, Selection)]


def _solve_ways(integrator: Integrator, unbiased: Solution) -> tuple[list[Piece], set[Any]]:
    """Return the pieces of every way of the integrator's mixture, and the ways that are inexact."""
    mixture = integrator.mixture
    solutions = []
    if selecting := _selecting(mixture):
        solutions.append(integrator.biased(selecting, unbiased.grid))
    pieces = []
    inexact = set()
    for way, weight in mixture.ways.items():
        if isinstance(way, NoBias):
            (piece,) = unbiased.groups[way]
            component = Component(way, 0, weight)
            pieces.append(
                replace(piece, component=component, log_mass=piece.log_mass + np.log(weight))
            )
            inexact |= unbiased.inexact
        elif not isinstance(way, Selection):
            own = [x for x in mixture.components if x.way == way]
            solutions.append(integrator.biased(own, unbiased.grid))
    for solution in solutions:
        pieces += [piece for group in solution.groups.values() for piece in group]
        inexact |= solution.inexact
    return pieces, inexact


def _at_shares(
    integrator: Integrator, start: EffectGrid, asked: Sequence[float], fineness: float = 1.0
) -> tuple[PiecesByKey, set[Any]]:
    """Return the posterior of the ways of selection at each p under 1, and the inexact p."""
    groups: PiecesByKey = {}
    inexact = set()
    if not (selecting := _selecting(integrator.mixture)):
        return groups, set()
    within = [p for p in asked if p > min(_USUAL) and p not in _USUAL]
    beyond = [p for p in asked if p < min(_USUAL)]
    if not any(x.way.slope for x in selecting):
        # A step's boundary lies elsewhere at each p, and no smooth way blurs it.
        beyond = list(asked)
    tasks = [(_USUAL, within)] if len(beyond) < len(asked) else []
    with progress("Averaging at each share"):
        while tasks or beyond:
            leading, following = tasks.pop() if tasks else ([beyond.pop()], [])
            shares = [*leading, *following]
            solution = integrator.biased(selecting, start, shares, len(leading), fineness)
            groups |= solution.groups
            inexact |= solution.inexact
            # A row that the others' grid did not suit gets one of its own.
            lost = set(following) if not solution.groups.keys() & set(leading) else inexact
            beyond += [p for p in asked if p in lost and len(leading) > 1]
            inexact -= set(beyond)
    return groups, inexact


@dataclass(frozen=True, eq=False)
class GridPosterior:
    """Each way's posterior, as pieces of mass."""

    mixture: Mixture
    # The side of the null on which the unadjusted estimate lies.
    finding: str
    pieces: Sequence[Piece]
    # The posterior under no bias, whether or not the mixture has that way.
    plain: Piece
    # The ways whose integrals did not settle.
    inexact: Collection[Way]

    @classmethod
    def of(cls, integrator: Integrator, unbiased: Solution, finding: str) -> Self:
        """Return the average over the integrator's ways, given the posterior under no bias."""
        pieces, inexact = _solve_ways(integrator, unbiased)
        if not pieces:
            raise InputError(
                "No way of this ensemble could have given these studies, since too many of them "
                "would appear anyway. Add NoBias, or let the prior on p reach 1."
            )
        return cls(integrator.mixture, finding, pieces, unbiased.groups[NoBias()][0], inexact)

    def _own(self, ways: Collection[Way]) -> list[Piece]:
        return [piece for piece in self.pieces if piece.component.way in ways]

    def log_probability(self, ways: Collection[Way]) -> float:
        """Return the log of the posterior probability that one of these ways holds."""
        return log_total(self._own(ways)) - log_total(self.pieces)

    def credible(self, ways: Collection[Way]) -> Credible:
        """Return the estimate under these ways. It is NaN if they are unlikely and inexact."""
        is_unlikely = self.log_probability(ways) < np.log(_NEGLIGIBLE)
        is_lost = is_unlikely and any(way in self.inexact for way in ways)
        return credible_of([] if is_lost else self._own(ways), self.mixture.problem, self.finding)

    @property
    def is_sound(self) -> bool:
        """Whether every way that matters settled."""
        return bool(self.log_probability(self.inexact) < np.log(_NEGLIGIBLE))

    @property
    def unbiased(self) -> Credible:
        """The estimate under no bias."""
        return credible_of([self.plain], self.mixture.problem, self.finding, 1.0)

    @property
    def start(self) -> EffectGrid:
        """A grid that fits the posterior under no bias."""
        return self.plain.grid.fitted(self.plain.cells)[0]

    def at_shares(self) -> tuple[list[Credible], list[float]]:
        """Return a row for each p of the problem's grid, and the p at which it did not settle."""
        problem = self.mixture.problem
        asked = [p for p in dict.fromkeys(problem.grid) if p < 1]
        groups, inexact = _at_shares(Integrator(self.mixture), self.start, asked)
        groups[1.0] = [self.plain]
        rows = [credible_of(groups.get(p, []), problem, self.finding, p) for p in problem.grid]
        return rows, [p for p in asked if p in inexact]

    def effect_bayes_factor(self) -> float:
        """Return the marginal likelihood, over the same with theta held at the null."""
        null = self.mixture.problem.null
        overall = self.credible(self.mixture.ways)
        half = _POINT * (overall.upper - overall.lower)
        height = -np.log(2 * half)
        point = PriorDensity(lambda x: np.full(x.shape, height), null - half, null + half)
        integrator = Integrator(self.mixture, point)
        pieces, _ = _solve_ways(integrator, integrator.unbiased())
        return float(np.exp(min(log_total(self.pieces) - log_total(pieces), 700.0)))


def grid_posterior(problem: Problem) -> GridPosterior:
    """Return the posterior of the problem's ensemble."""
    mixture = mixture_of(problem)
    problem = mixture.problem
    with progress("Averaging"):
        maximiser = Maximiser(problem.but(direct=True))
        integrator = Integrator(mixture.with_sides(maximiser.direction, 0.5))
        unbiased = integrator.unbiased()
        below = chance_below(unbiased.groups[NoBias()], problem.null)
        integrator.mixture = mixture.with_sides(maximiser.direction, below)
        return GridPosterior.of(integrator, unbiased, maximiser.finding)


def under_one_rule(
    problem: Problem, direction: str, finding: str, shares: Sequence[float]
) -> tuple[dict[float, Credible], set[float]]:
    """Return the posterior under the problem's own rule at each share, and the inexact shares."""
    integrator = Integrator(one_rule(problem, direction))
    unbiased = integrator.unbiased()
    asked = [p for p in dict.fromkeys(shares) if p < 1]
    groups, inexact = _at_shares(integrator, unbiased.grid, asked, _ONE_RULE_FINENESS)
    groups[1.0] = unbiased.groups.get(NoBias(), [])
    if unbiased.inexact:
        inexact.add(1.0)
    rows = {p: credible_of(groups.get(p, []), problem, finding, p) for p in shares}
    return rows, inexact | {p for p in shares if not groups.get(p)}


# The usual lattice of levels resolves the share that reports among this many trials.
_RESOLVED = 40


def _on_lattices(
    model: Withholding, of_t: Distributions, lattices: Sequence[Lattice], theta: Array
) -> tuple[Array, Array]:
    """Return the mean chance of reporting, and the log chance of who did, each [point, level]."""
    reported, silent = model.counts
    own = np.hstack([x.chances(of_t, of_t.t[:reported], np.nan) for x in lattices])
    chances = np.hstack([x.chances(of_t, of_t.nodes, np.nan) for x in lattices])
    each = of_t.each(theta[:, None])
    # A chance is linear in the distribution of t, so distributions are added before they meet the
    # levels.
    total = np.zeros((len(theta), len(of_t.nodes)))
    for weight, (used, (weights, table)) in zip(of_t.weights[:reported], each, strict=False):
        total[:, used] += weight * (weights @ table)
    shown = of_t.weights[:reported] @ np.log(np.maximum(own, 1e-300))
    logs = np.tile(shown, (len(theta), 1))
    product = np.ones_like(logs)
    for k in range(silent):
        distribution = np.zeros_like(total)
        for used, (weights, table) in islice(each, len(QUANTILES)):
            distribution[:, used] += weights @ (table / len(QUANTILES))
        total += distribution
        used = np.flatnonzero(distribution.any(axis=0))
        product *= np.maximum(distribution[:, used] @ (1 - chances[used]), LEAST)
        if (k + 1) % RENEW == 0 or k + 1 == silent:
            logs += np.log(product)
            product[:] = 1.0
    return total @ chances / model.trial_weights.sum(), logs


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
        at_random = betaln(self.mixture.trial_weights[:reported].sum() + 1, silent + 1)
        fineness *= max((reported + silent) / _RESOLVED, 0.6) ** 0.5
        found = {}
        sides = lattices_by_side(self.mixture, components, tau, slopes, fineness)
        for places, of_t, lattices in sides:
            share, logs = _on_lattices(self.mixture, of_t, lattices, theta)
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
