"""Draws by importance sampling, which is quicker than NUTS and does not mind a boundary."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from glmm_pb.inference.average.priors import PriorDensity, density_of
from glmm_pb.inference.workflow.draws import Draws
from glmm_pb.inference.workflow.selections import log_likelihood_at
from glmm_pb.problem.bias.ensembles import UNUSED, Mixture
from glmm_pb.problem.extras import MIN_ESS
from glmm_pb.problem.families import empirical
from glmm_pb.support.arrays import Array
from glmm_pb.support.system.progress import progress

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
