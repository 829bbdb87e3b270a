"""The integral over a study's true effect: where its mass lies, and the step that resolves it.

With eta = theta + tau * z, every integral uses the trapezoid rule, whose error falls exponentially
for a smooth integrand once the step resolves it. Unlike Gauss-Hermite nodes, the step can follow a
study's precision.

A risk ratio under the hypergeometric distribution puts an arm's risk at 1 for some finite eta, if
the trial has more events than that arm has subjects. Past that edge the count is certain, so an
integrand has a kink there, which the trapezoid rule cannot cross. Its nodes are therefore squeezed
towards the edge, and the normal distribution's mass beyond is added to the certain count. Every
other model has no edge.
"""

import math

from glmm_pb.kernels import normal
from glmm_pb.kernels.counts.cells import Block, expected, is_linked, speed, variance, variance_at
from glmm_pb.kernels.jit import jit

# The lower and upper edge, in z.
Span = tuple[float, float]

# The length over which nodes are squeezed, in steps. The rule's error is then about 1e-10.
SQUEEZE = 1.2


@jit
def span_of(cells: Block, theta: float, tau: float) -> Span:
    """Return the edges in z, where eta = theta + tau * z."""
    n1, n0, events = cells.treated, cells.control, cells.events
    low = (math.log((events - n0) / n1) - theta) / tau if events > n0 else -math.inf
    high = (math.log(n0 / (events - n1)) - theta) / tau if events > n1 else math.inf
    return low, high


@jit
def smoothed(cells: Block, tau: float) -> float:
    """Return tau, but never so small that an edge makes a corner in the likelihood."""
    n1, n0, events = cells.treated, cells.control, cells.events
    # This spreads the count's mean by under a three-hundredth of one event.
    return math.hypot(tau, 0.012 / (events + 4.0)) if events > min(n1, n0) else tau


@jit
def _softplus(x: float) -> tuple[float, float]:
    """Return log(1 + exp(x)), less x where that is positive, and its derivative."""
    small = math.exp(-abs(x))
    return math.log1p(small), (1.0 if x > 0.0 else small) / (1.0 + small)


@jit
def place(span: Span, step: float, s: float) -> tuple[float, float]:
    """Return the z of the evenly spaced node s, and the derivative of that map."""
    low, high = span
    length = SQUEEZE * step
    if s - low > 40.0 * length and high - s > 40.0 * length:
        return s, 1.0
    lifted, rise = _softplus((s - low) / length)
    lowered, fall = _softplus((high - s) / length)
    derivative = rise * fall * -math.expm1((low - high) / length)
    return min(max(s, low), high) + length * (lifted - lowered), derivative


@jit
def precision(cells: Block, eta: float) -> float:
    """Return how sharply the distribution of a count with a risk ratio's link changes with eta."""
    u, v = expected(cells, eta)
    pace = speed(cells, u, v)
    # At an edge the count's variance is 0, and the distribution changes on the scale of a single
    # event.
    return pace * pace / max(variance(cells, u, v), min(pace, 1.5), 1e-300)


@jit
def skew_of(cells: Block) -> float:
    """Return what to add to a precision, since a link makes the odds ratio grow faster."""
    n1, n0, events = cells.treated, cells.control, cells.events
    return 18.0 * min(events / min(n1, n0), 1.0) ** 2 if is_linked(cells) else 0.0


@jit
def find_linked_mode(cells: Block, x: float, theta: float, tau: float) -> tuple[float, float]:
    """Return a z near the peak of a linked integrand inside its span, and its precision there."""
    width, rise, fall = cells.width, cells.rise, cells.fall
    n1, n0, events = cells.treated, cells.control, cells.events
    low, high = span_of(cells, theta, tau)
    # The squeeze acts on the integrand as a fraction of a count would.
    margin = min(0.7, 0.35 * width)
    x = min(max(x, margin * (events > n0)), width - margin * (events > n1))
    inside = min(1.0, 0.25 * (high - low))
    z = min(max(0.0, low + inside), high - inside)
    previous = math.inf
    w = 0.0
    for _ in range(400):
        u, v = expected(cells, theta + tau * z)
        pace = speed(cells, u, v)
        below = max(x / u, 1.0) if events > n0 else 1.0
        above = max((width - x) / v, 1.0) if events > n1 else 1.0
        w = pace * pace * (below / u + 1.0 / (u + rise) + above / v + 1.0 / (v + fall))
        derivative = tau * pace / variance(cells, u, v) * (x - u) - z
        curvature = 1.0 + tau * tau * w
        step = derivative / curvature
        if abs(step) * math.sqrt(curvature) < 0.05:
            return z + step, w
        if derivative > 0.0:
            low = z
        else:
            high = z
        if not low < z + step < high or (high - low < math.inf and abs(step) > 0.5 * previous):
            step = 0.5 * (low + high) - z
        step = min(max(step, -5.0 / tau), 5.0 / tau)
        z += step
        previous = abs(step)
    return z, w


@jit
def beyond(edge: float, sign: float) -> tuple[float, tuple[float, float, float, float]]:
    """Return the log of the normal mass below (-1) or above (1) an edge, and its moments."""
    a = -sign * edge
    log_mass, mills = normal.log_cdf(a)
    odd = sign * mills
    return log_mass, (odd, 1.0 - a * mills, (a * a + 2.0) * odd, 3.0 - (a * a + 3.0) * a * mills)


# The normal distribution has 6e-14 of its mass beyond this many standard deviations.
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
    if 4.0 < x < cells.width - 4.0 and tau * tau * variance_at(cells, x) > 4.0:
        # The count outweighs the normal distribution, so its own effect is the better guess.
        odds = x if cells.width == math.inf else x / (cells.width - x)
        if cells.rise < math.inf:
            odds *= (x + cells.rise) / (cells.width - x + cells.fall)
        z = (math.log(odds) - cells.offset - theta) / tau
    low = -math.inf
    high = math.inf
    w = 0.0
    previous = math.inf
    for _ in range(400):
        u, v = expected(cells, theta + tau * z)
        w = variance(cells, u, v)
        derivative = tau * (x - u) - z
        curvature = 1.0 + tau * tau * w
        step = derivative / curvature
        if abs(step) < 0.1 * step_size(tau, w, 0.0):
            return z + step, w
        if derivative > 0.0:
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
    if cells.width <= 24.0:
        return 0.0, cells.width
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
    return max(first - first % 1.0, 0.0), min(last - last % 1.0 + 1.0, cells.width)
