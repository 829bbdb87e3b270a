"""The largest p at which an interval includes the null, or another value."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy  # Its slower parts load on first use.
from scipy.special import ndtr

from glmm_pb.inference.layout import THETA
from glmm_pb.inference.likelihood.estimates import Fields, with_laplace
from glmm_pb.inference.likelihood.profile import deviance_at
from glmm_pb.inference.search.maxima import Maximiser, Maximum, search_of
from glmm_pb.inference.search.newton import Peaks
from glmm_pb.problem.flags import DISTRUSTED
from glmm_pb.problem.levels import quantile, stretch

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit

# An interval need not move steadily with p, so scan from the top before solving.
_SCAN = (*(k / 20 for k in range(20, 0, -1)), 0.02, 0.01)
_BLOCK = 4


@dataclass(frozen=True, kw_only=True)
class TippingPoint:
    """The largest p at which an interval includes the null. `str` gives it in words.

    Attributes
    ----------
    status : str
        "found"; "none", if the interval excludes the null down to `lowest_p`; "never_significant",
        if it includes the null at p = 1; or "no_interval", if there is none at p = 1. A
        verdict on a proportion or a rate with no null and no threshold has "no_threshold".
    p, unpublished : float or None
        The tipping point and the studies that it implies are missing. None unless found.
    interval : str
        "laplace" or "profile".
    level : float
        The interval's confidence level.
    lowest_p : float
        How far down the search goes.
    flags : tuple of str
        Flags that put the finding in doubt, from the fits between p = 1 and the tipping point.
    """

    status: str
    p: float | None = None
    unpublished: float | None = None
    interval: str
    level: float
    lowest_p: float
    flags: tuple[str, ...] = ()
    _words: str = field(default="", repr=False, compare=False)

    def __str__(self) -> str:
        return self._words or repr(self)

    @property
    def in_whole_studies(self) -> tuple[int, float] | None:
        """The fewest missing studies that reach it, and the share published, if it was found."""
        if self.p is None or self.unpublished is None:
            return None
        published = round(self.unpublished * self.p / (1 - self.p))
        # The point is solved to less than this.
        count = max(1, math.ceil(self.unpublished - 1e-3))
        return count, published / (published + count)

    @property
    def cells(self) -> dict[str, Any]:
        """Its columns in a table of verdicts."""
        return {
            "tipping_p": self.p or np.nan,
            "tipping_unpublished": self.unpublished or np.nan,
            "status": self.status,
        }


class Margins:
    """By how many standard errors the interval of the focus clears the target at each p."""

    def __init__(
        self, fits: Sequence[Fit], interval: str, target: float, focus: int = THETA
    ) -> None:
        self.problem = fits[0].problem
        self.maximiser = Maximiser(self.problem, fits[0].direction)
        self.surface = search_of(self.problem, self.maximiser.surface.side, focus)
        self.interval = interval
        self.target = target
        # The side of the target on which an interval must lie, or 0 for that of the estimate.
        self.side = 0.0
        self.maxima: dict[float, Maximum] = {fit.p: fit.maximum for fit in fits}
        self.asked = list(self.maxima)
        self.margin: dict[float, float] = {}
        self.flags: dict[float, set[str]] = {}
        if interval == "laplace":
            self._add_laplace(map(vars, fits))

    def _add_laplace(self, fits: Iterable[Fields]) -> None:
        for fit in fits:
            p = fit["p"]
            se = fit.get("se_theta", np.nan)
            # Below p = 1, a fit with no interval is judged by its estimate, and its flag says so.
            se = 1e-9 if np.isnan(se) and p < 1 else se
            self.margin[p] = (fit["theta"] - self.target) / se
            self.flags[p] = set(fit["flags"]) & {*DISTRUSTED, "not_converged"}

    def _least_beyond(self, maximum: Maximum, sign: float, deviance: float) -> float:
        """Return the least deviance at the target or past it, where a second mode may lie."""

        def beyond(peaks: Peaks) -> Peaks:
            return peaks[sign * (peaks.points[:, self.surface.focus] - self.target) < 0]

        rivals = beyond(maximum.rivals)
        if not 2 * (maximum.loglik - np.max(rivals.values, initial=-np.inf)) < deviance:
            return deviance
        # The best of them may be just the interval's limit, on that mode's far side.
        start = rivals.points[[np.argmax(rivals.values)]]
        rivals += beyond(self.surface.ascend(start, False, 1e-6))
        return float(2 * (maximum.loglik - rivals.values.max()))

    def _add_profile(self, maxima: Sequence[Maximum]) -> None:
        focus = self.surface.focus
        deviances = deviance_at(self.surface, maxima, self.target)
        for maximum, deviance in zip(maxima, deviances, strict=True):
            sign = np.sign(maximum.point[focus] - self.target)
            least = self._least_beyond(maximum, sign, deviance)
            # Where no omega exists at the target, the deviance is infinite.
            least = np.clip(least / stretch(self.problem, maximum.p), 0.0, 1e6)
            self.margin[maximum.p] = float(sign * np.sqrt(least))
            self.flags[maximum.p] = set() if maximum.converged else {"not_converged"}

    def add(self, grid: Sequence[float]) -> None:
        """Work out the margin at each p that lacks one."""
        grid = [p for p in grid if p not in self.margin]
        if new := [p for p in grid if p not in self.maxima]:
            self.maxima |= dict(zip(new, self.maximiser.at(new), strict=True))
        maxima = [self.maxima[p] for p in grid]
        if maxima and self.interval == "profile":
            self._add_profile(maxima)
        elif maxima:
            self._add_laplace(with_laplace(self.maximiser, maxima))

    def is_impossible(self, p: float) -> bool:
        """Say whether no omega exists at a p that has been added."""
        return p < 1 and not self.problem.rule.slope and bool(np.isnan(self.maxima[p].loglik))

    def __call__(self, p: float) -> float:
        """Return the margin less the level's own, which is at most 0 if the target is included."""
        self.add([p])
        # Signed by the unadjusted finding, so that a jump across the null counts as a fall.
        side = self.side or np.sign(self.margin[1.0])
        margin = self.margin[p] * side - quantile(self.problem.options.level)
        return -1.0 if np.isnan(margin) else float(margin)

    def p_value(self, p: float) -> float:
        """Return the likelihood-ratio test of the target, just as the profile interval makes it."""
        self.add([p])
        return float(2 * ndtr(-abs(self.margin[p])))

    def _doubts(self, down_to: float) -> tuple[str, ...]:
        return tuple(sorted({f for p, flags in self.flags.items() if p >= down_to for f in flags}))

    def tipping_point(self) -> TippingPoint:
        """Return the largest p at which the interval includes the target."""
        scan = [1.0] if self.problem.exempt.all() else sorted({*_SCAN, *self.asked}, reverse=True)
        level = self.problem.options.level
        result = partial(TippingPoint, interval=self.interval, level=level, lowest_p=scan[-1])
        if self(1.0) <= 0:
            status = "no_interval" if np.isnan(self.margin[1.0]) else "never_significant"
            return result(status=status, flags=self._doubts(1.0))
        for k in range(1, len(scan)):
            if scan[k] not in self.margin:
                self.add(scan[k : k + _BLOCK])
            if self.is_impossible(scan[k]):
                return result(status="none", lowest_p=scan[k - 1], flags=self._doubts(scan[k - 1]))
            if self(scan[k]) <= 0:
                scipy.optimize.brentq(self, scan[k], scan[k - 1], xtol=1e-5)
                # At a jump between modes the root itself could lie on the significant side.
                p = max(
                    p for p in list(self.margin) if self(p) <= 1e-4 and not self.is_impossible(p)
                )
                unpublished = self.problem.unpublished(p)
                return result(status="found", p=p, unpublished=unpublished, flags=self._doubts(p))
        return result(status="none", flags=self._doubts(0.0))
