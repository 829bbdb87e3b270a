"""The usual methods of pooling, as a referee would run them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import nan
from typing import NamedTuple

import numpy as np

from glmm_pb.data.kinds.estimates import moment_variance
from glmm_pb.data.studies import Studies, events, scale_of, sizes, subset
from glmm_pb.inference.companions.funnel import regress
from glmm_pb.problem.families import empirical, has_zero_cell, is_informative
from glmm_pb.problem.levels import quantile
from glmm_pb.support.arrays import Array

# An estimate and its standard error.
Pair = tuple[float, float]


class Pooled(NamedTuple):
    """One of the usual methods' estimates."""

    method: str
    theta: float
    lower: float
    upper: float
    se: float
    tau: float
    studies: int

    @property
    def numbers(self) -> tuple[float, float, float]:
        """The estimate and its limits."""
        return self.theta, self.lower, self.upper


def _odds_ratio(s: Studies) -> Pair:
    from statsmodels.stats.contingency_tables import StratifiedTable  # Slow to import.

    cells = [[s["y1"], s["n1"] - s["y1"]], [s["y0"], s["n0"] - s["y0"]]]
    tables = StratifiedTable(np.array(cells), shift_zeros=False)
    return tables.logodds_pooled, tables.logodds_pooled_se


def _ratio(s: Studies) -> Pair:
    """Return the log risk or rate ratio, with Greenland and Robins' error."""
    treated, control = (s[name] / sizes(s) for name in scale_of(s).sizes)
    above = s["y1"] @ control
    below = s["y0"] @ treated
    spread = events(s) @ (treated * control)
    spread -= np.sum(s["y1"] * s["y0"] / sizes(s)) * scale_of(s).counts_subjects
    return float(np.log(above / below)), float(np.sqrt(spread / (above * below)))


def _difference(s: Studies) -> Pair:
    """Return the risk difference, with Sato's error."""
    y1, n1, y0, n0 = (s[name] for name in scale_of(s).columns)
    n = n1 + n0
    weight = np.sum(n1 * n0 / n)
    estimate = np.sum((y1 * n0 - y0 * n1) / n) / weight
    first = np.sum((n1**2 * y0 - n0**2 * y1 + n1 * n0 * (n0 - n1) / 2) / n**2)
    second = np.sum((y1 * (n0 - y0) + y0 * (n1 - y1)) / (2 * n))
    return estimate, np.sqrt(estimate * first + second) / weight


def _peto(s: Studies) -> Pair:
    m = events(s)
    n = sizes(s)
    variance = np.sum(s["n1"] * s["n0"] * m * (n - m) / (n**2 * (n - 1)))
    return np.sum(s["y1"] - m * s["n1"] / n) / variance, variance**-0.5


_COMMON: Mapping[str, Mapping[str, Callable[[Studies], Pair]]] = {
    "odds_ratio": {"mantel_haenszel": _odds_ratio, "peto": _peto},
    "risk_ratio": {"mantel_haenszel": _ratio},
    "rate_ratio": {"mantel_haenszel": _ratio},
}


def _padded(s: Studies) -> Studies:
    """Return the tables with 0.5 in each cell of any that has a zero, as RevMan pools them."""
    added = 0.5 * has_zero_cell(s)
    columns = s["y1"] + added, s["n1"] + 2 * added, s["y0"] + added, s["n0"] + 2 * added
    return replace(s, _values=tuple(map(tuple, columns)))


def _own_differences(s: Studies) -> tuple[Array, Array]:
    added = 0.5 * has_zero_cell(s)
    totals = np.array([s["n1"], s["n0"]]) + 2 * added
    risks = (np.array([s["y1"], s["y0"]]) + added) / totals
    return risks[0] - risks[1], np.sqrt(np.sum(risks * (1 - risks) / totals, axis=0))


def _random_effects(y: Array, se: Array) -> dict[str, tuple[float, float, float]]:
    """Return each method's estimate, its error and tau."""
    if len(y) < 2:
        return dict.fromkeys(("dl", "reml"), (y[0], se[0], nan) if len(y) else (nan, nan, nan))
    variance = moment_variance(y, se**2)
    weights = 1 / (se**2 + variance)
    by_moments = np.average(y, weights=weights), weights.sum() ** -0.5, variance**0.5
    return {"dl": by_moments, "reml": regress(y, se, "REML")}


def pooled(studies: Studies, level: float, *, difference: bool = False) -> list[Pooled]:
    """Return each method that suits the studies' measure, or else their risk difference."""
    if not difference:
        studies = subset(studies, np.flatnonzero(is_informative(studies)).tolist())
    common = {"mantel_haenszel": _difference} if difference else _COMMON.get(studies.kind, {})
    # An arm with no event in any trial has no finite estimate, which the result shows.
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {x: (*(f(studies) if len(studies) else (nan, nan)), nan) for x, f in common.items()}
    found |= _random_effects(*(_own_differences if difference else empirical)(studies))
    if scale_of(studies).is_table and has_zero_cell(studies).any() and not difference:
        found["mantel_haenszel_revman"] = *common["mantel_haenszel"](_padded(studies)), nan
    rows = []
    for method, (theta, se, tau) in found.items():
        half = quantile(level) * se if 0 < se < np.inf else nan
        theta = float(theta)
        rows.append(Pooled(method, theta, theta - half, theta + half, se, tau, len(studies)))
    return rows
