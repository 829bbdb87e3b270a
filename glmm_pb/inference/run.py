"""A problem's fits along its grid, and all that is worked out from them when first asked for."""

from collections.abc import Sequence

import pandas as pd

from glmm_pb.inference.estimate import estimate
from glmm_pb.inference.likelihood.tipping import solve_tipping_point
from glmm_pb.inference.reported import absolute_effects
from glmm_pb.inference.verdict import judge, with_profile
from glmm_pb.problem.pose import Problem
from glmm_pb.problem.records import Estimate, Finding, Sweep, Tipping

INTERVALS = ("laplace", "profile")


class Run:
    """The state behind a `Curve`. The commands and the report work on it directly."""

    def __init__(self, fits: Sequence[Estimate]) -> None:
        self.fits = tuple(fits)
        self.problem = self.fits[0].problem
        self._tipping: dict[str, Tipping] = {}
        self._findings: dict[float | None, Finding] = {}

    @classmethod
    def of(cls, problem: Problem) -> "Run":
        """Fit the problem at each p of its grid."""
        return cls(estimate(problem))

    def finding(self, target: float | None = None) -> Finding:
        """Return the verdict on the null, or on a threshold on theta's scale."""
        if target not in self._findings:
            self._findings[target] = judge(self.fits, target)
        return self._findings[target]

    def tipping(self, interval: str) -> Tipping:
        """Return the largest p at which this kind of interval includes the null."""
        if interval == "profile" and self.problem.has_null:
            return self.finding().tipping
        if interval not in self._tipping:
            self._tipping[interval] = solve_tipping_point(self.fits, interval, self.problem.null)
        return self._tipping[interval]

    def tipping_points(self) -> list[Tipping]:
        """Return the tipping point of each kind of interval that the fits have."""
        return list(map(self.tipping, INTERVALS[: 1 + Sweep(self.fits).has_profile]))

    def sweep(self) -> Sweep:
        """Return the fits, with their tipping points if there is a null."""
        return Sweep(self.fits, self.tipping_points() if self.problem.has_null else ())

    def absolute(self, risk: float) -> pd.DataFrame:
        """Return each fit's absolute effects at this control risk."""
        return absolute_effects([with_profile(self.fits, fit.p) for fit in self.fits], risk)
