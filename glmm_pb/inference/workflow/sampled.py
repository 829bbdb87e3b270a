"""The averaged posterior by sampling, for moderators, whose coefficients no grid has room for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from math import nan
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from glmm_pb.inference.average.posterior import Credible
from glmm_pb.inference.likelihood.estimates import with_laplace
from glmm_pb.inference.search.maxima import Maximiser
from glmm_pb.inference.workflow.draws import Draws
from glmm_pb.inference.workflow.weighted import weighted_draws
from glmm_pb.problem.bias.ensembles import UNUSED, Mixture
from glmm_pb.problem.bias.ways import Way
from glmm_pb.problem.extras import Sampler
from glmm_pb.problem.levels import tails_of
from glmm_pb.support.arrays import Array, Index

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
    from glmm_pb.inference.bayes.nuts import diagnose, sample_mixture, untrusted  # It needs PyMC.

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
