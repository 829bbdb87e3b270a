"""A problem's fits along its grid, and all that is worked out from them when first asked for."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import pandas as pd

from glmm_pb.inference.average.answer import average, with_rows
from glmm_pb.inference.average.withheld import with_unreported
from glmm_pb.inference.estimate import estimate
from glmm_pb.inference.likelihood.coefficients import coefficients_of
from glmm_pb.inference.likelihood.tipping import solve_tipping_point
from glmm_pb.inference.reported import absolute_effects
from glmm_pb.inference.verdict import judge, with_profile
from glmm_pb.problem.pose import ControlRisk, Problem, refuse_moderators
from glmm_pb.problem.records import Averaged, Coefficient, Estimate, Finding, Sweep, Tipping, row_of

INTERVALS = ("laplace", "profile")


def answer_for(problem: Problem) -> Averaged:
    """Return the averaged answer of a problem with no moderators."""
    return with_unreported(average(problem))


class Run:
    """The state behind a `Curve`. The commands and the report work on it directly."""

    def __init__(self, fits: Sequence[Estimate], answer: Averaged | None = None) -> None:
        self._early = answer
        self.fits = tuple(fits)
        self.problem = self.fits[0].problem
        self._tipping: dict[str, Tipping] = {}
        self._findings: dict[float | None, Finding] = {}

    @classmethod
    def of(cls, problem: Problem, answer: Averaged | None = None) -> "Run":
        """Fit the problem at each p of its grid. `answer` is its `answer_for`, if that is known."""
        return cls(estimate(problem), answer)

    def finding(self, target: float | None = None) -> Finding:
        """Return the verdict on the null, or on a threshold on theta's scale."""
        if target not in self._findings:
            self._findings[target] = judge(self.fits, target)
        return self._findings[target]

    @cached_property
    def answer(self) -> Averaged:
        """The averaged answer for the same studies and options."""
        refuse_moderators(self.problem.options, "A curve's averaged answer")
        grid = tuple(fit.p for fit in self.fits)
        problem = self.problem if grid == self.problem.grid else self.problem.but(p=grid)
        return with_rows(self._early or answer_for(problem))

    @cached_property
    def _moderators(self) -> list[tuple[Coefficient, Tipping]]:
        return coefficients_of(with_profile(self.fits, 1.0))

    def full_finding(self, target: float | None = None) -> Finding:
        """Return the verdict with the averaged answer, or with the moderators' own findings."""
        if self.problem.moderators:
            return replace(self.finding(target), moderators=self._moderators)
        return replace(self.finding(target), answer=self.answer)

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

    def absolute(self, risk: ControlRisk) -> pd.DataFrame:
        """Return each fit's absolute effects at this control risk."""
        rows = [row_of(with_profile(self.fits, fit.p)) for fit in self.fits]
        return absolute_effects(self.problem, rows, risk)

    def absolute_for(self, finding: Finding, risk: ControlRisk) -> pd.DataFrame:
        """Return the absolute effects of the estimates that a finding shows."""
        if finding.answer is None or not finding.answer.allows_bias:
            return self.absolute(risk)
        rows = [row for row in finding.answer.rows if row.p < 1]
        rows = [row_of(finding.baseline), finding.answer.headline, *rows]
        return absolute_effects(self.problem, rows, risk)


def shown_findings(runs: Sequence[Run], target: float | None) -> list[Finding]:
    """Return the findings to show. Several models, or quick intervals, have only their verdicts."""
    if len(runs) == 1 and runs[0].problem.options.profile:
        return [runs[0].full_finding(target)]
    return [run.finding(target) for run in runs]
