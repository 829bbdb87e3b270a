"""`leave_one_out`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from glmm_pb.analyses.batch import judge_all
from glmm_pb.analyses.curve import Curve
from glmm_pb.analyses.shown import Shown
from glmm_pb.data.read import Source
from glmm_pb.data.studies import subset
from glmm_pb.problem.options import Options, check_threshold
from glmm_pb.problem.pose import Problem, pose
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.reported import leave_one_out_summary
from glmm_pb.support.checks import check_workers
from glmm_pb.support.errors import InputError


@dataclass(frozen=True, repr=False, eq=False)
class LeaveOneOut(Shown):
    """The verdict without each study in turn."""

    _whole: Curve
    _findings: Sequence[Curve]

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each study left out: the fit at p = 1, and its verdict."""
        pairs = zip(self._whole.baseline.studies.labels, self._findings, strict=True)
        return pd.DataFrame([{"study": label, **finding.verdict_row} for label, finding in pairs])

    def _show(self) -> Summary:
        return leave_one_out_summary(
            self._whole, self._whole.baseline.studies.labels, self._findings
        )


def _without(problem: Problem, k: int) -> Problem:
    rest = subset(problem.given, [row for row in range(len(problem.studies)) if row != k])
    # The study that is left out may be one of those named as exempt.
    exempt = list(compress(rest.labels, np.delete(problem.exempt, k)))
    options = replace(
        problem.options,
        exempt=exempt if problem.options.exempt else None,
        model=problem.family.name,
    )
    try:
        return pose(rest, options, quiet=True)
    except InputError as error:
        raise InputError(f"Without {problem.studies.labels[k]}: ", error.advice) from None


def without_each(problem: Problem, threshold: float | None, workers: int | None) -> LeaveOneOut:
    """Do `leave_one_out` for a problem."""
    if len(problem.studies) < 3:
        raise InputError(
            "Leaving one of two studies out leaves no meta-analysis. Give at least three."
        )
    target = check_threshold(threshold, problem.scale)
    workers = check_workers(workers)
    rest = [_without(problem, k) for k in range(len(problem.studies))]
    findings = []
    for found in judge_all([(each, target) for each in (problem, *rest)], workers, " studies"):
        if isinstance(found, Exception):
            raise found
        findings.append(found)
    return LeaveOneOut(findings[0], findings[1:])


def leave_one_out(
    studies: Source,
    *,
    model: str | None = None,
    measure: str | None = None,
    rule: str = "probit",
    direction: str = "auto",
    null: float | None = None,
    level: float = 0.95,
    selection: str = "exact",
    bayes: bool = False,
    small_sample: bool = False,
    threshold: float | None = None,
    workers: int | None = None,
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
) -> LeaveOneOut:
    """Ask whether the verdict hangs on one study, by repeating it without each.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies, of which there must be three or more.
    model, measure, rule, direction, null, level, selection, bayes, small_sample
        As for `fit`.
    threshold : float, optional
        As for `Curve.verdict`.
    workers : int, optional
        The number of processes. By default every core is used, if the work is long enough to gain.
    moderators, exempt, exempt_from, common
        As for `fit`.

    Returns
    -------
    LeaveOneOut
    """
    return without_each(pose(studies, Options.among(locals())), threshold, workers)
