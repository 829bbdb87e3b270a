"""Estimates with standard errors: differences in their own units, or the logs of ratios."""

from dataclasses import replace
from functools import cache

import numpy as np

from glmm_pb.studies.kinds.kind import LOG, NORMAL, PLAIN, Kind, Roles, Scales
from glmm_pb.support.arrays import Array

LIMITS = (("ratio", "difference", "estimate"), ("lower",), ("upper",))
# θ's prior is this many times as wide as one study's spread.
_WIDTH = 10


def moment_variance(estimate: Array, variance: Array) -> float:
    """Return DerSimonian and Laird's estimate of tau squared."""
    weights = variance**-1.0
    q = weights @ (estimate - np.average(estimate, weights=weights)) ** 2
    # The sum of w(1 - w / total), in a form that keeps its digits beside one giant study.
    ascending = np.sort(weights)
    slope = float(2 * ascending[1:] @ np.cumsum(ascending)[:-1] / weights.sum())
    return max(float(q) - (len(estimate) - 1), 0.0) / slope


def spread_priors(estimate: Array, se: Array) -> Scales:
    """Return scales from the estimates' variance plus their mean se squared.

    A study counts by what it tells of tau, which is its weight squared, so a vague one changes
    nothing. It takes two studies to tell of tau, so none counts for more than the second best.
    """
    variance = np.maximum(se, np.sort(se)[1]) ** 2
    total = variance + moment_variance(estimate, se**2)
    weights = (total.min() / total) ** 2
    mean = float(np.average(estimate, weights=weights))
    spread = float(np.sqrt(np.average((estimate - mean) ** 2 + variance, weights=weights)))
    return Scales(mean, _WIDTH * spread, spread)


ESTIMATE = Kind(
    name="estimate",
    columns=("estimate", "se"),
    layouts=[
        Roles(2, (("estimate", "difference"), ("se", "variance"))),
        Roles(3, LIMITS),
        Roles(4, (("ratio",), ("se", "variance"))),
        Roles(4, (("o_minus_e",), ("variance",))),
    ],
    meanings={
        "estimate": "estimate",
        "se": "standard error",
        "variance": "variance",
        "ratio": "ratio",
        "lower": "lower limit",
        "upper": "upper limit",
        "difference": "difference",
        "o_minus_e": "observed less expected events",
    },
    signed=("estimate", "difference", "o_minus_e"),
    effect="effect",
    natural="effect",
    transform=PLAIN,
    families=[NORMAL],
    estimates=lambda s: (s["estimate"], s["se"]),
    precision=lambda s: s["se"],
    priors=lambda s: spread_priors(s["estimate"], s["se"]),
    unit=None,
)


@cache
def ratio_kind(name: str) -> Kind:
    """Return the kind of estimates that are logs of a ratio of this name."""
    return replace(ESTIMATE, effect=f"log {name}", natural=name, transform=LOG, unit=1.0)
