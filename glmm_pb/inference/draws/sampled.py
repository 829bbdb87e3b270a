"""The averaged posterior with moderators, whose coefficients no grid has room for.

Importance sampling is quick, and does not mind a boundary. NUTS is the fallback.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.special import ndtr

from glmm_pb.inference.average.grid import PriorDensity, density_of
from glmm_pb.inference.average.posterior import Credible
from glmm_pb.inference.draws.draws import Draws, log_likelihood_at
from glmm_pb.inference.likelihood.estimates import with_laplace
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.problem.bias.ensembles import UNUSED, Mixture
from glmm_pb.problem.bias.ways import Way
from glmm_pb.problem.extras import MIN_ESS, Sampler
from glmm_pb.problem.families import empirical
from glmm_pb.problem.levels import tails_of
from glmm_pb.support.arrays import Array, Index
from glmm_pb.support.progress import progress

# Each way's proposal is fitted in rounds of so many draws.
_ROUNDS = 400, 400, 400
# A run then shares this many among the ways by their weights, with a floor for each.
_RUN = 8000
_LEAST = 500
_MOST_RUNS = 8
# Runs are added until this many draws are effective, if that is within reach.
_WANTED = 2500
_FREEDOM = 5
# A proposal is fitted to at least this many effective draws, by flattening their weights.
_FITTED = 60


class _Proposal:
    """A multivariate t for one component's parameters.

    They are theta and the coefficients, and then for each positive parameter the normal score of
    its place in its prior.
    """

    def __init__(self, mixture: Mixture, place: int, priors: Mapping[str, PriorDensity]) -> None:
        problem = mixture.problem
        self.mixture = mixture
        self.place = place
        self.priors = priors
        parameters = ("tau", *mixture.components[place].way.parameters)
        self.names = [name for name in parameters if name in mixture.priors]
        # It starts from least squares, and for the rest from their priors.
        estimate, se = empirical(problem.studies)
        terms = np.column_stack([np.ones(len(se)), problem.moderators.matrix])
        weights = 1 / (se**2 + problem.scale.priors(problem.studies).tau ** 2 / 4)
        own = np.linalg.inv(terms.T * weights @ terms)
        self.means = len(own)
        self.centre = np.append(own @ (terms.T * weights) @ estimate, np.zeros(len(self.names)))
        self.factor = np.eye(len(self.centre))
        self.factor[: self.means, : self.means] = np.linalg.cholesky(3 * own)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Draws, Array]:
        """Return points, the same as draws, and the logs of weights whose sum is its mass."""
        size = len(self.centre)
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        standard = stretch * rng.standard_normal((count, size))
        points = self.centre + standard @ self.factor.T
        power = 0.5 * (_FREEDOM + size)
        proposed = special.gammaln(power) - special.gammaln(0.5 * _FREEDOM)
        proposed -= 0.5 * size * np.log(_FREEDOM * np.pi) + np.log(np.diag(self.factor)).sum()
        proposed = proposed - power * np.log1p(np.sum(standard**2, axis=1) / _FREEDOM)
        scores = points[:, self.means :]
        # A parameter that this way does not use comes from its prior.
        places = {name: rng.random(count) for name in UNUSED if name in self.priors}
        places |= dict(zip(self.names, special.ndtr(scores).T, strict=True))
        values = {name: self.priors[name].quantile(x) for name, x in places.items()}
        tau = values.pop("tau", np.zeros(count))
        component = np.full(count, self.place)
        draws = Draws(self.mixture, component, points[:, 0], tau, values, points[:, 1 : self.means])
        logs = log_likelihood_at(draws) - proposed
        logs -= 0.5 * np.sum(scores**2 + np.log(2 * np.pi), axis=1)
        logs += self.priors["theta"].log_density(draws.theta)
        logs += self.priors["coefficients"].log_density(draws.coefficients).sum(axis=1)
        return points, draws, logs + np.log(self.mixture.components[self.place].weight / count)

    def fit(self, rng: np.random.Generator) -> float:
        """Move it towards the posterior, and return the log of that posterior's mass."""
        for count in _ROUNDS:
            points, _, logs = self.draw(count + 20 * len(self.centre), rng)
            if np.isfinite(logs).sum() > _FITTED + len(self.centre):
                weights = _flattened(logs)
                self.centre = weights @ points
                self.factor = np.linalg.cholesky(np.cov(points.T, aweights=weights))
        return float(np.logaddexp.reduce(logs))


def _flattened(logs: Array) -> Array:
    for power in 0.5 ** np.arange(12):
        weights = special.softmax(power * logs)
        if 1 / (weights @ weights) >= _FITTED:
            break
    return weights


def _end_to_end(parts: Sequence[Draws]) -> Draws:
    def all_of(name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in parts])

    biases = {name: np.concatenate([x.biases[name] for x in parts]) for name in parts[0].biases}
    effects = all_of("component"), all_of("theta"), all_of("tau")
    return Draws(parts[0].mixture, *effects, biases, all_of("coefficients"))


def weighted_draws(mixture: Mixture, rng: np.random.Generator) -> tuple[Draws, Array] | None:
    """Return draws and their weights, or None if too few of them would be effective."""
    priors = {name: density_of(mixture, name) for name in {*mixture.priors, "coefficients"}}
    proposals = [_Proposal(mixture, k, priors) for k in range(len(mixture.components))]
    parts = []
    logs = []
    with progress("Averaging"):
        masses = np.array([proposal.fit(rng) for proposal in proposals])
        if not np.isfinite(masses.max()):
            return None
        counts = np.maximum(_RUN * special.softmax(masses), _LEAST).round(-2).astype(int)
        for runs in range(1, _MOST_RUNS + 1):
            for proposal, count in zip(proposals, counts, strict=True):
                _, draws, own = proposal.draw(count, rng)
                parts.append(draws)
                logs.append(own)
            weights = special.softmax(np.concatenate(logs))
            effective = 1 / (weights @ weights)
            if not MIN_ESS * runs / _MOST_RUNS < effective < _WANTED:
                break
    return (_end_to_end(parts), weights) if effective >= MIN_ESS else None


# A way's own interval is not given if it rests on fewer effective draws than this.
_FEWEST = 100


class Sampling(NamedTuple):
    """How a sampler fared. The diagnostics have an `r_hat` if it was NUTS."""

    seed: int
    diagnostics: Mapping[str, float]
    problems: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class SampledPosterior:
    """Draws, with the probability [draw, component] that each has under each component."""

    mixture: Mixture
    # The side of the null on which the unadjusted estimate lies.
    finding: str
    draws: Draws
    chances: Array
    sampling: Sampling
    # The draws of equal weight that are kept for ArviZ, and their sample statistics.
    kept: Draws
    statistics: Mapping[Any, Any]

    def _weights(self, ways: Collection[Way]) -> Array:
        return self.chances[:, [x.way in ways for x in self.mixture.components]].sum(axis=1)

    def log_probability(self, ways: Collection[Way]) -> float:
        """Return the log of the posterior probability that one of these ways holds."""
        return float(np.log(max(self._weights(ways).sum(), 1e-300)))

    def quantiles(self, values: Array, weights: Array | None = None) -> list[float]:
        """Return the median and limits of a value of each draw."""
        weights = self.chances.sum(axis=1) if weights is None else weights
        order = np.argsort(values)
        order = order[weights[order] > 0]
        below = (np.cumsum(weights[order]) - 0.5 * weights[order]) / weights.sum()
        tails = tails_of(self.mixture.problem.options.level)
        return list(map(float, np.interp(tails, below, values[order])))

    def credible(self, ways: Collection[Way]) -> Credible:
        """Return the estimate under these ways. It is NaN if too few draws have them."""
        weights = self._weights(ways)
        total = weights.sum()
        if not total or (total < 1 - 1e-9 and total**2 < _FEWEST * (weights @ weights)):
            return Credible(nan, nan, nan, nan, nan, nan)
        theta = self.draws.theta
        median, lower, upper = self.quantiles(theta, weights)
        other = (theta < self.mixture.problem.null) == (self.finding == "positive")
        return Credible(nan, nan, median, lower, upper, float(weights @ other / total))

    @property
    def terms(self) -> list[dict[str, Any]]:
        """Each moderator's posterior median, sd and limits."""
        rows = []
        terms = self.mixture.problem.moderators.terms
        for term, values in zip(terms, self.draws.coefficients.T, strict=True):
            median, lower, upper = self.quantiles(values)
            sd = float(np.sqrt(np.cov(values, aweights=self.chances.sum(axis=1))))
            rows.append(
                {"term": term, "estimate": median, "sd": sd, "lower": lower, "upper": upper}
            )
        return rows


def resampled(draws: Draws, weights: Array, count: int) -> Index:
    """Return the places of so many draws of equal weight, spread evenly over theta in each way."""
    order = np.lexsort((draws.theta, draws.component))
    evenly = (np.arange(count) + 0.5) / count * weights.sum()
    return order[np.searchsorted(np.cumsum(weights[order]), evenly)]


def _with_sides(mixture: Mixture, maximiser: Maximiser) -> Mixture:
    """Return the mixture with its sides weighed by the likelihood's normal approximation."""
    (fit,) = with_laplace(maximiser, maximiser.at([1.0]))
    below = float(ndtr((mixture.problem.null - fit["theta"]) / fit.get("se_theta", nan)))
    # A side with under half a per cent of the weight would double the work and change nothing.
    return mixture.with_sides(maximiser.direction, 0.5 if np.isnan(below) else round(below, 2))


def _by_nuts(mixture: Mixture, maximiser: Maximiser, sampler: Sampler) -> SampledPosterior:
    from glmm_pb.inference.draws.nuts import diagnose, sample_mixture, untrusted  # It needs PyMC.

    posterior, statistics = sample_mixture(mixture, maximiser, sampler)
    count = posterior["theta"].size

    def flat(name: str) -> Array:
        return posterior[name].values.reshape(count, *posterior[name].shape[2:])

    chances = flat("way_probability")
    uniforms = np.random.default_rng(sampler.seed).random((count, 1))
    component = (np.cumsum(chances, axis=1)[:, :-1] < uniforms).sum(axis=1)
    biases = {name: np.abs(flat(name)) for name in UNUSED if name in posterior}
    effects = flat("theta"), flat("tau")
    draws = Draws(mixture, component, *effects, biases, flat("coefficients"), sampler.chains)
    run = diagnose(mixture.problem, posterior, statistics)
    sampling = Sampling(sampler.seed, run, untrusted(run))
    return SampledPosterior(
        mixture, maximiser.finding, draws, chances / count, sampling, draws, statistics
    )


def sampled_posterior(mixture: Mixture, sampler: Sampler) -> SampledPosterior:
    """Return the posterior by importance sampling, or by NUTS if too few of those draws count."""
    problem = mixture.problem
    maximiser = Maximiser(replace(problem, options=replace(problem.options, direct=True)))
    mixture = _with_sides(mixture, maximiser)
    rng = np.random.default_rng(sampler.seed)
    if (weighted := weighted_draws(mixture, rng)) is None:
        return _by_nuts(mixture, maximiser, sampler)
    draws, weights = weighted
    chances = weights[:, None] * np.eye(len(mixture.components))[draws.component]
    run = {"draws": len(weights), "ess_least": float(1 / (weights @ weights))}
    rows = rng.permutation(resampled(draws, weights, sampler.chains * sampler.draws))
    # No such draw can diverge, but programs that were written for NUTS look.
    diverging = ("chain", "draw"), np.zeros((sampler.chains, sampler.draws), dtype=bool)
    return SampledPosterior(
        mixture,
        maximiser.finding,
        draws,
        chances,
        Sampling(sampler.seed, run, ()),
        draws.at(rows, sampler.chains),
        {"diverging": diverging},
    )
