"""The usual methods, as a referee would run them: pooling, funnel tests and a bound."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # Its slower parts load on first use.
from scipy.special import stdtr

from glmm_pb.problem.families import empirical, funnel_points, has_zero_cell, is_informative
from glmm_pb.problem.levels import quantile
from glmm_pb.studies.kinds.estimates import moment_variance
from glmm_pb.studies.studies import Studies, events, scale_of, sizes, subset
from glmm_pb.support.arrays import Array, Mask
from glmm_pb.support.errors import InputError, require_choice

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit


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


def _require_spread(se: Array, method: str) -> None:
    if len(se) < 3 or np.ptp(se) <= 1e-10 * se.max():
        raise InputError(f"{method} needs three or more studies whose standard errors differ.")


def regress(y: Array, se: Array, method: str, *covariates: Array) -> tuple[float, float, float]:
    """Return the last coefficient of a random-effects regression, its Wald error, and tau."""
    x = np.column_stack([np.ones(len(y)), *covariates])

    def solve(tau: float) -> tuple[float, Array, Array]:
        weight = 1 / (se**2 + tau**2)
        information = x.T @ (weight[:, None] * x)
        coefficients = np.linalg.solve(information, x.T @ (weight * y))
        deviance = weight @ (y - x @ coefficients) ** 2 - np.log(weight).sum()
        penalty = np.linalg.slogdet(information)[1] if method == "REML" else 0.0
        return deviance + penalty, coefficients, information

    # A scan first, since there can be a mode at 0 and another above it.
    grid = np.append(0.0, np.geomspace(0.01 * se.min(), 2 * np.ptp(y) + se.max(), 60))
    k = int(np.argmin([solve(tau)[0] for tau in grid]))
    bounds = (grid[max(k - 1, 0)], grid[min(k + 1, 60)])
    options = {"xatol": 1e-9 * se.min()}
    tau = (
        scipy.optimize.minimize_scalar(lambda t: solve(t)[0], bounds=bounds, options=options).x
        if k
        else 0.0
    )
    _, coefficients, information = solve(tau)
    return coefficients[-1], float(np.sqrt(np.linalg.inv(information)[-1, -1])), float(tau)


def _trim(y: Array, se: Array, method: str) -> tuple[int, float]:
    """Return how many of the ascending estimates to trim from the top, and the rest's centre."""
    count = len(y)
    trimmed = 0
    tried = set()
    while trimmed not in tried:
        tried.add(trimmed)
        centre = float(regress(y[: count - trimmed], se[: count - trimmed], method)[0])
        # Rounding keeps an estimate that equals the centre from falling on either side by chance.
        gaps = np.round((y - centre) / se.min(), 9)
        ranks = np.argsort(np.argsort(np.abs(gaps), kind="stable")) + 1
        l0 = max(0, round((4 * ranks[gaps > 0].sum() - count * (count + 1)) / (2 * count - 1)))
        if l0 == trimmed:
            return trimmed, centre
        trimmed = l0
    raise InputError("Trim and fill does not settle on a number of missing studies for these data.")


def _slope_test(name: str, y: Array, x: Array, weight: Array) -> dict[str, Any]:
    """Return the numbers of a funnel test, from a weighted regression of y on x."""
    if len(x) < 3 or np.ptp(x) <= 1e-10 * x.max():
        raise InputError(f"{name} needs three or more studies with events that differ in size.")
    size = np.sqrt(np.sum(weight * y**2))
    x = x - np.average(x, weights=weight)
    y = y - np.average(y, weights=weight)
    bias = float(np.sum(weight * x * y) / np.sum(weight * x**2))
    df = len(x) - 2
    if not (scatter := np.sqrt(np.sum(weight * (y - bias * x) ** 2))) > 1e-7 * size:
        raise InputError(f"{name} needs some scatter, but these studies lie on one line.")
    error = float(scatter / np.sqrt(df * np.sum(weight * x**2)))
    p_value = float(2 * stdtr(df, -abs(bias / error)))
    return {"bias": bias, "se_bias": error, "t": bias / error, "df": df, "p_value": p_value}


def egger(studies: Studies) -> dict[str, Any]:
    """Regress each estimate on its standard error."""
    estimate, se = funnel_points(studies)
    _require_spread(se, "Egger's test")
    return _slope_test("Egger's test", estimate, se, se**-2)


def _tables(studies: Studies, name: str) -> tuple[Mask, Array, Array]:
    """Return which trials a test of 2×2 tables uses, and their events and subjects."""
    if not scale_of(studies).is_table:
        raise InputError(f"{name} needs events and totals in two arms. Use egger_test.")
    kept = is_informative(replace(studies, kind="odds_ratio"))
    return kept, events(studies)[kept], sizes(studies)[kept]


def harbord(studies: Studies) -> dict[str, Any]:
    """Regress each score, over its variance, on the root of that variance's reciprocal."""
    kept, m, n = _tables(studies, "Harbord's test")
    y1 = studies["y1"][kept]
    n1 = studies["n1"][kept]
    variance = n1 * (n - n1) * m * (n - m) / (n**2 * (n - 1))
    return _slope_test("Harbord's test", (y1 - m * n1 / n) / variance, variance**-0.5, variance)


def peters(studies: Studies) -> dict[str, Any]:
    """Regress each log odds ratio on the reciprocal of its trial's size."""
    kept, m, n = _tables(studies, "Peters' test")
    estimate = empirical(replace(studies, kind="odds_ratio"))[0][kept]
    return _slope_test("Peters' test", estimate, 1 / n, m * (n - m) / n)


def fill(studies: Studies, side: str | None, method: str, level: float) -> dict[str, Any]:
    """Return the numbers of a `TrimAndFill`."""
    estimate, se = funnel_points(studies)
    if side is None:
        _require_spread(se, "Unless it is given a side, trim and fill")
        side = "right" if regress(estimate, se, method, se)[0] < 0 else "left"
    require_choice("side", side, ("left", "right"))
    sign = -1 if side == "right" else 1
    # Equal estimates keep the order of their rows, as in metafor, whatever their last digits.
    order = np.argsort(np.round(sign * estimate / se.min(), 9), kind="stable")
    y = sign * estimate[order]
    se = se[order]
    filled, centre = _trim(y, se, method)
    added = 2 * centre - y[len(y) - filled :]
    added_se = se[len(y) - filled :]
    mean, error, tau = regress(np.append(y, added), np.append(se, added_se), method)
    theta = sign * float(mean)
    half = quantile(level) * error
    return {
        "filled": filled,
        "side": side,
        "theta": theta,
        "se_theta": error,
        "lower": theta - half,
        "upper": theta + half,
        "tau": tau,
        "filled_estimates": tuple((sign * added).tolist()),
        "filled_se": tuple(added_se.tolist()),
    }


def bound_table(fit: Fit, grid: Sequence[float]) -> pd.DataFrame:
    """Return the largest bias at each p, and the normal model's estimate less and plus it."""
    p = np.array(grid)
    spread = np.hypot(empirical(fit.problem.studies)[1], fit.tau)
    density = scipy.stats.norm.pdf(scipy.stats.norm.ppf(p))
    bound = density / p * np.sum(1 / spread) / np.sum(spread**-2)
    ends = {"theta_lowest": fit.theta - bound, "theta_highest": fit.theta + bound}
    unpublished = [fit.problem.unpublished(share) for share in grid]
    return pd.DataFrame({"p": p, "unpublished": unpublished, "bound": bound, **ends})
