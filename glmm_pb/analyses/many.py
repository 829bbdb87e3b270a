"""The analysis many times over: without each study, and for each outcome of a file."""

import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import loky
import numpy as np
import pandas as pd

from glmm_pb.analyses.answer import Answer
from glmm_pb.analyses.curve import Curve
from glmm_pb.analyses.shown import Shown
from glmm_pb.data.formats.sources import load
from glmm_pb.data.grid import Grid
from glmm_pb.data.options import Reading
from glmm_pb.data.read import Source
from glmm_pb.problem.effects import RandomEffects
from glmm_pb.problem.options import Options, check_threshold
from glmm_pb.problem.pose import Problem, pose
from glmm_pb.problem.review import Case, cases_in
from glmm_pb.show.blocks import Summary
from glmm_pb.show.text.details.checks import failures
from glmm_pb.show.text.details.review import answer_cells, matrix_of, screen_summary
from glmm_pb.show.text.reported import brief, leave_one_out_summary
from glmm_pb.studies.studies import Studies, subset
from glmm_pb.support.advice import Audience, command_line, for_python, joined, option, worded
from glmm_pb.support.arrays import Index
from glmm_pb.support.checks import check_workers
from glmm_pb.support.errors import InputError
from glmm_pb.support.progress import new_bar, quietly
from glmm_pb.support.shell import quoted
from glmm_pb.support.workers import surviving

# Seconds of work left for which new processes pay for their imports.
_WORTH_A_POOL = 12.0


def _judge(problem: Problem, threshold: float | None, averaged: bool) -> Curve | Exception:
    try:
        return replace(Curve.of(problem), asked=threshold, in_full=averaged).settled()
    except (ArithmeticError, ValueError, MemoryError) as error:
        # Handed back, so that one analysis cannot lose the rest.
        return error


def judge_all(
    jobs: Sequence[tuple[Problem, float | None]],
    workers: int | None,
    unit: str,
    *,
    averaged: bool = False,
) -> list[Curve | Exception]:
    """Return the finding of each problem and threshold in order, or the error that it met."""
    tasks = {k: (*job, averaged) for k, job in enumerate(jobs)}
    found = {}
    with new_bar("Fitting", unit, total=len(tasks)) as bar, quietly():
        times: list[float] = []
        while tasks and (workers in (None, 1) or len(tasks) == 1):
            # The first also compiles the model, so it says nothing of the rest.
            if (
                workers is None
                and len(times) > 2
                and np.mean(times[1:]) * len(tasks) > _WORTH_A_POOL
                and loky.cpu_count() > 1
            ):
                break
            start = time.perf_counter()
            found[len(times)] = _judge(*tasks.pop(len(times)))
            times.append(time.perf_counter() - start)
            bar.update()
        with closing(surviving(_judge, tasks, workers or loky.cpu_count())) as results:
            for k, curve in results:
                found[k] = curve
                bar.update()
    return [found[k] for k in range(len(jobs))]


@dataclass(frozen=True, repr=False, eq=False)
class LeaveOneOut(Shown):
    """The verdict without each study in turn."""

    _whole: Curve
    _findings: Sequence[Curve]

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each study left out: the fit at p = 1, and its verdict."""
        pairs = zip(_units(self._whole.problem)[0], self._findings, strict=True)
        return pd.DataFrame([{"study": label, **finding.verdict_row} for label, finding in pairs])

    def _show(self) -> Summary:
        return leave_one_out_summary(self._whole, _units(self._whole.problem)[0], self._findings)


def _units(problem: Problem) -> tuple[Sequence[str], Index]:
    """Return the names of what is left out in turn, and the place among them of each row."""
    if problem.clusters:
        return problem.clusters.names, problem.clusters.of_row
    return problem.studies.labels, np.arange(len(problem.studies))


def _without(problem: Problem, k: int) -> Problem:
    names, of_row = _units(problem)
    kept = np.flatnonzero(of_row != k)
    rest = subset(problem.given, kept.tolist())
    # The study that is left out may be one of those named as exempt.
    exempt = list(compress(rest.labels, problem.exempt[kept]))
    options = replace(
        problem.options,
        exempt=exempt if problem.options.exempt else None,
        model=problem.family.name,
    )
    try:
        return pose(rest, options, quiet=True, correlation=problem.correlation)
    except InputError as error:
        raise InputError(f"Without {names[k]}: ", error.advice) from None


def without_each(problem: Problem, threshold: float | None, workers: int | None) -> LeaveOneOut:
    """Do `leave_one_out` for a problem."""
    if problem.count < 3:
        raise InputError(
            "Leaving one of two studies out leaves no meta-analysis. Give at least three."
        )
    target = check_threshold(threshold, problem.scale)
    workers = check_workers(workers)
    rest = [_without(problem, k) for k in range(problem.count)]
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
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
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
    moderators, exempt, exempt_from, common, random_effects, cluster, correlation
        As for `fit`.

    Returns
    -------
    LeaveOneOut
    """
    return without_each(pose(studies, Options.among(locals())), threshold, workers)


# The order of the rows. Among those that fall, the highest tipping point comes first.
_STATUSES = "found", "none", "never_significant", "no_threshold", "no_interval", "not_fitted"
_WORDS = "measure direction flags estimate adjusted likeliest finding with_unreported".split()  # noqa: SIM905
_COLUMNS = """
    analysis name studies measure theta profile_lower profile_upper effect effect_lower effect_upper
    posterior_median direction tipping_p tipping_unpublished status flags estimate verdict reason
    notes adjusted_theta adjusted_lower adjusted_upper adjusted_effect adjusted_effect_lower
    adjusted_effect_upper prob_other_side bayes_factor adjusted desirable likeliest
    finding unreported with_unreported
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
    _cases: Sequence[Case]
    # Each case's finding, or the error that its fit met, or None if it could not be posed.
    _findings: Sequence[Curve | Exception | None]
    # The command that gives the same.
    _command: str = ""
    # The options that every analysis was given.
    _settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def table(self) -> pd.DataFrame:
        """A new DataFrame with a row for each analysis, the most fragile first.

        `status` is the verdict's, or "not_fitted" with a `reason`. `notes` holds any warnings.
        `finding` says whether it "holds" or is "fragile" by the adjusted answer, and `unreported`
        counts the trials that gave no result.
        """
        return self._table(for_python)

    @property
    def matrix(self) -> pd.DataFrame:
        """A new DataFrame of trials by outcomes.

        Each cell is "reported", "not reported", "reported in part", "not measured", "excluded" or
        "no row".
        """
        return matrix_of(self._cases)

    def plot(self, *, ax: Any = None) -> Any:
        """Plot the matrix of trials by outcomes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from glmm_pb.show.plots.review import draw_matrix  # Matplotlib is slow to import.

        return draw_matrix(self.matrix, ax)

    def _table(self, audience: Audience) -> pd.DataFrame:
        rows = sorted(map(_row, self._cases, self._findings), key=_fragility)
        for row in rows:
            row |= {name: worded(row[name], audience) for name in ("reason", "notes")}
        table = pd.DataFrame([dict.fromkeys(_WORDS, "") | row for row in rows], columns=_COLUMNS)
        return table.astype({"studies": "Int64", "unreported": "Int64"})

    def _show(self) -> Summary:
        return screen_summary(self.source, self._table(option), self.level, self._cases)


def _row(case: Case, found: Curve | Exception | None) -> dict[str, Any]:
    row = {"analysis": case.analysis, "name": case.name, "reason": case.reason, "notes": case.notes}
    if isinstance(found, Curve):
        if found.answer is not None:
            row["notes"] = joined(" ", filter(None, [case.notes, *failures(found.answer.misfits)]))
        return row | found.verdict_row | brief(found) | answer_cells(found.baseline, found.answer)
    reason = case.reason or f"The fit failed ({type(found).__name__}: {found})."
    return row | {"status": "not_fitted", "verdict": "not fitted", "reason": reason}


def _fragility(row: Mapping[str, Any]) -> tuple[int, float]:
    return _STATUSES.index(row["status"]), -row["tipping_p"] if row["status"] == "found" else 0.0


def quick_cells(problem: Problem) -> dict[str, Any]:
    """Return the cells of an outcome's row that are known before its sensitivity analysis."""
    answer = Answer.of(problem).warned()
    return answer_cells(answer.baseline, answer)


def tipping_cell(problem: Problem, threshold: float | None) -> str:
    """Return the verdict of its sensitivity analysis."""
    return brief(replace(Curve.of(problem), asked=threshold))["verdict"]


def screen_of(name: str, cases: Sequence[Case], level: float, workers: int | None) -> Screen:
    """Judge each case that could be posed."""
    jobs = [(case.problem, case.threshold) for case in cases if case.problem is not None]
    found = iter(judge_all(jobs, workers, " analyses", averaged=True))
    return Screen(name, level, cases, [None if x.problem is None else next(found) for x in cases])


def screen_in(
    grid: Grid,
    reading: Reading,
    by: Any,
    options: Options,
    threshold: Any,
    desirable: Mapping[str, bool],
    workers: int | None,
) -> Screen:
    """Do `screen` for a file that has been loaded."""
    cases = cases_in(grid, reading, by, options, threshold, desirable)
    chosen = {
        name: value
        for given in (reading, options)
        for name, value in given.chosen.items()
        if value != getattr(type(given)(), name) and "screen" in given.declared()[name][0].commands
    }
    chosen |= {"by": by, "threshold": threshold}
    for name, good in (("desirable_in", True), ("undesirable_in", False)):
        chosen[name] = [key for key, x in desirable.items() if bool(x) == good] or None
    command = command_line("screen", quoted(grid.name.partition(", ")[0]), chosen)
    settings = options.chosen | {"threshold": threshold}
    done = screen_of(grid.name, cases, options.level, workers)
    return replace(done, _command=command, _settings=settings)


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
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
    ensemble: Mapping[Any, float] | str | None = None,
    priors: Mapping[str, Any] | str | None = None,
    desirable: bool | Mapping[str, bool] | None = None,
    **reading: Any,
) -> Screen:
    """Give the answer and verdict of every outcome in a file, or of every group of its rows.

    Parameters
    ----------
    source : path, open file or DataFrame
        Anything that `read_studies` takes.
    by : str or list of str, optional
        The column, or columns, whose values tell a sheet's analyses apart. The default is the
        file's own outcomes.
    model, measure, rule, direction, null, level, selection, bayes, small_sample
        As for `fit`.
    threshold : float, optional
        As for `Curve.verdict`.
    workers : int, optional
        The number of processes. By default every core is used, if the work is long enough to gain.
    moderators, exempt, exempt_from, common, random_effects, cluster, correlation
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
    if isinstance(source, Studies):
        raise InputError(
            "screen takes a file or a DataFrame of several analyses. Use sensitivity for one."
        )
    chosen = Reading(**reading, clustered=cluster is not None)
    return screen_in(load(source, chosen), chosen, by, options, threshold, said, workers)
