"""How many digits an effect deserves, on its own scale and on the natural one."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from glmm_pb.data.kinds import KINDS
from glmm_pb.data.studies import Studies
from glmm_pb.problem.families import empirical
from glmm_pb.problem.records import Estimate, leading
from glmm_pb.show.blocks import number, pair, significant


class Scale:
    """Formats values of theta finely enough to show the narrowest of some intervals."""

    def __init__(self, studies: Studies, widths: Iterable[float]) -> None:
        self.kind = KINDS[studies.kind]
        self.has_natural = studies.kind != "estimate"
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
        if self.kind.natural == "proportion" and 0.99 < shown < 1:
            figures = min(12, 1 - math.floor(math.log10(1 - shown)))
        return significant(shown, figures)

    def spoken(self, value: float) -> str:
        """Format a value of theta as a reviewer would write it."""
        shown = float(self.kind.to_natural(value))
        if math.isinf(shown):
            return "infinity" if shown > 0 else "minus infinity"
        if self.kind.natural.endswith("ratio") and (shown > 1e4 or 0 < shown < 1e-4):
            return "over 10,000" if shown > 1 else "under 0.0001"
        if not (self.kind.natural.endswith("ratio") and 0 < shown < 100):
            return self.natural(value)
        digits = max(self.digits - (shown >= 10), 1 - math.floor(math.log10(shown)))
        # A limit just short of 1 must not read as 1.
        while digits < 4 and round(shown, digits) == 1 and abs(value) > 5e-5:
            digits += 1
        return number(shown, digits)

    def with_limits(self, theta: float, lower: float, upper: float, label: str = "") -> str:
        """Format an estimate and its interval as a reviewer would write them."""
        limits = f"{label}{self.spoken(lower)} to {self.spoken(upper)}"
        return self.spoken(theta) + f" ({limits})" * (not math.isnan(lower))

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


def share(p: float) -> str:
    """Format a share published, which reads as 100% or 0% only if it is."""
    return (
        f"{100 * p:.0f}%"
        if 0.0095 < p < 0.995 or p == 1
        else f"{100 * p:.{2 if p < 0.5 else -math.floor(math.log10(1 - p))}g}%"
    )


def scale_for(fits: Sequence[Estimate]) -> Scale:
    """Return the formats for the intervals that these fits show first."""
    return Scale(fits[0].problem.studies, [upper - lower for _, lower, upper in map(leading, fits)])
