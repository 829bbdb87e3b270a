"""How many digits an effect deserves, on its own scale and on the natural one."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from glmm_pb.problem.families import empirical
from glmm_pb.problem.levels import Limits
from glmm_pb.show.blocks import number, pair, significant
from glmm_pb.studies.studies import Studies, scale_of
from glmm_pb.support.text import only_if

if TYPE_CHECKING:
    from glmm_pb.analyses.fit import Fit

# A proportion under each bound is counted per so many.
_RARE = ((1e-5, 1e6, " per million"), (1e-3, 1e5, " per 100,000"), (1e-2, 1e3, " per 1,000"))


def unit_of(studies: Studies) -> tuple[float, str]:
    """Return the factor on the natural scale that suits a rare proportion, and its name."""
    if not scale_of(studies).is_share:
        return 1.0, ""
    pooled = (studies["y"].sum() + 0.5) / (studies["n"].sum() + 1)
    return next(((factor, name) for bound, factor, name in _RARE if pooled < bound), (1.0, ""))


class Scale:
    """Formats values of theta finely enough to show the narrowest of some intervals."""

    def __init__(self, studies: Studies, widths: Iterable[float]) -> None:
        self.kind = scale_of(studies)
        self.has_natural = not self.kind.is_plain
        self.factor, self.unit = unit_of(studies)
        # The heading of a column of `spoken` values.
        self.name = self.kind.natural + self.unit
        usable = [width for width in widths if 0 < width < math.inf]
        narrowest = min(usable, default=float(np.median(empirical(studies)[1])))
        self.digits = max(2, 1 - math.floor(math.log10(narrowest)))

    def plain(self, value: float) -> str:
        """Format a value on theta's own scale."""
        return number(value, self.digits)

    def natural(self, value: float) -> str:
        """Format a value of theta as a ratio, proportion or rate."""
        if not self.has_natural:
            return self.plain(value)
        shown = float(self.kind.to_natural(value))
        figures = self.digits + 1
        if self.kind.is_share and 0.99 < shown < 1:
            figures = min(12, 1 - math.floor(math.log10(1 - shown)))
        return significant(shown, figures)

    def spoken(self, value: float) -> str:
        """Format a value of theta as a reviewer would write it."""
        shown = float(self.kind.to_natural(value))
        if math.isinf(shown):
            return "infinity" if shown > 0 else "minus infinity"
        if self.unit:
            count = shown * self.factor
            return f"{count:,.0f}" if count >= 1000 else significant(count, self.digits + 1)
        if self.kind.is_ratio and (shown > 1e4 or 0 < shown < 1e-4):
            return "over 10,000" if shown > 1 else "under 0.0001"
        if not (self.kind.is_ratio and 0 < shown < 100):
            return self.natural(value)
        digits = max(self.digits - (shown >= 10), 1 - math.floor(math.log10(shown)))
        # A limit just short of 1 must not read as 1.
        while digits < 4 and round(shown, digits) == 1 and abs(value) > 5e-5:
            digits += 1
        return number(shown, digits)

    def between(self, lower: float, upper: float) -> str:
        """Format an interval as a reviewer would write it."""
        return "none" if math.isnan(lower) else f"{self.spoken(lower)} to {self.spoken(upper)}"

    def with_limits(self, theta: float, lower: float, upper: float, label: str = "") -> str:
        """Format an estimate and its interval. With a label it is prose, and so has its unit."""
        estimate = self.spoken(theta) + self.unit * bool(label)
        return estimate + only_if(not math.isnan(lower), f" ({label}{self.between(lower, upper)})")

    def of_fit(self, fit: Fit, label: str = "", wider: Limits | None = None) -> str:
        """Do `with_limits` for a fit, whose estimate may be on an edge that is also its limit."""
        theta, lower, upper = fit.leading if wider is None else (fit.theta, *wider)
        if "omega_at_zero" not in fit.flags or math.isnan(lower):
            return self.with_limits(theta, lower, upper, label)
        low, middle, high = map(self.spoken, (lower, theta, upper))
        reach = f"up to {high}" if low == middle else f"down to {low}"
        limits = reach if middle in (low, high) else f"{low} to {high}"
        return f"{middle}{self.unit * bool(label)}, on the edge ({label}{limits})"

    def interval(self, lower: float, upper: float, *, natural: bool = False) -> str:
        """Format an interval."""
        return pair(*map(self.natural if natural else self.plain, (lower, upper)))

    def both(self, theta: float, lower: float, upper: float, *, natural: bool = False) -> str:
        """Format an estimate, followed by its interval if it has one."""
        estimate = self.natural(theta) if natural else self.plain(theta)
        if math.isnan(lower):
            return estimate
        return f"{estimate} {self.interval(lower, upper, natural=natural)}"


def percent(level: float) -> str:
    """Format a level such as 0.95."""
    return f"{100 * level:g}%"


def missing_count(count: float) -> str:
    """Format a number of missing studies, whole unless it is under one."""
    return f"{count:,.{int(0 < count < 0.95)}f}"


def share(p: float) -> str:
    """Format a share published, which reads as 100% or 0% only if it is."""
    return (
        f"{100 * p:.0f}%"
        if 0.0095 < p < 0.995 or p == 1
        else f"{100 * p:.{2 if p < 0.5 else -math.floor(math.log10(1 - p))}g}%"
    )


def scale_for(fits: Sequence[Fit]) -> Scale:
    """Return the formats for the intervals that these fits show first."""
    return Scale(
        fits[0].problem.studies,
        [upper - lower for _, lower, upper in (fit.leading for fit in fits)],
    )
