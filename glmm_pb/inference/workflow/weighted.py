"""Draws by importance sampling, which for a few subgroups is quicker than NUTS and has no walls."""

import numpy as np
from scipy import special, stats

from glmm_pb.inference.average.priors import density_of
from glmm_pb.inference.workflow.draws import Draws
from glmm_pb.inference.workflow.groups import log_likelihood
from glmm_pb.problem.bias.ensembles import Mixture
from glmm_pb.problem.families import empirical
from glmm_pb.support.arrays import Array
from glmm_pb.support.system.progress import progress

# The draws of each way in the rounds that fit its proposal, and in the one that is kept.
_ROUNDS = 800, 800, 800, 4000
_MOST_RUNS = 5
_FREEDOM = 5
# A proposal is fitted to at least this many effective draws, by flattening their weights.
_FITTED = 60


def _first_proposal(mixture: Mixture, others: int) -> tuple[Array, Array]:
    """Return a mean and covariance from least squares, and for the rest from their priors."""
    problem = mixture.problem
    estimate, se = empirical(problem.studies)
    terms = np.column_stack([np.ones(len(se)), problem.moderators.matrix])
    weights = 1 / (se**2 + problem.scale.priors(problem.studies).tau ** 2 / 4)
    covariance = np.eye(terms.shape[1] + others)
    own = np.linalg.inv(terms.T * weights @ terms)
    covariance[: len(own), : len(own)] = 3 * own
    return np.append(own @ (terms.T * weights) @ estimate, np.zeros(others)), covariance


def _flattened(logs: Array) -> Array:
    for power in 0.5 ** np.arange(12):
        weights = special.softmax(power * logs)
        if 1 / (weights @ weights) >= _FITTED:
            break
    return weights


def _of_component(mixture: Mixture, k: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return draws of theta and the coefficients under one component, and their log weights."""
    component = mixture.components[k]
    names = [x for x in ("tau", *component.way.parameters) if x in mixture.priors]
    priors = {name: density_of(mixture, name) for name in (*names, "theta", "coefficients")}
    means = 1 + len(mixture.problem.moderators)
    centre, covariance = _first_proposal(mixture, len(names))
    for count in _ROUNDS:
        proposal = stats.multivariate_t(centre, covariance, _FREEDOM, allow_singular=True)
        points = proposal.rvs(count, rng)
        # Each positive parameter is drawn as the normal score of its place in its prior.
        scores = points[:, means:]
        values = {
            x: priors[x].quantile(special.ndtr(z)) for x, z in zip(names, scores.T, strict=True)
        }
        tau = values.pop("tau", np.zeros(count))
        alone = Draws(mixture, np.full(count, k), points[:, 0], tau, values, points[:, 1:means])
        logs = (
            log_likelihood(alone) + stats.norm.logpdf(scores).sum(axis=1) - proposal.logpdf(points)
        )
        logs += priors["theta"].log_density(alone.theta)
        logs += priors["coefficients"].log_density(alone.coefficients).sum(axis=1)
        if np.isfinite(logs).sum() > _FITTED:
            weights = _flattened(logs)
            centre = weights @ points
            covariance = np.cov(points.T, aweights=weights)
    return points[:, :means], logs + np.log(component.weight)


def _one_run(mixture: Mixture, rng: np.random.Generator) -> tuple[Array, Array]:
    count = len(mixture.components)
    points, logs = zip(*(_of_component(mixture, k, rng) for k in range(count)), strict=True)
    weights = special.softmax(np.concatenate(logs))
    return np.vstack(points), weights[:, None] * np.eye(count).repeat(_ROUNDS[-1], axis=0)


def weighted_draws(
    mixture: Mixture, rng: np.random.Generator, wanted: float
) -> tuple[Array, Array]:
    """Return theta and the coefficients [draw, term], and the weights [draw, component].

    Runs are pooled until `wanted` draws are effective, unless that is out of reach.
    """
    runs = []
    with progress("Averaging the subgroups"):
        for count in range(1, _MOST_RUNS + 1):
            runs.append(_one_run(mixture, rng))
            points, weights = map(np.vstack, zip(*runs, strict=True))
            weights /= count
            if not wanted * count / _MOST_RUNS < 1 / np.sum(weights**2) < wanted:
                break
    return points, weights
