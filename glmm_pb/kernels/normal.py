"""The standard normal distribution."""

import math

import numpy as np

from glmm_pb.kernels.jit import jit

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# Beyond this the distribution function is 0 or 1 to within 1e-16.
SATURATED = 8.25

_PER_UNIT = 128
_GRID = -np.arange(int(SATURATED * _PER_UNIT) + 2) / _PER_UNIT
_CDF = np.array([0.5 * math.erfc(-x / math.sqrt(2)) for x in _GRID])
_PDF = np.exp(-0.5 * _GRID**2 - LOG_ROOT_2PI)


@jit
def pdf(x: float) -> float:
    """Return the density."""
    return math.exp(-0.5 * x * x - LOG_ROOT_2PI)


@jit
def cdf(x: float) -> float:
    """Return the distribution function."""
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@jit
def log_cdf(x: float) -> tuple[float, float]:
    """Return the log of the distribution function, and its derivative."""
    if x > -30.0:
        value = cdf(x)
        return math.log(value), pdf(x) / value
    r = 1.0 / (x * x)
    mills = (1.0 - r * (1.0 - 3.0 * r * (1.0 - 5.0 * r * (1.0 - 7.0 * r * (1.0 - 9.0 * r))))) / -x
    return -0.5 * x * x - LOG_ROOT_2PI + math.log(mills), 1.0 / mills


@jit
def probit(x: float) -> tuple[float, float, float]:
    """Return both tail areas and the density, to 1e-13, by a Taylor step from a table.

    The root for alpha spends most of its time here, and erfc is several times slower.
    """
    if not abs(x) < SATURATED:
        return (1.0, 0.0, 0.0) if x > 0 else (0.0, 1.0, 0.0)
    k = int(abs(x) * _PER_UNIT + 0.5)
    at = -k / _PER_UNIT
    d = -abs(x) - at
    h2 = at * at - 1.0
    h3 = at * (at * at - 3.0)
    tail = _CDF[k] + _PDF[k] * d * (1.0 - d * (0.5 * at - d * (h2 * (1 / 6) - d * h3 * (1 / 24))))
    density = _PDF[k] * (1.0 - d * (at - d * (0.5 * h2 - d * h3 * (1 / 6))))
    return (1.0 - tail, tail, density) if x > 0 else (tail, 1.0 - tail, density)
