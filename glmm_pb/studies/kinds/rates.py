"""Events in one group of subjects, and events in person-time."""

import numpy as np

from glmm_pb.studies.kinds.kind import (
    LOG,
    LOGIT,
    NORMAL,
    Cells,
    Family,
    Kind,
    Roles,
    Scales,
    Values,
)
from glmm_pb.studies.kinds.tables import RATIO_PRIORS, counted_stand_ins
from glmm_pb.support.arrays import Array

# Two sd reach 1 in 20,000, and levels vary between studies more than contrasts do.
_LEVEL_SD = 5.0
_LEVEL_TAU = 1.0


def _log_odds(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the log of one count over another, and its error, plus 0.5 if one is zero."""
    added = 0.5 * ((first == 0) | (second == 0))
    first = first + added
    second = second + added
    return np.log(first / second), np.sqrt(1 / first + 1 / second)


def _log_rate_ratios(s: Values) -> tuple[Array, Array]:
    estimate, se = _log_odds(s["y1"], s["y0"])
    return estimate - np.log(s["t1"] / s["t0"]), se


def _share_of_time(s: Values) -> Cells:
    return Cells(rising=(0.0,), falling=(s["y1"] + s["y0"],), offset=np.log(s["t1"] / s["t0"]))


def _rate_ratio_precision(s: Values) -> Array:
    treated = s["t1"] / (s["t1"] + s["t0"])
    return (np.maximum(s["y1"] + s["y0"], 0.5) * treated * (1 - treated)) ** -0.5


RATE_RATIO = Kind(
    name="rate_ratio",
    columns=("y1", "t1", "y0", "t0"),
    layouts=[Roles(0, (("y1",), ("t1",), ("y0",), ("t0",)))],
    meanings={"t1": "treated time", "t0": "control time"},
    effect="log rate ratio",
    natural="rate ratio",
    transform=LOG,
    families=[Family("bn", "binomial-normal", _share_of_time), NORMAL],
    estimates=_log_rate_ratios,
    informative=lambda s: s["y1"] + s["y0"] > 0,
    precision=_rate_ratio_precision,
    priors=lambda _: RATIO_PRIORS,
    stand_ins=counted_stand_ins,
    unit=1.0,
)


def _proportion_precision(s: Values) -> Array:
    risk = np.clip(s["y"].sum(), 0.5, s["n"].sum() - 0.5) / s["n"].sum()
    return np.asarray((s["n"] * risk * (1 - risk)) ** -0.5)


def _clopper_pearson(s: Values, tail: float) -> Array:
    from scipy import special, stats  # Slow to import, and only a plot needs this.

    y = s["y"]
    n = s["n"]
    lower = np.where(y > 0, stats.beta.ppf(tail, y, n - y + 1), 0.0)
    upper = np.where(y < n, stats.beta.isf(tail, y + 1, n - y), 1.0)
    return np.asarray(special.logit(np.column_stack([y / n, lower, upper])))


PROPORTION = Kind(
    name="proportion",
    columns=("y", "n"),
    layouts=[Roles(1, (("y", "percent", "fraction"), ("n", "f")))],
    meanings={
        "y": "events",
        "n": "total",
        "f": "non-events",
        "percent": "percentage",
        "fraction": "fraction",
    },
    effect="logit proportion",
    natural="proportion",
    transform=LOGIT,
    one_group=True,
    families=[Family("bn", "binomial-normal", lambda s: Cells((0.0,), (s["n"],))), NORMAL],
    estimates=lambda s: _log_odds(s["y"], s["n"] - s["y"]),
    precision=_proportion_precision,
    priors=lambda _: Scales(0.0, _LEVEL_SD, _LEVEL_TAU),
    unit=None,
    exact_limits=_clopper_pearson,
)


def _log_rates(s: Values) -> tuple[Array, Array]:
    events = np.maximum(s["y"], 0.5)
    return np.log(events / s["t"]), events**-0.5


def _rate_priors(s: Values) -> Scales:
    # A fixed centre would make the prior depend on the unit of time.
    return Scales(float(np.log((s["y"].sum() + 0.5) / s["t"].sum())), _LEVEL_SD, _LEVEL_TAU)


def _garwood(s: Values, tail: float) -> Array:
    from scipy import stats  # Slow to import, and only a plot needs this.

    y = s["y"]
    lower = np.where(y > 0, stats.gamma.ppf(tail, y), 0.0)
    with np.errstate(divide="ignore"):
        return np.log(np.column_stack([y, lower, stats.gamma.isf(tail, y + 1)]) / s["t"][:, None])


RATE = Kind(
    name="rate",
    columns=("y", "t"),
    layouts=[Roles(1, (("y",), ("t",)))],
    meanings={"t": "time"},
    effect="log rate",
    natural="rate",
    transform=LOG,
    one_group=True,
    families=[Family("pn", "Poisson-normal", lambda s: Cells((0.0,), (), np.log(s["t"]))), NORMAL],
    estimates=_log_rates,
    precision=lambda s: (s["t"] * max(s["y"].sum(), 0.5) / s["t"].sum()) ** -0.5,
    priors=_rate_priors,
    unit=None,
    exact_limits=_garwood,
    per=" per unit of time",
)
