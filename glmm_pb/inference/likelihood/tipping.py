"""The largest p at which an interval includes the null, or another value."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from glmm_pb.inference.likelihood.estimates import summarise
from glmm_pb.inference.likelihood.maxima import Maximiser, Maximum
from glmm_pb.inference.likelihood.profile import deviance_at
from glmm_pb.inference.likelihood.surface import THETA
from glmm_pb.problem.flags import DISTRUSTED
from glmm_pb.problem.levels import quantile, stretch
from glmm_pb.problem.records import Estimate, Tipping
from glmm_pb.support.progress import progress

# An interval need not move steadily with p, so scan from the top before solving.
_SCAN = (*(k / 20 for k in range(20, 0, -1)), 0.02, 0.01)
_BLOCK = 4


class _Margins:
    """By how many standard errors the interval clears the target at each p."""

    def __init__(self, fits: Sequence[Estimate], interval: str, target: float) -> None:
        self.maximiser = Maximiser(fits[0].problem, fits[0].direction)
        self.interval = interval
        self.level = fits[0].level
        self.target = target
        self.margin: dict[float, float] = {}
        self.flags: dict[float, set[str]] = {}
        # Shares at which no omega exists.
        self.impossible = {fit.p for fit in fits if "no_omega" in fit.flags}
        if interval == "laplace":
            self._add_laplace(fits)

    def _add_laplace(self, fits: Sequence[Estimate]) -> None:
        for fit in fits:
            # Below p = 1, a fit with no interval is judged by its estimate, and its flag says so.
            se = 1e-9 if np.isnan(fit.se_theta) and fit.p < 1 else fit.se_theta
            self.margin[fit.p] = (fit.theta - self.target) / se
            self.flags[fit.p] = set(fit.flags) & {*DISTRUSTED, "not_converged"}

    def _add_profile(self, maxima: Sequence[Maximum]) -> None:
        problem = self.maximiser.problem
        deviances = deviance_at(self.maximiser.surface, maxima, self.target)
        for maximum, deviance in zip(maxima, deviances, strict=True):
            # A good enough second mode beyond the null also stretches the interval over it.
            sign = np.sign(maximum.point[THETA] - self.target)
            rivals = maximum.rivals
            beyond = rivals.values[sign * (rivals.points[:, THETA] - self.target) < 0]
            least = np.min([deviance, *(2 * (maximum.loglik - beyond))])
            # Where no omega exists at the target, the deviance is infinite.
            least = np.clip(least / stretch(problem, maximum.p), 0.0, 1e6)
            self.margin[maximum.p] = float(sign * np.sqrt(least))
            self.flags[maximum.p] = set() if maximum.converged else {"not_converged"}

    def add(self, grid: Sequence[float]) -> None:
        if grid := [p for p in grid if p not in self.margin]:
            maxima = self.maximiser.at(grid)
            if self.maximiser.problem.rule.slope is None:
                self.impossible |= {m.p for m in maxima if m.p < 1 and np.isnan(m.loglik)}
            if self.interval == "profile":
                self._add_profile(maxima)
            else:
                self._add_laplace(summarise(self.maximiser, maxima, profile=False))

    def __call__(self, p: float) -> float:
        self.add([p])
        # Signed by the unadjusted finding, so that a jump across the null counts as a fall.
        margin = self.margin[p] * np.sign(self.margin[1.0]) - quantile(self.level)
        return -1.0 if np.isnan(margin) else float(margin)

    def doubts(self, down_to: float) -> tuple[str, ...]:
        return tuple(sorted({f for p, flags in self.flags.items() if p >= down_to for f in flags}))


def p_value_of(fit: Estimate) -> float:
    """Return the likelihood-ratio test of the null, just as the profile interval makes it."""
    if not fit.problem.has_null:
        return np.nan
    with progress("Testing the null"):
        margins = _Margins([fit], "profile", fit.null)
        margins.add([fit.p])
    return float(2 * ndtr(-abs(margins.margin[fit.p])))


def solve_tipping_point(fits: Sequence[Estimate], interval: str, target: float) -> Tipping:
    """Return the largest p at which the interval of these fits' curve includes the target."""
    scan = sorted({*_SCAN, *(fit.p for fit in fits)}, reverse=True)
    result = partial(Tipping, interval=interval, level=fits[0].level, lowest_p=scan[-1])
    with progress("Solving for the tipping point"):
        margins = _Margins(fits, interval, target)
        if margins(1.0) <= 0:
            status = "no_interval" if np.isnan(margins.margin[1.0]) else "never_significant"
            return result(status=status, flags=margins.doubts(1.0))
        for k in range(1, len(scan)):
            if scan[k] not in margins.margin:
                margins.add(scan[k : k + _BLOCK])
            if scan[k] in margins.impossible:
                return result(
                    status="none", lowest_p=scan[k - 1], flags=margins.doubts(scan[k - 1])
                )
            if margins(scan[k]) <= 0:
                brentq(margins, scan[k], scan[k - 1], xtol=1e-5)
                # At a jump between modes the root itself could lie on the significant side.
                p = max(
                    p
                    for p in list(margins.margin)
                    if margins(p) <= 1e-4 and p not in margins.impossible
                )
                unpublished = fits[0].problem.unpublished(p)
                return result(status="found", p=p, unpublished=unpublished, flags=margins.doubts(p))
    return result(status="none", flags=margins.doubts(0.0))
