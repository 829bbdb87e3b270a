"""The averaged answer by sampling, for moderators, whose coefficients no grid has room for."""

from collections.abc import Mapping
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from glmm_pb.inference.bayes.nuts import MIN_ESS, diagnose, nuts_on, untrusted
from glmm_pb.inference.layout import COEFFICIENTS
from glmm_pb.inference.likelihood.estimates import summarise
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.inference.workflow.draws import Draws
from glmm_pb.inference.workflow.weighted import weighted_draws
from glmm_pb.model.mixture import UNUSED, write_mixture
from glmm_pb.problem.bias.ensembles import Mixture, mixture_of
from glmm_pb.problem.bias.ways import NoBias, Way
from glmm_pb.problem.extras import Sampler
from glmm_pb.problem.levels import tails_of
from glmm_pb.problem.moderators import as_contrasts
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Averaged, Credible, Grouped, Sampled, Weighed
from glmm_pb.support.arrays import Array

# A way's own interval is not given if it rests on fewer effective draws than this.
_FEWEST = 100


def _credible(problem: Problem, finding: str, theta: Array, weights: Array) -> Credible:
    total = weights.sum()
    if not total or (total**2 < _FEWEST * (weights @ weights) and weights.min() < 1):
        return Credible(nan, nan, nan, nan, nan, nan)
    order = np.argsort(theta)
    below = (np.cumsum(weights[order]) - 0.5 * weights[order]) / total
    median, lower, upper = np.interp(tails_of(problem.options.level), below, theta[order]).tolist()
    other = (theta < problem.null) == (finding == "positive")
    return Credible(nan, nan, median, lower, upper, float(weights @ other / total))


def _with_sides(mixture: Mixture, maximiser: Maximiser) -> Mixture:
    """Return the mixture with its sides weighed by the likelihood's normal approximation."""
    problem = mixture.problem
    (fit,) = summarise(maximiser, maximiser.at([1.0]), profile=False)
    below = float(ndtr((problem.null - fit.theta) / fit.se_theta))
    # A side with under half a per cent of the weight would double the work and change nothing.
    return mixture.with_sides(maximiser.direction, 0.5 if np.isnan(below) else round(below, 2))


def _draws(mixture: Mixture, posterior: xr.Dataset, chances: Array, rng: Any) -> Draws:
    def flat(name: str) -> Array:
        return posterior[name].values.reshape(len(chances), *posterior[name].shape[2:])

    component = (np.cumsum(chances, axis=1)[:, :-1] < rng.random((len(chances), 1))).sum(axis=1)
    biases = {name: np.abs(flat(name)) for name in UNUSED if name in posterior}
    effects = flat("theta"), flat("tau")
    return Draws(
        mixture, component, *effects, biases, flat("coefficients"), posterior.sizes["chain"]
    )


def _record(maximiser: Maximiser, mixture: Mixture, chances: Array, sampled: Sampled) -> Averaged:
    """Return the answer, given each draw's chance of each component."""
    problem = mixture.problem

    def weighed(name: str, ways: list[Way]) -> Weighed:
        weights = chances[:, [x.way in ways for x in mixture.components]].sum(axis=1)
        prior = sum(mixture.ways.get(way, 0.0) for way in ways)
        found = _credible(problem, maximiser.finding, sampled.theta, weights)
        return Weighed(name, prior, float(weights.sum() / chances.sum()), found)

    none = weighed("", [NoBias()])
    return Averaged.of(
        mixture,
        weighed,
        finding=maximiser.finding,
        headline=_credible(problem, maximiser.finding, sampled.theta, np.ones(len(chances))),
        unbiased=none.estimate._replace(p=1.0, unpublished=0.0),
        log_odds=float(np.log(max(1 - none.probability, 1e-300) / max(none.probability, 1e-300))),
        sound=True,
        sampled=sampled,
    )


def _by_nuts(maximiser: Maximiser, mixture: Mixture, sampler: Sampler) -> Averaged:
    problem = mixture.problem
    rng = np.random.default_rng(sampler.seed)
    surface = maximiser.surface
    start = {"theta": surface.centre, "coefficients": surface.rough[COEFFICIENTS]}
    given = problem.options.priors if isinstance(problem.options.priors, Mapping) else {}
    start = {name: x for name, x in start.items() if name not in given}
    groups = nuts_on(write_mixture(mixture), sampler, rng, start, "adapt_diag", ["anchor"])
    posterior = groups["posterior"]
    chances = posterior["way_probability"].values.reshape(-1, len(mixture.components))
    draws = _draws(mixture, posterior, chances, rng)
    run = diagnose(problem, posterior, groups["sample_stats"])
    sampled = Sampled(sampler.seed, run, untrusted(run), draws.theta, draws.coefficients)
    record = _record(maximiser, mixture, chances, sampled)
    return replace(record, pieces=(draws, groups["sample_stats"]))


def sampled_average(problem: Problem, sampler: Sampler) -> Averaged:
    """Return the answer for the average study, which keeps its draws."""
    mixture = mixture_of(problem)
    maximiser = Maximiser(mixture.problem)
    return _by_nuts(maximiser, _with_sides(mixture, maximiser), sampler)


def with_adjusted(grouped: Grouped, sampler: Sampler) -> Grouped:
    """Return the subgroups with their averaged answer, in which each has a mean of its own.

    NUTS takes over if too few of the weighted draws count, as with many subgroups.
    """
    moderators = as_contrasts(grouped.problem.moderators, grouped.problem.studies)
    mixture = mixture_of(grouped.problem.but(grouped_by=None))
    mixture = replace(mixture, problem=replace(mixture.problem, moderators=moderators))
    maximiser = Maximiser(mixture.problem)
    mixture = _with_sides(mixture, maximiser)
    points, weights = weighted_draws(mixture, np.random.default_rng(sampler.seed), MIN_ESS)
    effective = float(1 / np.sum(weights**2))
    if not effective >= MIN_ESS:
        return replace(grouped, answer=_by_nuts(maximiser, mixture, sampler))
    evenly = (np.arange(len(points)) + 0.5) / len(points)
    rows = np.searchsorted(np.cumsum(weights.sum(axis=1)), evenly)
    run = {"draws": len(points), "ess_least": effective}
    sampled = Sampled(sampler.seed, run, (), points[rows, 0], points[rows, 1:])
    return replace(grouped, answer=_record(maximiser, mixture, np.sign(weights[rows]), sampled))
