"""The best of the likelihood's several maxima: with no selection, and under each kind of rule.

Under a rule with beta, modes differ in beta, and in whether tau is 0. So beta is first held on
each value of a grid while theta and tau climb from a low and a high tau. The derivative in beta
then says which grid values could lie next to the best maximum, and from those all three parameters
climb. The starts for one p do not depend on any other p.

Under a rule with no beta only the effects' parameters are free. No omega exists where too many
studies would be significant. If one study is not significant, the likelihood falls to 0 at that
edge, and it is enough to start inside. If all are, the maximum can lie on the edge, and an
augmented Lagrangian holds it there.
"""

from itertools import product

import numpy as np
import scipy  # Its slower parts load on first use.
from scipy.special import ndtri

from glmm_pb.inference.evaluation import Evaluation, evaluate
from glmm_pb.inference.layout import SHAPE, TAU, THETA, P
from glmm_pb.inference.search.newton import Peaks, climb
from glmm_pb.inference.search.surface import Likelihood
from glmm_pb.problem.pose import Problem, sides_of
from glmm_pb.support.arrays import Array, Index, Mask
from glmm_pb.support.text import only_if

PRECISE = 1e-9
# Within this of the best, a maximum on a bound is preferred, since the likelihood is flat there.
_TIE = 1e-7


def best_of(surface: Likelihood, peaks: Peaks, jobs: Index) -> Peaks:
    """Return the highest peak of each job."""
    points = peaks.points
    points[points[:, TAU] < 1e-4 * surface.typical_se, TAU] = 0.0
    on_bound = np.isin(points[:, SHAPE], [surface.low[SHAPE], surface.high[SHAPE]])
    merit = peaks.values + _TIE * (1.0 * on_bound + (points[:, SHAPE] == 0) + (points[:, TAU] == 0))
    order = np.lexsort((-merit, jobs))
    return peaks[order[np.unique(jobs[order], return_index=True)[1]]]


def settled(surface: Likelihood, peak: Peaks) -> Peaks:
    """Return the top of a peak on which Newton's steps stalled, found without using derivatives.

    Steep selection among a few tiny studies gives the likelihood a kink, where no quadratic fits.
    """
    (start,) = peak.points
    selects = start[P] < 1 and surface.problem.rule.slope
    free = surface.free(False, SHAPE) if selects else surface.free(False)
    unit = surface.scale(peak.points)[0, free]
    low = surface.low[free]
    high = surface.high[free]

    def point_at(step: Array) -> Array:
        points = start[None].copy()
        points[0, free] = np.clip(start[free] + step * unit, low, high)
        surface.fold(points)
        return points

    def depth(step: Array) -> float:
        value = surface(point_at(step))[0, 0]
        return -value if np.isfinite(value) else np.inf

    inwards = np.where(start[free] > (low + high) / 2, -0.05, 0.05)
    simplex = np.vstack([np.zeros(len(free)), np.diag(inwards)])
    # Only the value has to settle, since beta may lie on a plateau.
    options = {"initial_simplex": simplex, "fatol": 10 * PRECISE, "xatol": np.inf}
    found = scipy.optimize.minimize(depth, simplex[0], method="Nelder-Mead", options=options)
    points = point_at(found.x)
    out = surface(points)
    top = Peaks(points, out[:, 0], out[:, 1:], np.array([found.success]))
    return best_of(surface, top, np.zeros(1, dtype=int))


def climb_unadjusted(surface: Likelihood, held: Array | None = None) -> tuple[Peaks, Index]:
    """Return every peak at p = 1, or those at each given value of the focus, and whose each is."""
    centres = np.tile(surface.rough, (1 if held is None else len(held), 1))
    focus = surface.focus
    if held is not None:
        centres[:, focus] = held
    away = (centres[:, focus] - surface.rough[focus]) * surface.units[focus]
    wide = np.hypot(surface.spread, away) + 0.5 * surface.typical_se
    taus = np.outer(wide, [0.0, 0.3, 1.2])
    if TAU in surface.layout.held:
        taus = taus[:, :1]
    elif surface.problem.ends.between == 0:
        # With every count at an end of its range, the likelihood may rise for ever with tau.
        taus = np.column_stack([taus, np.full(len(taus), surface.high[TAU])])
    jobs = np.repeat(np.arange(len(centres)), taus.shape[1])
    starts = centres[jobs]
    starts[:, TAU] = taus.ravel()
    if held is None:
        starts[0] = surface.rough_common
    return climb(surface, starts, jobs, surface.free(held is not None), PRECISE), jobs


def search_unadjusted(surface: Likelihood, held: Array | None = None) -> Peaks:
    """Return the best maximum at p = 1, or the best one at each given value of the focus."""
    return best_of(surface, *climb_unadjusted(surface, held))


class Search(Likelihood):
    """A likelihood that knows how to find its own maxima. Each kind of rule has a subclass."""

    def search(
        self, origins: Peaks, p: Array, *, profiling: bool = False
    ) -> tuple[Peaks, list[Peaks]]:
        """Return the best maximum at each p, and for each the other points at which climbs ended.

        `origins` holds, for each p, the maximum without selection.
        """
        best = origins[np.arange(len(p))]
        rivals = [origins[[k]] for k in range(len(p))]
        best.points[:, P] = p
        if len(rows := np.flatnonzero(p < 1)):
            best[rows], others = self.under_selection(best[rows], profiling)
            for row, peaks in zip(rows, others, strict=True):
                rivals[row] = peaks
        return best, rivals

    def search_at(self, held: Array, p: Array) -> Peaks:
        """Return the profile likelihood: the best maximum at each pair of the focus and p."""
        distinct, places = np.unique(held, return_inverse=True)
        return self.search(search_unadjusted(self, distinct)[places], p, profiling=True)[0]

    def under_selection(self, origins: Peaks, profiling: bool) -> tuple[Peaks, list[Peaks]]:
        """Do `search` for origins whose p is set, and below 1."""
        raise NotImplementedError

    def ascend(self, points: Array, profiling: bool, tolerance: float) -> Peaks:
        """Return the peak near each point. Either every p is 1 or none is."""
        free = self.free(profiling, *only_if(points[0, P] < 1, [SHAPE]))
        return climb(self, points, np.arange(len(points)), free, tolerance)

    def follow(self, points: Array, tolerance: float) -> Peaks:
        """Return the peak that continues each point's, with its focus held."""
        return self.ascend(points, True, tolerance)


_ROUGH = 2e-3
_BETA_STEP = 0.65
# Past this value, selection is nearly a step across the studies' t, and the values can be far
# apart.
_STEEP = 4.5
# A point this far below another, in log-likelihood, is no rival to it.
_FAR = 12.0


def _beta_grid(surface: Likelihood) -> Array:
    top = max(surface.high[SHAPE], -surface.low[SHAPE])
    close = min(top, _STEEP)
    betas = np.linspace(0.0, close, int(np.ceil(close / _BETA_STEP)) + 1)
    betas = np.append(
        betas, np.linspace(close, top, int(np.ceil((top - close) / (3 * _BETA_STEP))) + 1)[1:]
    )
    return surface.side * betas if surface.side else np.concatenate([-betas[:0:-1], betas])


def _starts(surface: Likelihood, origins: Array, betas: Array, profiling: bool) -> Array:
    """Return starts [job, beta, tau low or high, :], given the maxima without selection."""
    spread = surface.scale(origins)[:, THETA]
    starts = np.tile(origins[:, None, None], (1, len(betas), 2, 1))
    starts[..., SHAPE] = betas[:, None]
    starts[:, :, 0, TAU] = 0.0
    starts[:, :, 1, TAU] += 0.5 * spread[:, None]
    # Selection on a normal outcome moves its mean by up to this much.
    p = origins[:, P]
    bias = spread * np.exp(-0.5 * ndtri(p) ** 2) / np.sqrt(2 * np.pi) / p
    moves = np.outer(bias, np.tanh(betas))[..., None] * [0.5, 1.0]
    starts -= moves[..., None] * surface.shift(profiling)
    # At beta = 0 the answer is known.
    starts[:, betas == 0] = origins[:, None, None]
    return starts[:, :, :1] if TAU in surface.layout.held else starts


def _needs_tau(surface: Likelihood, origins: Peaks, profiling: bool) -> Mask:
    """Say for which origins no point with tau = 0 can be a rival, whatever its beta.

    By Jensen's inequality, selection adds at most -log p for each study to the log-likelihood.
    """
    hopeless = origins.points[:, TAU] > surface.typical_se
    if hopeless.any():
        starts = origins.points[hopeless]
        most = -len(surface.problem.studies) * np.log(starts[:, P])
        free = [k for k in surface.free(profiling) if k != TAU]
        starts[:, free] = surface.rough_common[free]
        starts[:, [TAU, P]] = 0.0, 1.0
        flat = climb(surface, starts, np.arange(len(starts)), free, _ROUGH)
        hopeless[hopeless] = flat.converged & (flat.values + most < origins.values[hopeless] - _FAR)
    return hopeless


class BetaSearch(Search):
    """The search over theta, tau and beta."""

    def under_selection(self, origins: Peaks, profiling: bool) -> tuple[Peaks, list[Peaks]]:
        """Return the best maximum for each origin, and the peak at each grid value."""
        betas = _beta_grid(self)
        starts = _starts(self, origins.points, betas, profiling)
        wasted = (starts[..., TAU] == 0) & _needs_tau(self, origins, profiling)[:, None, None]
        job, place, _ = np.nonzero(~wasted)
        groups = job * len(betas) + place
        starts = starts[~wasted]
        floors = origins.values[job] - _FAR - len(self.problem.studies) / 4
        flat = np.flatnonzero((starts[:, TAU] == 0) & (starts[:, SHAPE] != 0))
        if self.is_lopsided and not profiling and len(flat):
            # A few large studies make a narrow mode at tau = 0, which a start must reach before tau
            # is set free.
            means = self.layout.means
            starts[flat[:, None], means] = self.rough_common[means]
            starts[flat] = climb(self, starts[flat], flat, means, 10 * _ROUGH).points
        held = climb(self, starts, groups, self.free(profiling), _ROUGH, floors=floors)

        # Where the likelihood is concave in beta, its tangent at a grid value bounds it up to the
        # next.
        derivative = held.derivatives[:, SHAPE]
        beta = held.points[:, SHAPE]
        room = np.where(derivative > 0, self.high[SHAPE] - beta, beta - self.low[SHAPE])
        rise = np.abs(derivative) * np.minimum(
            room, np.abs(np.gradient(betas))[place] * np.where(np.abs(beta) < _STEEP, 1, 1.5)
        )
        upper_bound = held.values + np.minimum(rise, _FAR) + 10 * _ROUGH
        firsts = np.flatnonzero(np.diff(job, prepend=-1))
        promising = upper_bound >= np.maximum.reduceat(held.values, firsts)[job]
        free = self.free(profiling, SHAPE)
        peaks = climb(self, held.points[promising], job[promising], free, PRECISE)
        rivals = [held[job == k] + peaks[job[promising] == k] for k in range(len(origins.values))]
        return best_of(self, peaks, job[promising]), rivals


# Starts are the best points of a grid, whose steps are in units of the studies' spread.
_TAUS = np.array([0.0, 0.15, 0.5, 1.0, 2.0, 5.0, 15.0])
_SHIFTS = np.array([0.0, 0.5, 1.5, 4.0])
# The omega that stands for the edge: inside it, but too close to change the likelihood.
EDGE = 1e-7
# The settings with which a penalised point ends.
_FLOOR, _STIFFNESS = -2, -1


class _Penalised(Likelihood):
    """The likelihood less a penalty where omega is under a floor."""

    def beyond(self, points: Array) -> Evaluation:
        return evaluate(self.problem, points[:, :_FLOOR], beyond=True)

    def __call__(self, points: Array) -> Array:
        values = self.beyond(points)
        short = np.maximum(points[:, _FLOOR] - values.anchor, 0.0)
        pull = points[:, _STIFFNESS] * short
        derivatives = values.derivatives + pull[:, None] * values.anchor_derivatives
        return np.column_stack([values.value - 0.5 * pull * short, derivatives])


class EffectSearch(Search):
    """The search over the effects' parameters alone."""

    def __init__(self, problem: Problem, side: int, focus: int | None = None) -> None:
        super().__init__(problem, side, focus)
        self.sides = sides_of(problem, side)
        self.taus = _TAUS[:1] if TAU in self.layout.held else _TAUS

    def _climb(self, starts: Array, jobs: Index, free: list[int]) -> Peaks:
        # Starts on different sides must not merge.
        groups = 3 * jobs + starts[:, SHAPE].astype(np.intp)
        on_edge = np.array(
            [bool(free) and self.problem.is_certain(side).all() for side in (-1, 0, 1)]
        )
        on_edge = on_edge[starts[:, SHAPE].astype(np.intp) + 1]
        peaks = Peaks.at(starts)
        if not on_edge.all():
            peaks[~on_edge] = climb(self, starts[~on_edge], groups[~on_edge], free, PRECISE)
        if on_edge.any():
            peaks[on_edge] = self._climb_to_edge(starts[on_edge], free)
        return peaks

    def _climb_to_edge(self, starts: Array, free: list[int]) -> Peaks:
        surface = _Penalised(self.problem, 0)
        first = 30.0 * len(self.problem.studies) / starts[:, P] ** 2
        peaks = Peaks.at(np.column_stack([starts, np.full(len(starts), EDGE), first]), 2)
        rows = np.arange(len(starts))
        miss = np.full(len(starts), np.inf)
        for _ in range(25):
            # The first rounds only have to find the edge.
            tolerance = float(np.clip(np.min(miss[rows]) ** 2, PRECISE, 1e-4))
            peaks[rows] = climb(surface, peaks.points[rows], rows, free, tolerance, iterations=40)
            reached = surface.beyond(peaks.points[rows])
            floor = peaks.points[rows, _FLOOR]
            peaks.values[rows] = np.where(reached.anchor >= 0, reached.value, -np.inf)
            raised = np.maximum(floor - reached.anchor, 0.0)
            before = miss[rows]
            miss[rows] = np.abs(raised + EDGE - floor)
            # Where the miss shrinks slowly, a stiffer penalty takes over the same pull.
            growth = np.where(miss[rows] > 0.25 * before + EDGE, 30.0, 1.0)
            peaks.points[rows, _FLOOR] = EDGE + raised / growth
            peaks.points[rows, _STIFFNESS] *= growth
            # If even a very stiff one fails, no omega exists near this start.
            unsettled = (miss[rows] > 0.5 * EDGE) | (tolerance > PRECISE)
            rows = rows[unsettled & (peaks.points[rows, _STIFFNESS] < 1e5 * first[rows])]
            if not len(rows):
                break
        # The last steps gain less than the noise, so a floor that settled is the test.
        peaks.converged = miss <= 0.5 * EDGE
        peaks.points = peaks.points[:, :_FLOOR]
        return peaks

    def _grid(self, origins: Array, profiling: bool) -> Array:
        """Return points [side, level, tau, job, :]. Jobs that share the effects are together."""
        shift = self.shift(profiling)
        gap = self.problem.null - self.mean_effect(origins)
        moves = np.zeros((1, len(origins)))
        if shift.any():
            unit = np.sign(gap) * self.scale(origins)[:, THETA]
            # Towards the null and past it, where fewer studies are significant.
            past = gap + np.outer(_SHIFTS, unit)
            moves = np.vstack([moves, 0.3 * gap, 0.6 * gap, past, 2 * gap, -unit])
        grid = np.tile(origins, (len(self.sides), len(moves), len(self.taus), 1, 1))
        grid += moves[:, None, :, None] * shift
        means = self.layout.means
        grid[..., means] = np.clip(grid[..., means], self.low[means], self.high[means])
        away = (origins - self.rough)[:, self.focus] * self.units[self.focus] * profiling
        reach = np.hypot(np.hypot(self.spread, self.typical_se), away)
        grid[..., TAU] = np.minimum(np.outer(self.taus, reach), self.high[TAU])
        grid[..., SHAPE] = np.reshape(self.sides, (-1, 1, 1, 1))
        return grid

    def under_selection(self, origins: Peaks, profiling: bool) -> tuple[Peaks, list[Peaks]]:
        """Return the best maximum for each origin, and every peak that was found."""
        count, width = origins.points.shape
        grid = self._grid(origins.points, profiling).reshape(len(self.sides), -1, count, width)
        found = evaluate(self.problem, grid.reshape(-1, width), beyond=True)
        # Points with no omega rank last, and among them those nearest to the edge come first.
        values = np.where(found.anchor > 0, found.value, 1e12 * (found.anchor - 1))
        values = np.nan_to_num(values, nan=-1e300).reshape(grid.shape[:-1])
        # Modes differ in whether tau is small, and in the side of the null: start in each quarter.
        small = np.arange(grid.shape[1]) % len(self.taus) < 2
        quarter = 2 * (self.mean_effect(grid) > self.problem.null) + small[:, None]
        starts = []
        jobs = []
        for side, job in product(range(len(self.sides)), range(count)):
            order = np.argsort(-values[side, :, job], kind="stable")
            best = order[np.unique(quarter[side, order, job], return_index=True)[1]]
            best = best[values[side, best, job] >= values[side, order[0], job] - 40]
            starts.append(grid[side, best, job])
            jobs += [job] * len(best)
        owner = np.array(jobs)
        peaks = self._climb(np.vstack(starts), owner, self.free(profiling))
        return best_of(self, peaks, owner), [peaks[owner == k] for k in range(count)]

    def ascend(self, points: Array, profiling: bool, tolerance: float) -> Peaks:
        """Return the peak near each point, inside the edge."""
        if points[0, P] == 1:
            return super().ascend(points, profiling, tolerance)
        return self._climb(points, np.arange(len(points)), self.free(profiling))

    def follow(self, points: Array, tolerance: float) -> Peaks:
        """Return the best peak at each focus. A point's own tau may lie past the edge there."""
        if points[0, P] == 1:
            return super().follow(points, tolerance)
        return self.under_selection(Peaks.at(points), True)[0]
