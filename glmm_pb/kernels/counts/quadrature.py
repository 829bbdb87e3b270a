"""Where to put the nodes of an integral over z, with eta = theta + tau * z.

Every such integral uses the trapezoid rule, whose error falls exponentially for a smooth integrand
once the step resolves it. Unlike Gauss-Hermite nodes, the step can follow a study's precision.
"""

import math

from glmm_pb.kernels.counts.cells import Block, expected, is_linked, variance, variance_at
from glmm_pb.kernels.counts.span import find_linked_mode
from glmm_pb.kernels.jit import jit

# The normal law has 6e-14 of its mass beyond this many standard deviations.
REACH = 7.5
# A term this far below the largest, in logs, is dropped.
NEGLIGIBLE = 25.0


@jit
def step_size(tau: float, count_variance: float, extra_curvature: float) -> float:
    """Return a step in z for which the rule's relative error is about 1e-11.

    The constants come from the worst case, a Poisson count, where the error is
    |Gamma(j + 2 pi i / step)| / Gamma(j). The 6 allows for the skew of a small count.
    """
    return 0.87 / math.sqrt(1.0 + extra_curvature + tau * tau * (count_variance + 6.0))


@jit
def find_mode(cells: Block, x: float, theta: float, tau: float, z: float) -> tuple[float, float]:
    """From a guess z, return one near the peak of P(x | eta) phi(z), and the count's variance."""
    if is_linked(cells):
        return find_linked_mode(cells, x, theta, tau)
    if 4.0 < x < cells[0] - 4.0 and tau * tau * variance_at(cells, x) > 4.0:
        # The count outweighs the normal law, so its own effect is the better guess.
        odds = x if cells[0] == math.inf else x / (cells[0] - x)
        if cells[1] < math.inf:
            odds *= (x + cells[1]) / (cells[0] - x + cells[2])
        z = (math.log(odds) - cells[3] - theta) / tau
    low = -math.inf
    high = math.inf
    w = 0.0
    previous = math.inf
    for _ in range(400):
        u, v = expected(cells, theta + tau * z)
        w = variance(cells, u, v)
        slope = tau * (x - u) - z
        curvature = 1.0 + tau * tau * w
        step = slope / curvature
        if abs(step) < 0.1 * step_size(tau, w, 0.0):
            return z + step, w
        if slope > 0.0:
            low = z
        else:
            high = z
        if high - low < math.inf and not (low < z + step < high and abs(step) < 0.5 * previous):
            step = 0.5 * (low + high) - z
        # A step of more than 5 in eta can overshoot by a factor of exp(300).
        step = min(max(step, -5.0 / tau), 5.0 / tau)
        z = z + step
        previous = abs(step)
    return z, w


@jit
def outcome_window(cells: Block, theta: float, tau: float) -> tuple[float, float]:
    """Return the first and last outcomes that carry mass, to about 1e-13."""
    if cells[0] <= 24.0:
        return 0.0, cells[0]
    first = math.inf
    last = 0.0
    # Walk the circle on which the effect and the count's own noise are jointly that unlikely.
    for k in range(4):
        between = (REACH + 0.3) * math.cos(k * math.pi / 6)
        within = (REACH + 0.3) * math.sin(k * math.pi / 6)
        slack = within * within / 3.0 + 1.0
        u, v = expected(cells, theta - tau * between)
        first = min(first, u - within * math.sqrt(variance(cells, u, v)) - slack)
        u, v = expected(cells, theta + tau * between)
        last = max(last, u + within * math.sqrt(variance(cells, u, v)) + slack)
    return max(first - first % 1.0, 0.0), min(last - last % 1.0 + 1.0, cells[0])
