"""The true effects: their spread, a new study's, and each study's own."""

from typing import NamedTuple

import numpy as np
import scipy  # Its slower parts load on first use.
from scipy.special import ndtr

from glmm_pb.inference.average.unselected import log_outcomes
from glmm_pb.inference.workflow.draws import Draws
from glmm_pb.problem.levels import tails_of
from glmm_pb.support.arrays import Array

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


def spread_of(draws: Draws) -> Spread:
    """Return what the draws say of the true effects' spread."""
    tails = tails_of(draws.mixture.problem.options.level)
    tau = np.maximum(draws.tau, 1e-9 * np.std(draws.theta))
    reach = np.min(draws.theta - 9 * tau), np.max(draws.theta + 9 * tau)

    def limit(share: float) -> float:
        return float(
            scipy.optimize.brentq(lambda x: ndtr((x - draws.theta) / tau).mean() - share, *reach)
        )

    return Spread(*np.quantile(draws.tau, tails).tolist(), *map(limit, tails[1:]))


def _own_effect(draws: Draws, i: int) -> Array:
    """Return one study's median and limits."""
    problem = draws.mixture.problem
    tails = tails_of(problem.options.level)
    mean = draws.means[:, i]
    if problem.options.common:
        return np.quantile(mean, tails)
    rows = np.array([i])
    tau = draws.tau
    informs = float(draws.mixture.counted[i])
    _, by_mean, by_tau = informs * log_outcomes(problem, rows, mean[:, None], tau)[:, 0].T
    # Tweedie's formulas give the mean and variance of the effect from the slopes of log f.
    centre = mean + tau**2 * by_mean
    sd = tau * np.sqrt(np.clip(1 + tau * by_tau - (tau * by_mean) ** 2, 1e-12, 1.0))
    # Each draw's nodes are offset, so that together they leave no gaps.
    offsets = (np.arange(len(tau)) * 0.618033989 % 1 - 0.5) * (_NODES[1] - _NODES[0])
    effect = centre[:, None] + sd[:, None] * (_NODES + offsets[:, None])
    order = np.argsort(effect, axis=None)
    ordered = effect.ravel()[order]
    known = ordered[np.linspace(0, effect.size - 1, _TABLE).astype(int)]
    own = informs * log_outcomes(problem, rows, known[:, None], np.zeros(_TABLE))[:, 0, 0]
    logs = np.interp(effect, known, own) - 0.5 * ((effect - mean[:, None]) / tau[:, None]) ** 2
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    below = np.cumsum((weights / weights.sum(axis=1, keepdims=True)).ravel()[order])
    return np.interp(tails, below / below[-1], ordered)


def own_effects(draws: Draws) -> Array:
    """Return each study's true effect: [study, its median and limits]."""
    return np.array([_own_effect(draws, i) for i in range(draws.means.shape[1])])
