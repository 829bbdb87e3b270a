"""Events and totals in two arms, as an odds ratio or a risk ratio.

Standard errors for log risk ratios are smoothed. A trial's own variance is smallest where chance
has left it few non-events, so weights made from it are biased when arms are near 100%. Here it is
taken at the pooled risk ratio.
"""

from collections.abc import Mapping
from dataclasses import replace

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
from glmm_pb.support.arrays import Array, Mask

# Added to every cell, so that no fitted risk is 0 or 1.
_PADDING = 0.25


def smoothed_errors(studies: Values) -> Array:
    """Return each trial's error, with its two risks fitted at Mantel and Haenszel's ratio."""
    share = studies["n1"] / (studies["n1"] + studies["n0"])
    ratio = (studies["y1"] @ (1 - share) + _PADDING) / (studies["y0"] @ share + _PADDING)
    y1 = studies["y1"] + _PADDING
    y0 = studies["y0"] + _PADDING
    n1 = studies["n1"] + 2 * _PADDING
    n0 = studies["n0"] + 2 * _PADDING
    # The likeliest control risk at that ratio is the smaller root of a quadratic.
    linear = ratio * (n1 + y0) + y1 + n0
    discriminant = np.maximum(linear**2 - 4 * (n1 + n0) * ratio * (y1 + y0), 0.0)
    control = 2 * (y1 + y0) / (linear + np.sqrt(discriminant))
    risks = np.array([ratio * control, control])
    # The padding guarantees this many non-events, which rounding can lose in a huge trial.
    rest = np.maximum(1 - risks, _PADDING / (n1 + n0))
    return np.sqrt(np.sum(rest / risks / [studies["n1"], studies["n0"]], axis=0))


# From this risk, a model that assumes rare events misjudges each trial's noise.
COMMON_RISK = 0.1
# With this many events in each arm, a log risk ratio is close to normal.
_ENOUGH_EVENTS = 5
# 95% of the mass is on ratios from 1/250 to 250, and tau is rarely over 1.
RATIO_PRIORS = Scales(0.0, 2.82, 0.5)


def _events(s: Values) -> Array:
    return s["y1"] + s["y0"]


def _subjects(s: Values) -> Array:
    return s["n1"] + s["n0"]


def typical_risk(s: Values) -> float:
    """Return the risk in both arms together, in the trial of a typical event."""
    return float(_events(s) @ (_events(s) / _subjects(s)) / max(_events(s).sum(), 1))


def _table(s: Values) -> Cells:
    return Cells(rising=(0.0, s["n0"] - _events(s)), falling=(s["n1"], _events(s)))


def _table_of_risks(s: Values) -> Cells:
    return replace(_table(s), linked=True)


def _share_of_subjects(s: Values) -> Cells:
    return Cells(rising=(0.0,), falling=(_events(s),), offset=np.log(s["n1"] / s["n0"]))


def _corrected(s: Values) -> Array:
    """Return the treated events and non-events, then the controls', plus 0.5 if one is zero."""
    cells = np.array([s["y1"], s["n1"] - s["y1"], s["y0"], s["n0"] - s["y0"]])
    return cells + 0.5 * (cells == 0).any(axis=0)


def _log_odds_ratios(s: Values) -> tuple[Array, Array]:
    y1, f1, y0, f0 = _corrected(s)
    return np.log(y1 * f0 / (y0 * f1)), np.sqrt(1 / y1 + 1 / f1 + 1 / y0 + 1 / f0)


def _log_risk_ratios(s: Values) -> tuple[Array, Array]:
    y1, f1, y0, f0 = _corrected(s)
    n1 = y1 + f1
    n0 = y0 + f0
    return np.log(y1 * n0 / (y0 * n1)), np.sqrt(f1 / (y1 * n1) + f0 / (y0 * n0))


def _inner_events(s: Values) -> Array:
    """Return the events, kept half an event from either end so that every error is finite."""
    return np.clip(_events(s), 0.5, _subjects(s) - 0.5)


def _odds_precision(s: Values) -> Array:
    m = _inner_events(s)
    n = _subjects(s)
    return np.sqrt(n**2 * (n - 1) / (s["n1"] * s["n0"] * m * (n - m)))


def _risk_precision(s: Values) -> Array:
    risk = _inner_events(s) / _subjects(s)
    return np.sqrt((1 / s["n1"] + 1 / s["n0"]) * (1 - risk) / risk)


def _has_events(s: Values) -> Mask:
    return _events(s) > 0


def _has_both_outcomes(s: Values) -> Mask:
    return _has_events(s) & (_events(s) < _subjects(s))


def _odds_doubt(s: Values) -> str:
    if (share := _events(s).sum() / _subjects(s).sum()) <= COMMON_RISK:
        return ""
    return (
        f"Model bn assumes rare events, but {share:.0%} of subjects had one. Model hn is exact at "
        "any event rate."
    )


def _has_common_events(s: Values) -> Mask:
    """Say which trials a normal model of the risk ratio suits better than a count model.

    Each is judged on its own counts, so that no trial changes the model of another.
    """
    is_common = _events(s) >= COMMON_RISK * _subjects(s)
    has_enough = np.minimum(s["y1"], s["y0"]) >= _ENOUGH_EVENTS
    # Once most of an arm has an event, the count model is wrong however small the trial is.
    has_majority = (2 * s["y1"] > s["n1"]) | (2 * s["y0"] > s["n0"])
    return is_common & (has_enough | has_majority)


def _errors_if_any_event(s: Values) -> Array:
    return smoothed_errors(s) * _has_events(s)


def _errors_if_common(s: Values) -> Array:
    return smoothed_errors(s) * _has_common_events(s)


def _default_risk_model(s: Values) -> str:
    """Return "hsn", or the name of the simpler model that it is for these trials."""
    is_common = _has_common_events(s)[_has_events(s)]
    if not is_common.any():
        return "hn"
    return "sn" if is_common.all() else "hsn"


def _poisson_doubt(s: Values) -> str:
    if (risk := typical_risk(s)) < COMMON_RISK:
        return ""
    return (
        f"A count model of the risk ratio assumes rare events, but the risk is about {risk:.0%}. "
        "It then misjudges each study's noise, and can be far wrong where an arm is near 100%. "
        "Model hsn holds at any risk."
    )


def _conditional_doubt(s: Values) -> str:
    return _poisson_doubt(s) if _has_common_events(s).any() else ""


def _risk_by_odds(theta: Array, control: float) -> Array:
    return np.asarray(LOGIT.to_natural(theta + LOGIT.from_natural(control)))


def _risk_by_ratio(theta: Array, control: float) -> Array:
    return np.exp(np.minimum(theta + np.log(control), 0.0))


def counted_stand_ins(
    sizes: Mapping[str, Array], reported: Values, share: float
) -> dict[str, Array]:
    """Return trials whose events, at a quantile of the reported risks, split as their sizes do."""
    treated, control = sizes
    risk = np.quantile(_events(reported) / (reported[treated] + reported[control]), share)
    total = sizes[treated] + sizes[control]
    events = np.round(risk * total)
    y1 = np.round(events * sizes[treated] / total)
    return {**sizes, "y1": y1, "y0": events - y1}


_SLOTS = (
    ("y1", "percent1", "fraction1"),
    ("n1", "f1"),
    ("y0", "percent0", "fraction0"),
    ("n0", "f0"),
)

ODDS_RATIO = Kind(
    name="odds_ratio",
    columns=("y1", "n1", "y0", "n0"),
    layouts=[Roles(0, _SLOTS)],
    meanings={
        f"{role}{side}": f"{arm} {meaning}"
        for side, arm in (("1", "treated"), ("0", "control"))
        for role, meaning in (
            ("y", "events"),
            ("n", "total"),
            ("f", "non-events"),
            ("percent", "percentage"),
            ("fraction", "fraction"),
        )
    },
    effect="log odds ratio",
    natural="odds ratio",
    transform=LOG,
    families=[
        Family("hn", "hypergeometric-normal", _table),
        Family("bn", "binomial-normal", _share_of_subjects, doubt=_odds_doubt),
        NORMAL,
    ],
    estimates=_log_odds_ratios,
    informative=_has_both_outcomes,
    precision=_odds_precision,
    priors=lambda _: RATIO_PRIORS,
    unit=1.0,
    treated_risk=_risk_by_odds,
    stand_ins=counted_stand_ins,
)

RISK_RATIO = Kind(
    name="risk_ratio",
    columns=ODDS_RATIO.columns,
    # A table is read as an odds ratio, and `measure` makes it this.
    layouts=[],
    effect="log risk ratio",
    natural="risk ratio",
    transform=LOG,
    families=[
        Family("hn", "hypergeometric-normal", _table_of_risks, doubt=_conditional_doubt),
        Family("bn", "binomial-normal", _share_of_subjects, doubt=_poisson_doubt),
        # A trial with no events stays a count, which has one possible value and so says nothing.
        Family("sn", "smoothed normal-normal", _table_of_risks, _errors_if_any_event),
        Family("hsn", "hypergeometric and smoothed normal", _table_of_risks, _errors_if_common),
        NORMAL,
    ],
    default_model=_default_risk_model,
    estimates=_log_risk_ratios,
    # A trial in which everyone had an event does point to a risk ratio, of 1.
    informative=_has_events,
    precision=_risk_precision,
    # Near a risk of 100% even a tiny trial has a precise risk ratio.
    size_error=_odds_precision,
    priors=lambda _: RATIO_PRIORS,
    unit=1.0,
    treated_risk=_risk_by_ratio,
    stand_ins=counted_stand_ins,
)
