"""How many digits an effect deserves, on its own scale and on the natural one."""

import math
from collections.abc import Iterable

import numpy as np

from glmm_pb.data.kinds import KINDS
from glmm_pb.data.studies import Studies
from glmm_pb.problem.families import empirical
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
        shown, figures = float(self.kind.to_natural(value)), self.digits + 1
        if self.kind.natural == "proportion" and 0.99 < shown < 1:
            figures = min(12, 1 - math.floor(math.log10(1 - shown)))
        return significant(shown, figures)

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
