"""`screen`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from glmm_pb.analyses.shown import Shown
from glmm_pb.data.options import Reading
from glmm_pb.data.read import Source
from glmm_pb.inference.batch import judge_all
from glmm_pb.problem.options import Options
from glmm_pb.problem.records import Finding, verdict_row
from glmm_pb.problem.review import Case, cases_of
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.reported import brief, screen_summary
from glmm_pb.support.advice import Advice, Audience, for_python, option, worded
from glmm_pb.support.checks import check_workers

# The order of the rows. Among those that fall, the highest tipping point comes first.
_STATUSES = "found", "none", "never_significant", "no_threshold", "no_interval", "not_fitted"
_COLUMNS = """
    analysis name studies measure theta profile_lower profile_upper effect effect_lower effect_upper
    posterior_median direction tipping_p tipping_unpublished status flags estimate verdict reason
    notes adjusted_theta adjusted_lower adjusted_upper adjusted_effect adjusted_effect_lower
    adjusted_effect_upper prob_other_side bayes_factor adjusted desirable likeliest
""".split()  # noqa: SIM905


@dataclass(frozen=True, repr=False, eq=False)
class Screen(Shown):
    """The verdict of each analysis in a file.

    Attributes
    ----------
    source : str
        Where the data came from.
    level : float
        The intervals' confidence level.
    """

    source: str
    level: float
    _rows: Sequence[Mapping[str, Any]]

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each analysis, the most fragile first.

        `status` is the verdict's, or "not_fitted" with a `reason`. `notes` holds any warnings.
        """
        return self._table(for_python)

    def _table(self, audience: Audience) -> pd.DataFrame:
        words = dict.fromkeys(
            ("measure", "direction", "flags", "estimate", "adjusted", "likeliest"), ""
        )
        rows = [{**words, **row} for row in self._rows]
        for row in rows:
            row |= {name: worded(row[name], audience) for name in ("reason", "notes")}
        return pd.DataFrame(rows, columns=_COLUMNS).astype({"studies": "Int64"})

    def _show(self) -> Summary:
        return screen_summary(self.source, self._table(option), self.level)


def _adjusted(finding: Finding) -> dict[str, Any]:
    answer = finding.answer
    if answer is None or not answer.sound:
        return {}
    cells = answer.cells(answer.headline)
    names = "theta", "lower", "upper", "effect", "effect_lower", "effect_upper"
    evidence = {"prob_other_side": cells["prob_other_side"], "bayes_factor": answer.bayes_factor}
    likeliest = {"likeliest": max(answer.stories, key=lambda story: story.probability).name}
    return {f"adjusted_{name}": cells[name] for name in names} | evidence | likeliest


def screen_of(name: str, cases: Sequence[Case], level: float, workers: int | None) -> Screen:
    """Judge each case that could be posed."""
    jobs = [(case.problem, case.threshold) for case in cases if case.problem is not None]
    findings = iter(judge_all(jobs, workers, " analyses", averaged=True))
    rows: list[dict[str, Any]] = []
    for case in cases:
        row: dict[str, Any] = {
            "analysis": case.analysis,
            "name": case.name,
            "reason": Advice(case.reason),
            "notes": Advice(case.notes),
        }
        found = None if case.problem is None else next(findings)
        if isinstance(found, Finding):
            problem = found.baseline.problem
            data = {
                "studies": len(problem.studies),
                "measure": problem.scale.natural,
                "desirable": problem.desirable,
            }
            rows.append(row | data | verdict_row(found) | brief(found) | _adjusted(found))
        else:
            reason = row["reason"] or f"The fit failed ({type(found).__name__}: {found})."
            rows.append(row | {"status": "not_fitted", "verdict": "not fitted", "reason": reason})
    rows.sort(
        key=lambda row: (
            _STATUSES.index(row["status"]),
            -row["tipping_p"] if row["status"] == "found" else 0,
        )
    )
    return Screen(name, level, rows)


def screen(
    source: Source,
    *,
    by: str | Sequence[str] | None = None,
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
    ensemble: Mapping[Any, float] | str | None = None,
    priors: Mapping[str, Any] | str | None = None,
    desirable: bool | Mapping[str, bool] | None = None,
    **reading: Any,
) -> Screen:
    """Give the verdict of every binary analysis in a Cochrane export, or every group of a sheet.

    Parameters
    ----------
    source : path, open file or DataFrame
        Anything that `read_studies` takes.
    by : str or list of str, optional
        The column, or columns, whose values tell a sheet's analyses apart.
    model, measure, rule, direction, null, level, selection, bayes, small_sample
        As for `fit`.
    threshold : float, optional
        As for `Curve.verdict`.
    workers : int, optional
        The number of processes. By default every core is used, if the work is long enough to gain.
    moderators, exempt, exempt_from, common
        As for `fit`.
    ensemble, priors
        As for `adjust`.
    desirable : bool or dict, optional
        As for `adjust`. A dict says it for each analysis, by its number or name.
    **reading
        Options of `read_studies`, for every analysis.

    Returns
    -------
    Screen
        An analysis that cannot be fitted keeps its row, which gives the reason.

    Raises
    ------
    InputError
        If an option, or the file as a whole, cannot be used.
    """
    said = desirable if isinstance(desirable, Mapping) else {}
    options = Options.among(locals() | {"desirable": None if said is desirable else desirable})
    workers = check_workers(workers)
    return screen_of(
        *cases_of(source, Reading(**reading), by, options, threshold, said), options.level, workers
    )
