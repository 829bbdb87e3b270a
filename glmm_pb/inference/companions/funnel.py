"""Regression tests of the funnel's symmetry, and trim and fill."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # Its slower parts load on first use.
from scipy.special import stdtr

from glmm_pb.data.studies import Studies, events, scale_of, sizes
from glmm_pb.problem.families import empirical, funnel_points, is_informative
from glmm_pb.problem.levels import quantile
from glmm_pb.support.arrays import Array, Mask
from glmm_pb.support.errors import InputError, require_choice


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
