"""Means and standard deviations in two arms, as a mean difference or Hedges' g."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from glmm_pb.studies.kinds.estimates import ESTIMATE, spread_priors
from glmm_pb.studies.kinds.kind import NORMAL, PLAIN, Kind, Roles, Scales, Values
from glmm_pb.studies.kinds.tables import RATIO_PRIORS
from glmm_pb.support.advice import Advice, option
from glmm_pb.support.arrays import Array

# A log odds ratio of 1, in standard deviations of a logistic variable.
_UNIT = math.sqrt(3) / math.pi
# Studies whose SDs differ by this factor are unlikely to share a scale.
_OTHER_SCALE = 5.0


def pooled_sd(s: Values) -> Array:
    """Return each study's SD within arms."""
    squares = (s["n1"] - 1) * s["sd1"] ** 2 + (s["n0"] - 1) * s["sd0"] ** 2
    return np.sqrt(squares / (s["n1"] + s["n0"] - 2))


def as_one_group(groups: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Return the mean, SD and size that these groups' subjects have together."""
    mean, sd, n = (np.array([group[role] for group in groups]) for role in ("mean", "sd", "n"))
    if len(groups) == 1 or not n.sum() > 1:
        return dict(groups[0])
    overall = n @ mean / n.sum()
    squares = (n - 1) @ sd**2 + n @ (mean - overall) ** 2
    return {"mean": float(overall), "sd": math.sqrt(squares / (n.sum() - 1)), "n": float(n.sum())}


def _differences(s: Values) -> tuple[Array, Array]:
    return s["mean1"] - s["mean0"], np.sqrt(s["sd1"] ** 2 / s["n1"] + s["sd0"] ** 2 / s["n0"])


def _from_sizes(s: Values) -> Array:
    return np.sqrt(1 / s["n1"] + 1 / s["n0"])


def _hedges(s: Values) -> tuple[Array, Array]:
    size = s["n1"] + s["n0"]
    half = 0.5 * (size - 2)
    log_gamma = np.vectorize(math.lgamma)
    # The difference of two huge logs loses its digits, where the series is already exact.
    exact = np.exp(log_gamma(half) - log_gamma(half - 0.5)) / np.sqrt(half)
    shrink = np.where(size < 1e4, exact, 1 - 3 / (8 * half - 1))
    g = shrink * (s["mean1"] - s["mean0"]) / pooled_sd(s)
    return g, np.sqrt(_from_sizes(s) ** 2 + g**2 / (2 * size))


def _scale_doubt(s: Values) -> str:
    sd = pooled_sd(s)
    if sd.max() < _OTHER_SCALE * sd.min():
        return ""
    return Advice(
        f"The SDs run from {sd.min():.3g} to {sd.max():.3g}, but a mean difference needs "
        "every study on one scale. If the scales differ, give ",
        option("measure", "SMD"),
        ".",
    )


def _stand_ins(sizes: Mapping[str, Array], reported: Values, share: float) -> dict[str, Array]:
    mean = np.zeros(len(sizes["n1"]))
    sd = mean + np.quantile(pooled_sd(reported), share)
    return {**sizes, "mean1": mean, "sd1": sd, "mean0": mean, "sd0": sd}


def _arm(side: str) -> tuple[tuple[str, ...], ...]:
    return (f"mean{side}",), (f"sd{side}", f"se{side}"), (f"n{side}",)


MEAN_DIFFERENCE = Kind(
    name="mean_difference",
    columns=("mean1", "sd1", "n1", "mean0", "sd0", "n0"),
    # A sheet that also holds each study's estimate is read by that. The second has a row an arm.
    layouts=[Roles(5, (*_arm("1"), *_arm("0"))), Roles(6, _arm(""))],
    meanings={
        "mean": "mean",
        "sd": "SD",
        **{
            f"{role}{side}": f"{arm} {meaning}"
            for side, arm in (("1", "treated"), ("0", "control"))
            for role, meaning in (("mean", "mean"), ("sd", "SD"), ("se", "standard error"))
        },
    },
    signed=("mean", "mean1", "mean0"),
    effect="mean difference",
    natural="mean difference",
    transform=PLAIN,
    families=[replace(NORMAL, doubt=_scale_doubt)],
    estimates=_differences,
    precision=lambda s: _differences(s)[1],
    priors=lambda s: spread_priors(*_differences(s)),
    unit=None,
    stand_ins=_stand_ins,
    more="a higher mean",
    fewer="a lower mean",
)

STANDARDISED = replace(
    MEAN_DIFFERENCE,
    name="standardised_mean_difference",
    layouts=[],
    effect="standardised mean difference",
    natural="standardised mean difference",
    families=[NORMAL],
    estimates=_hedges,
    # g's own error grows with g, which would show asymmetry where there is none.
    precision=_from_sizes,
    funnel_by_precision=True,
    priors=lambda _: Scales(0.0, _UNIT * RATIO_PRIORS.sd, _UNIT * RATIO_PRIORS.tau),
    unit=_UNIT,
)

# Estimates that the user says are Hedges' g. Each has a precision that does not grow with g.
STANDARDISED_ESTIMATE = replace(
    ESTIMATE,
    name="standardised_estimate",
    columns=("estimate", "se", "precision"),
    layouts=[],
    meanings={"precision": "precision"},
    effect=STANDARDISED.effect,
    natural=STANDARDISED.natural,
    precision=lambda s: s["precision"],
    funnel_by_precision=True,
    priors=STANDARDISED.priors,
    unit=_UNIT,
)
