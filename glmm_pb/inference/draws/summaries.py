"""What is read from draws: the true effects, and posterior predictive checks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy  # Its slower parts load on first use.
from scipy.special import ndtr

from glmm_pb.inference.average.likelihood import log_within_reach
from glmm_pb.inference.draws.draws import Draws
from glmm_pb.kernels import design as d
from glmm_pb.problem.bias.ensembles import Mixture
from glmm_pb.problem.bias.ways import is_significant
from glmm_pb.problem.families import estimates_from
from glmm_pb.problem.levels import tails_of
from glmm_pb.support.arrays import Array, Index

# Given a draw, a study's effect is put on these nodes, in its own standard deviations.
_NODES = np.linspace(-4.5, 4.5, 13)
# Its own likelihood is tabulated at this many effects.
_TABLE = 400


class Spread(NamedTuple):
    """Tau's median and limits, and the limits for a new study's true effect."""

    tau: float
    tau_lower: float
    tau_upper: float
    prediction_lower: float
    prediction_upper: float


class _Parts(NamedTuple):
    """Every normal component of every draw's true effects."""

    draw: Index
    weight: Array
    # How far its mean lies from theta.
    shift: Array
    sd: Array

    @classmethod
    def of(cls, draws: Draws) -> "_Parts":
        parts = [
            (rows, np.full(len(rows), weight), shift, sd)
            for rows, normals in draws.by_shape()
            for weight, shift, sd in normals.at(0.0, draws.tau[rows])
        ]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def spread_of(draws: Draws) -> Spread:
    """Return what the draws say of the true effects' spread."""
    tails = tails_of(draws.mixture.problem.options.level)
    parts = _Parts.of(draws)
    mean = draws.theta[parts.draw] + parts.shift
    sd = np.maximum(parts.sd, 1e-9 * np.std(draws.theta))
    reach = np.min(mean - 9 * sd), np.max(mean + 9 * sd)

    def limit(share: float) -> float:
        def excess(x: float) -> float:
            return float(np.average(ndtr((x - mean) / sd), weights=parts.weight)) - share

        return float(scipy.optimize.brentq(excess, *reach))

    return Spread(*np.quantile(draws.tau, tails).tolist(), *map(limit, tails[1:]))


def _own_effect(draws: Draws, parts: _Parts, i: int) -> Array:
    """Return one study's median and limits."""
    problem = draws.mixture.problem
    tails = tails_of(problem.options.level)
    if problem.options.common:
        return np.quantile(draws.means[:, i], tails)
    rows = np.array([i])
    mean = draws.means[parts.draw, i] + parts.shift
    tau = parts.sd
    informs = float(draws.mixture.counted[i])
    marginal = log_within_reach(problem, rows, mean[:, None], tau, d.NORMAL)
    log_f, by_mean, by_tau = informs * marginal[:, 0].T
    # Given a draw, this is the chance that the study's effect came from each component.
    total = np.full(len(draws.tau), -np.inf)
    np.logaddexp.at(total, parts.draw, log_f + np.log(parts.weight))
    chance = parts.weight * np.exp(log_f - total[parts.draw])
    # Tweedie's formulas give the mean and variance of the effect from the slopes of log f.
    centre = mean + tau**2 * by_mean
    sd = tau * np.sqrt(np.clip(1 + tau * by_tau - (tau * by_mean) ** 2, 1e-12, 1.0))
    # Each draw's nodes are offset, so that together they leave no gaps.
    offsets = (np.arange(len(tau)) * 0.618033989 % 1 - 0.5) * (_NODES[1] - _NODES[0])
    effect = centre[:, None] + sd[:, None] * (_NODES + offsets[:, None])
    order = np.argsort(effect, axis=None)
    ordered = effect.ravel()[order]
    known = ordered[np.linspace(0, effect.size - 1, _TABLE).astype(int)]
    own = log_within_reach(problem, rows, known[:, None], np.zeros(_TABLE), d.NORMAL)[:, 0, 0]
    logs = (
        informs * np.interp(effect, known, own)
        - 0.5 * ((effect - mean[:, None]) / tau[:, None]) ** 2
    )
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    below = np.cumsum((weights * (chance / weights.sum(axis=1))[:, None]).ravel()[order])
    return np.interp(tails, below / below[-1], ordered)


def own_effects(draws: Draws) -> Array:
    """Return each study's true effect: [study, its median and limits]."""
    parts = _Parts.of(draws)
    return np.array([_own_effect(draws, parts, i) for i in range(draws.means.shape[1])])


class Checked(NamedTuple):
    """A statistic of the review, and of each of its replicates."""

    name: str
    observed: float
    replicates: Array

    @property
    def p_value(self) -> float:
        """Twice the share of replicates that are as far out, on the nearer side."""
        tails = (np.sum(side * (self.replicates - self.observed) > -1e-9) for side in (-1, 1))
        return float(min(1.0, 2 * (1 + min(tails)) / (1 + len(self.replicates))))

    @property
    def fails(self) -> bool:
        """Whether the review lies outside what its replicates usually show."""
        return self.p_value < 0.05

    @property
    def usual(self) -> list[float]:
        """The replicates' median, and the ends of their middle 95%."""
        return list(map(float, np.quantile(self.replicates, tails_of(0.95), method="nearest")))

    @property
    def is_count(self) -> bool:
        """Whether the statistic counts studies."""
        return self.replicates.dtype.kind == "i"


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


def _widened(replicates: Array, factor: float) -> Array:
    if factor == 1:
        return replicates
    wider = replicates.mean() + factor * (replicates - replicates.mean())
    return wider.round().clip(0).astype(int) if replicates.dtype.kind == "i" else wider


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
    # A replicate's rows are independent, so it varies less than a review of clusters would.
    factor = np.mean(1 / problem.weights) ** 0.5
    return [Checked(name, float(x[0]), _widened(x[1:], factor)) for name, x in found.items()]
