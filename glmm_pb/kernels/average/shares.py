"""The constraint on p without a root: from P(select) on a lattice of anchors to each p wanted."""

import math

import numpy as np

from glmm_pb.kernels.jit import entry, jit, simd
from glmm_pb.support.arrays import Array, Index

# No chance counts as lower than this. The product of `RENEW` of them still has a logarithm.
LEAST = 1e-12
RENEW = 24
# Past these log odds of going unpublished, selection's effect is taken to shrink with them.
_SLIGHT = -6.0


@simd
def _add(chances: Array, anyway: float, product: Array, odds: Array) -> None:
    for k in range(len(chances)):
        chance = max(anyway + (1.0 - anyway) * chances[k], LEAST)
        product[k] *= chance
        odds[k] += 1.0 / chance - 1.0


@entry
def accumulate(chances: Array, anyway: float, product: Array, odds: Array) -> None:
    """Multiply one study's P(select) into `product`, and add its odds of going unpublished."""
    for n in range(len(chances)):
        _add(chances[n], anyway, product[n], odds[n])


@jit
def _cubic(values: Array, k: int, s: float) -> tuple[float, float]:
    """Return the cubic through values[k - 1 : k + 3] at k + s, and its slope."""
    square = 0.5 * (values[k - 1] + values[k + 1]) - values[k]
    cube = (values[k + 2] - values[k - 1]) / 6.0 + 0.5 * (values[k] - values[k + 1])
    linear = values[k + 1] - values[k] - square - cube
    value = values[k] + s * (linear + s * (square + s * cube))
    return value, linear + s * (2.0 * square + 3.0 * s * cube)


@jit
def _at_share(log_odds: Array, gain: Array, k: int, wanted: float) -> float:
    """Return the gain where the log odds, which fall past `wanted` after node k, equal it."""
    centre = min(max(k, 1), len(gain) - 3)
    start = float(k - centre)
    s = start + (log_odds[k] - wanted) / max(log_odds[k] - log_odds[k + 1], 1e-300)
    for _ in range(2):
        value, slope = _cubic(log_odds, centre, s)
        if slope < 0.0:
            s = min(max(s - (value - wanted) / slope, start), start + 1.0)
    return _cubic(gain, centre, s)[0]


@jit
def _at_shares(log_odds: Array, gain: Array, wanted: Array, out: Array) -> None:
    end = len(gain) - 1
    k = 0
    for j in range(len(wanted)):
        reached = max(wanted[j], min(_SLIGHT, log_odds[0]), log_odds[end] + 1e-9)
        # A chance that never nears 1 leaves the highest shares out of reach too.
        if not reached <= log_odds[0] or wanted[j] < log_odds[end] > _SLIGHT + 1.0:
            out[j] = -math.inf
            continue
        while k < end - 1 and log_odds[k + 1] >= reached:
            k += 1
        out[j] = _at_share(log_odds, gain, k, reached) * math.exp(wanted[j] - reached)


@entry
def at_shares(log_odds: Array, gain: Array, stops: Index, wanted: Array) -> Array:
    """Return the gain [row, run, p] at each of the descending log odds of going unpublished.

    Along a run, between two stops, the level rises smoothly and the log odds fall. The gain is what
    selection adds to the log-likelihood. It is -inf where no level reaches those odds.
    """
    out = np.empty((len(gain), len(stops) - 1, len(wanted)))
    for n in range(len(gain)):
        for run in range(len(stops) - 1):
            part = slice(stops[run], stops[run + 1])
            _at_shares(log_odds[n, part], gain[n, part], wanted, out[n, run])
    return out
