"""From the integrator's posteriors to the numbers that are reported."""

from collections.abc import Sequence
from dataclasses import replace
from math import nan
from typing import Any, NamedTuple

import numpy as np

from glmm_pb.inference.average.grid import EffectGrid
from glmm_pb.inference.average.integrator import Groups, Integrator, Solution
from glmm_pb.inference.average.marginal import Piece, chance_below, log_total, quantiles
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.problem.bias.ensembles import Component, Mixture, mixture_of, one_rule
from glmm_pb.problem.bias.ways import NoBias, Selection, Way
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Averaged, Credible, Estimate, Weighed
from glmm_pb.support.errors import InputError
from glmm_pb.support.system.progress import progress

# These rows place the grid, so that a row is the same whichever others are asked for.
_USUAL = (0.7, 0.5, 0.3, 0.2, 0.1)
# A way with less probability than this cannot spoil the answer by being inexact.
_NEGLIGIBLE = 1e-3
# One rule's posterior has a long tail and no other way to hide it, so it starts on a finer grid.
_ONE_RULE_FINENESS = 1.5


class Pieces(NamedTuple):
    """An averaged posterior, and the one under no bias."""

    averaged: list[Piece]
    unbiased: list[Piece]


def _credible(pieces: Sequence[Piece], problem: Problem, finding: str, p: float = nan) -> Credible:
    if not pieces:
        return Credible(p, problem.unpublished(p), nan, nan, nan, nan)
    below = chance_below(pieces, problem.null)
    median, lower, upper = quantiles(pieces, problem.options.level).tolist()
    other_side = below if finding == "positive" else 1 - below
    return Credible(p, problem.unpublished(p), median, lower, upper, other_side)


def _selecting(mixture: Mixture) -> list[Component]:
    return [x for x in mixture.components if isinstance(x.way, Selection)]


def solve_ways(integrator: Integrator, unbiased: Solution) -> tuple[list[Piece], set[Any]]:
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


def _without_theta_prior(piece: Piece) -> Piece:
    """Return the posterior under no bias as it would be if theta's prior were flat."""
    grid = piece.grid
    with np.errstate(divide="ignore"):
        logs = np.log(piece.cells) - grid.theta_prior.log_density(grid.theta)
    mass = np.exp(np.nan_to_num(logs - np.nanmax(logs), nan=-np.inf)).reshape(-1, 1, 1)
    return replace(piece, within=mass / mass.sum())


def average(problem: Problem) -> Averaged:
    """Return the averaged answer. `with_rows` adds its rows at fixed p."""
    mixture = mixture_of(problem)
    problem = mixture.problem
    with progress("Averaging"):
        maximiser = Maximiser(problem.but(direct=True))
        integrator = Integrator(mixture.with_sides(maximiser.direction, 0.5))
        unbiased = integrator.unbiased()
        (plain,) = unbiased.groups[NoBias()]
        below = chance_below([plain], problem.null)
        integrator.mixture = mixture.with_sides(maximiser.direction, below)
        return record_of(integrator, unbiased, maximiser.finding)


def record_of(integrator: Integrator, unbiased: Solution, finding: str) -> Averaged:
    """Return the average over the integrator's ways, given the posterior under no bias."""
    mixture = integrator.mixture
    problem = mixture.problem
    (plain,) = unbiased.groups[NoBias()]
    pieces, inexact = solve_ways(integrator, unbiased)
    if not pieces:
        raise InputError(
            "No way of this ensemble could have given these studies, since too many of them would "
            "appear anyway. Add NoBias, or let the prior on p reach 1."
        )

    def weighed(name: str, ways: Sequence[Way]) -> Weighed:
        own = [piece for piece in pieces if piece.component.way in ways]
        probability = float(np.exp(log_total(own) - log_total(pieces)))
        shown = [] if probability < _NEGLIGIBLE and inexact & set(ways) else own
        prior = sum(mixture.ways[way] for way in ways)
        return Weighed(name, prior, probability, _credible(shown, problem, finding))

    none = [piece for piece in pieces if isinstance(piece.component.way, NoBias)]
    doubtful = [piece for piece in pieces if piece.component.way in inexact]
    return Averaged.of(
        mixture,
        weighed,
        log_odds=log_total([x for x in pieces if x not in none]) - log_total(none),
        finding=finding,
        headline=_credible(pieces, problem, finding),
        unbiased=_credible([plain], problem, finding, 1.0),
        unbiased_tau=float(plain.cells.sum(axis=1) @ plain.grid.tau),
        flat=_credible([_without_theta_prior(plain)], problem, finding, 1.0),
        sound=bool(log_total(doubtful) - log_total(pieces) < np.log(_NEGLIGIBLE)),
        pieces=Pieces(pieces, [plain]),
    )


def _at_shares(
    integrator: Integrator, start: EffectGrid, asked: Sequence[float], fineness: float = 1.0
) -> tuple[Groups, set[Any]]:
    """Return the posterior of the ways of selection at each p under 1, and the inexact p."""
    groups: Groups = {}
    inexact = set()
    if not (selecting := _selecting(integrator.mixture)):
        return groups, set()
    within = [p for p in asked if p > min(_USUAL) and p not in _USUAL]
    beyond = [p for p in asked if p < min(_USUAL)]
    if not any(x.way.slope for x in selecting):
        # A step's wall lies elsewhere at each p, and no smooth way blurs it.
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


def with_rows(answer: Averaged) -> Averaged:
    """Return the answer with a row for each p of its grid. A p that cannot be has NaN."""
    problem = answer.problem
    found = {1.0: answer.unbiased}
    asked = [p for p in dict.fromkeys(problem.grid) if p < 1]
    start = start_from(answer.pieces.unbiased[0])
    groups, inexact = _at_shares(Integrator(answer.mixture), start, asked)
    found |= {p: _credible(groups.get(p, []), problem, answer.finding, p) for p in asked}
    rows = [found[p] for p in problem.grid]
    return replace(answer, rows=rows, inexact_rows=[p for p in asked if p in inexact])


def start_from(piece: Piece) -> EffectGrid:
    """Return a grid that fits a posterior."""
    return piece.grid.fitted(piece.cells)[0]


def with_posteriors(fits: Sequence[Estimate], finding: str) -> list[Estimate]:
    """Return the fits of a curve, each with the posterior under its own rule and p."""
    problem = fits[0].problem
    integrator = Integrator(one_rule(problem, fits[0].direction))
    unbiased = integrator.unbiased()
    asked = [*dict.fromkeys(fit.p for fit in fits if fit.p < 1 and "no_omega" not in fit.flags)]
    groups, inexact = _at_shares(integrator, unbiased.grid, asked, _ONE_RULE_FINENESS)
    groups[1.0] = unbiased.groups.get(NoBias(), [])
    if unbiased.inexact:
        inexact.add(1.0)

    def added(fit: Estimate) -> Estimate:
        if "no_omega" in fit.flags:
            return fit
        pieces = groups.get(fit.p, [])
        row = _credible(pieces, problem, finding)
        return replace(
            fit,
            posterior_median=row.theta,
            posterior_lower=row.lower,
            posterior_upper=row.upper,
            prob_other_side=row.prob_other_side,
            flags=(*fit.flags, "posterior_inexact")
            if fit.p in inexact or not pieces
            else fit.flags,
        )

    return list(map(added, fits))
