"""The step rules: every significant study is published, and each other with probability omega.

A study is significant if side * t is past the critical value, or with a side of 0 if |t| is. Each
entry point returns its result and then its slopes, as in `probit`. The side has a slope of 0.
"""

import math

import numpy as np

from glmm_pb.kernels.counts.statistic import observed_t
from glmm_pb.kernels.design import CRITICAL, EXEMPT
from glmm_pb.kernels.jit import entry, jit
from glmm_pb.kernels.selection.draws import drawer
from glmm_pb.kernels.selection.sums import SUM_SPACE, sum_study
from glmm_pb.kernels.selection.table import Runs
from glmm_pb.support.arrays import Array

# A probit curve this steep is a step, so the sums of the probit rule serve here too.
_STEEP = 1e13


@jit
def _is_significant(t: float, side: float) -> bool:
    return (abs(t) if side == 0.0 else side * t) > CRITICAL


@jit
def _power(
    design: Array, i: int, rows: Array, run: Runs, side: float, work: Array
) -> tuple[float, float, float]:
    """Return the chance that study i is significant, and its slopes in theta and tau."""
    q = by_theta = by_tau = 0.0
    for sign in (-1.0, 1.0):
        if side * sign >= 0.0:
            sums = sum_study(
                design, i, rows, run[0], run[1], -_STEEP * CRITICAL, _STEEP * sign, work
            )
            q = q + sums[0] / (sums[0] + sums[1])
            by_theta = by_theta + sums[2]
            by_tau = by_tau + sums[3]
    # To appear anyway is as good as to be significant, but it counts only once.
    return (q - design[i, EXEMPT] if side == 0.0 else q), by_theta, by_tau


@entry
def p_select(design: Array, rows: Array, runs: Runs, values: Array) -> Array:
    """Return P(select | size), for values theta, tau, omega and the side."""
    points, studies, _ = values.shape
    out = np.zeros((points, studies, 5))
    work = np.empty(SUM_SPACE)
    for n in range(points):
        for i in range(studies):
            omega = values[n, i, 2]
            q, by_theta, by_tau = _power(design, i, rows, runs[n, i], values[n, i, 3], work)
            out[n, i, 0] = omega + (1.0 - omega) * q
            out[n, i, 3] = 1.0 - q
            out[n, i, 1] = (1.0 - omega) * by_theta
            out[n, i, 2] = (1.0 - omega) * by_tau
    return out


@jit
def _root(power: Array, p: float) -> float:
    least = 1.0
    for i in range(len(power)):
        if math.isnan(power[i, 0]):
            return math.nan
        least = min(least, power[i, 0])
    if not (0.0 < p < 1.0 and least < 1.0 - 1e-12):
        return math.nan
    # The harmonic mean of the chances is concave in omega, so Newton's steps rise to the root from
    # this start, where the least chance alone would meet the constraint.
    omega = (p / len(power) - least) / (1.0 - least)
    for _ in range(100):
        mean = slope = 0.0
        for i in range(len(power)):
            inverse = 1.0 / (omega + (1.0 - omega) * power[i, 0])
            mean = mean + inverse
            slope = slope + (1.0 - power[i, 0]) * inverse * inverse
        step = (p * mean / len(power) - 1.0) * mean / slope
        omega += step
        if abs(step) < 1e-14 * (p + abs(omega)):
            break
    return omega


@entry
def solve(design: Array, rows: Array, runs: Runs, values: Array) -> Array:
    """Return the omega at which mean(1 / P(select)) = 1 / p, for values theta, tau, side and p.

    It is negative where more than a share p is significant, so that no omega exists.
    """
    points, studies, _ = values.shape
    out = np.zeros((points, studies, 5))
    work = np.empty(SUM_SPACE)
    power = np.empty((studies, 3))
    for n in range(points):
        for i in range(studies):
            power[i, 0], power[i, 1], power[i, 2] = _power(
                design, i, rows, runs[n, i], values[n, i, 2], work
            )
        p = values[n, 0, 3]
        omega = _root(power, p)
        total = 0.0
        for i in range(studies):
            total += (1.0 - power[i, 0]) / (omega + (1.0 - omega) * power[i, 0]) ** 2
        for i in range(studies):
            out[n, i, 0] = omega
            if not math.isnan(omega):
                # The implicit function theorem.
                pull = (omega - 1.0) / (total * (omega + (1.0 - omega) * power[i, 0]) ** 2)
                out[n, i, 1] = pull * power[i, 1]
                out[n, i, 2] = pull * power[i, 2]
                out[n, i, 4] = 1.0 / (total * p * p)
    return out


@entry
def log_selection(design: Array, values: Array) -> Array:
    """Return the log of 1 or of omega, for values y, omega and the side."""
    points, studies, _ = values.shape
    out = np.zeros((points, studies, 3))
    for n in range(points):
        for i in range(studies):
            omega = values[n, i, 1]
            t = observed_t(design, i, values[n, i, 0])
            anyway = design[i, EXEMPT]
            if not (anyway == 1.0 or _is_significant(t, values[n, i, 2])):
                chance = anyway + (1.0 - anyway) * omega
                out[n, i, 0] = math.log(chance) if chance > 0.0 else -math.inf
                out[n, i, 1] = (1.0 - anyway) / chance if chance > 0.0 else 0.0
    return out


@jit
def _chance(t: float, omega: float, side: float) -> float:
    return 1.0 if _is_significant(t, side) else omega


_draw = drawer(_chance)


@entry
def draw(rng: np.random.Generator, design: Array, values: Array) -> Array:
    """Return published outcomes [point, study], for values theta, tau, omega and the side."""
    out = np.empty(values.shape[:2])
    _draw(rng, design, values, out)
    return out
