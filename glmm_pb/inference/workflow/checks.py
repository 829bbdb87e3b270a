"""Posterior predictive checks: what the review shows, against what its replicates show."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glmm_pb.kernels import design as d
from glmm_pb.problem.bias.ensembles import Mixture
from glmm_pb.problem.bias.ways import is_significant
from glmm_pb.problem.families import estimates_from
from glmm_pb.problem.records import Checked
from glmm_pb.support.arrays import Array


def _standardised(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return values [..., study] in standard units, and their standard deviation."""
    centred = values - np.average(values, axis=-1, weights=weights, keepdims=True)
    spread = np.sqrt(np.average(centred**2, axis=-1, weights=weights))
    return centred / np.maximum(spread, 1e-12)[..., None], spread


def _statistics(mixture: Mixture, outcomes: Array, shifts: Array, tau: float) -> dict[str, Array]:
    """Return each statistic that these studies allow, for outcomes [review, study]."""
    problem = mixture.problem
    kept = mixture.counted
    estimate, se = (x[:, kept] for x in estimates_from(problem, outcomes))
    s0 = mixture.s0[kept]
    weights = 1 / (s0**2 + tau**2)
    own = estimate - shifts[kept]
    standard, spread = _standardised(own, weights)
    found: dict[str, Any] = {}
    if len(s0) > 2 and np.ptp(s0) > 1e-9 * s0.max():
        # Egger's weights, since asymmetry would inflate tau and so hide itself.
        products = _standardised(own, s0**-2)[0] * _standardised(s0, s0**-2)[0]
        found["funnel asymmetry"] = np.average(products, axis=1, weights=s0**-2)
    if problem.has_null:
        found["significant studies"] = is_significant((estimate - problem.null) / se, 0).sum(axis=1)
    if len(s0) > 1:
        found["spread of effects"] = spread
    if len(s0) > 2:
        found["skew of effects"] = np.average(standard**3, axis=1, weights=weights)
    if (counted := kept & ~problem.normal).any():
        low, width = problem.design[counted][:, [d.STATISTIC + d.LOW, d.STATISTIC + d.WIDTH]].T
        counts = outcomes[:, counted] - low
        found["zero cells"] = ((counts <= 0) | (counts >= width)).sum(axis=1)
    return found


def checks_of(mixture: Mixture, groups: Mapping[str, Any]) -> list[Checked]:
    """Return each check, given a posterior's groups."""
    problem = mixture.problem
    posterior = groups["posterior"]
    shifts = np.zeros(len(problem.studies))
    if problem.moderators:
        shifts = problem.moderators.matrix @ posterior["coefficients"].mean("sample").values
    replicates = groups["posterior_predictive"]["y"].transpose("sample", "study").values
    outcomes = np.vstack([problem.observed, replicates])
    found = _statistics(mixture, outcomes, shifts, float(posterior["tau"].median()))
    return [Checked(name, float(values[0]), values[1:]) for name, values in found.items()]
