"""The posterior along lines of theta, each at one tau and one shape of the selection rule.

Along a line the log-density is nearly a parabola, and its slope is known. So a cubic through a few
nodes gives it everywhere. Nodes lie on a lattice that depends on tau alone, so that lines with one
tau share their tables of outcomes.
"""

from collections.abc import Callable

import numpy as np

from glmm_pb.support.arrays import Array, Index

# A point this far below the highest, in log-mass, carries none.
NEGLIGIBLE_MASS = 10.0
_PARTS = 8
_AT = (np.arange(_PARTS) + 0.5) / _PARTS
_HERMITE = np.array(
    [
        (1 + 2 * _AT) * (1 - _AT) ** 2,
        _AT**2 * (3 - 2 * _AT),
        _AT * (1 - _AT) ** 2,
        _AT**2 * (_AT - 1),
    ]
)
_MAX_ROUNDS = 40


class Lines:
    """Nodes (line, theta, log-density, slope), sorted by line and then by theta."""

    def __init__(self, evaluate: Callable[[Array], Array]) -> None:
        # It takes rows (theta, tau, shape), and returns rows that begin (log-density, slope).
        self.evaluate = evaluate
        # Each line's tau, shape, step in theta, and log of the Jacobian of its place on the grid.
        self.lines = np.empty((0, 4))
        self.line = np.empty(0, dtype=np.intp)
        self.nodes = np.empty((0, 3))
        self.settled = True

    def _add(self, line: Index, theta: Array) -> None:
        order = np.lexsort((theta, self.lines[line, 0]))
        line = line[order]
        theta = theta[order]
        out = self.evaluate(np.column_stack([theta, self.lines[line, :2]]))[:, :2]
        out[~np.isfinite(out).all(axis=1)] = -np.inf, 0.0
        out[:, 0] += self.lines[line, 3]
        line = np.append(self.line, line)
        nodes = np.vstack([self.nodes, np.column_stack([theta, out])])
        order = np.lexsort((nodes[:, 0], line))
        self.line = line[order]
        self.nodes = nodes[order]
        self._intervals = self._interpolate()

    def _interpolate(self) -> tuple[Index, Array, Array]:
        """Return each interval's first node, its width, and the log-density at points across it."""
        left = np.flatnonzero(self.line[1:] == self.line[:-1])
        start, low, rise = self.nodes[left].T
        end, high, fall = self.nodes[left + 1].T
        width = end - start
        walled = np.isinf(low) | np.isinf(high)
        with np.errstate(invalid="ignore"):
            curve = np.column_stack([low, high, rise * width, fall * width]) @ _HERMITE
        # A cubic can overshoot wildly beside a cliff. It is halved there until that is of no
        # weight.
        curve = np.minimum(curve, np.maximum(low, high)[:, None] + 6.0)
        # Past a wall no omega exists. Follow the tangent to it, and take half the interval as lost.
        tangent = np.outer(rise * width, _AT) - np.outer(fall * width, 1 - _AT)
        curve[walled] = (np.maximum(low, high)[:, None] + np.minimum(tangent, 60) - np.log(2))[
            walled
        ]
        return left, width, curve

    def _wanted(self) -> tuple[Index, Array]:
        """Return the nodes to add: past an end that has mass, and inside a doubtful interval."""
        left, width, curve = self._intervals
        theta, value, slope = self.nodes.T
        top = np.max(value, initial=-1e300)
        step = self.lines[self.line, 2]
        mass = width * np.exp(curve - top).mean(axis=1)
        with np.errstate(invalid="ignore"):
            # The cubic term, which is 0 for a parabola, and a peak too narrow for its interval.
            bend = np.abs(
                (slope[left] + slope[left + 1]) * width - 2 * (value[left + 1] - value[left])
            )
            sag = (slope[left] - slope[left + 1]) * width / 8
        doubt = np.where(np.isfinite(bend), np.minimum(bend, 30) + 30 * (sag > 5), 300.0)
        # Errors add up, so each interval's allowance shrinks as their number grows.
        allowance = mass.sum() * min(1e-3, 0.1 / len(mass))
        halve = (mass * doubt > allowance) & (width > 1e-4 * step[left])
        lines = [self.line[left][halve]]
        thetas = [(theta[left] + 0.5 * width)[halve]]
        first = np.flatnonzero(np.diff(self.line, prepend=-1))
        last = np.append(first[1:], len(theta)) - 1
        # A line on which no omega has been found yet reaches out further, a few times.
        blind = (np.maximum.reduceat(value, first) == -np.inf) & (last - first < 12)
        for sign, ends in ((-1, first), (1, last)):
            # An end that still rises may lead to a peak, unless it is very far below the top.
            rising = sign * slope[ends] * step[ends]
            open_ = value[ends] + np.clip(4 * rising, -2, 60) > top - NEGLIGIBLE_MASS + 2
            open_ |= blind
            strides = np.maximum(
                1, np.round((theta[last] - theta[first]) / step[ends] / np.where(blind, 2, 4))
            )
            lines.append(self.line[ends][open_])
            thetas.append((theta[ends] + sign * strides * step[ends])[open_])
        return np.concatenate(lines), np.concatenate(thetas)

    def add(self, lines: Array, spans: Array) -> None:
        """Add and resolve lines, each with a guess at the range of theta that has mass."""
        low = np.floor(spans[:, 0] / lines[:, 2])
        high = np.ceil(spans[:, 1] / lines[:, 2])
        strides = np.maximum(1, np.ceil((high - low) / 8))
        counts = np.maximum(np.ceil((high - low) / strides), 1).astype(np.intp) + 1
        owner = np.repeat(np.arange(len(lines)), counts)
        place = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
        line = owner + len(self.lines)
        theta = (low[owner] + place * strides[owner]) * lines[owner, 2]
        self.lines = np.vstack([self.lines, lines])
        for _ in range(_MAX_ROUNDS):
            self._add(line, theta)
            line, theta = self._wanted()
            if not len(line):
                return
        self.settled = False

    def cells(self) -> tuple[Index, Array, Array, Array]:
        """Return short cells that cover the lines: their line, start, width and relative mass."""
        left, width, curve = self._intervals
        start = self.nodes[left, 0, None] + width[:, None] * np.arange(_PARTS) / _PARTS
        mass = np.exp(curve - max(curve.max(), -1e300)) * width[:, None]
        return (
            self.line[left].repeat(_PARTS),
            start.ravel(),
            width.repeat(_PARTS) / _PARTS,
            mass.ravel(),
        )
