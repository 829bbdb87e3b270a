"""`report`: the whole analysis as a page or a Word file, and its figures as files."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmm_pb.analyses.bayes.answer import Answer, workflow_of
from glmm_pb.analyses.companions.bound import worst_case_bound
from glmm_pb.analyses.companions.funnel import egger_test, harbord_test, peters_test, trim_and_fill
from glmm_pb.analyses.companions.heckman import heckman_sensitivity
from glmm_pb.analyses.companions.registry import registry_of
from glmm_pb.data.read import Source
from glmm_pb.data.studies import scale_of
from glmm_pb.inference.average.answer import average
from glmm_pb.inference.likelihood.coefficients import grouped
from glmm_pb.inference.likelihood.tracing import trace_profile
from glmm_pb.inference.reported import extras_of
from glmm_pb.inference.run import Run, shown_findings
from glmm_pb.inference.workflow.sampled import with_adjusted
from glmm_pb.inference.workflow.store import require_whole
from glmm_pb.problem.bias.priors import COCHRANE, WIDER_SLOPES, expanded, half_normal
from glmm_pb.problem.bias.ways import RULES, is_significant
from glmm_pb.problem.extras import Extras, Sampler, Targets
from glmm_pb.problem.families import is_informative
from glmm_pb.problem.options import GRID, MODEL_OPTIONS, UNSAID, check_threshold
from glmm_pb.problem.pose import Problem, control_risk_of, grouped_problem, pose_report
from glmm_pb.problem.records import Averaged, Finding, Grouped
from glmm_pb.show.report.figures import for_journal, render
from glmm_pb.show.report.methods import COCHRANE_PRIORS, STRONGER_BIAS
from glmm_pb.show.report.outline import document_of
from glmm_pb.show.report.page import as_page
from glmm_pb.show.report.pictures import Analysed, pictures
from glmm_pb.show.report.word import as_word
from glmm_pb.show.text.absolute import absolute_words
from glmm_pb.show.text.reported import fit_lines
from glmm_pb.support.errors import InputError, recorded_warnings, warn
from glmm_pb.support.system.files import PathLike, check_writable, replacing

# A file with any other suffix gets the page.
_WRITERS = {".docx": as_word, ".html": as_page}
_OF_AN_ANSWER = (
    "model",
    "measure",
    "direction",
    "null",
    "level",
    "desirable",
    "ensemble",
    "priors",
    *MODEL_OPTIONS,
)


def _companions(problems: Sequence[Problem]) -> dict[str, Any]:
    """Return each companion's result, or the error that says why it does not apply."""
    studies = problems[0].studies
    level = problems[0].options.level
    counts = next((problem.family.name for problem in problems if not problem.is_normal), None)
    calls: dict[str, Callable[..., Any]] = {
        "Copas-Heckman selection": partial(heckman_sensitivity, model=counts, level=level),
        "Worst-case bound": partial(worst_case_bound, p=problems[0].grid),
        "Trim and fill": partial(trim_and_fill, level=level),
        "Egger's test": egger_test,
    }
    if scale_of(studies).is_table and is_informative(studies).sum() > 2:
        calls |= {"Harbord's test": harbord_test, "Peters' test": peters_test}
    if problems[0].family.for_common_events and counts is None:
        # Its count model of a risk ratio does not hold here.
        del calls["Copas-Heckman selection"]
    results = {}
    for name, call in calls.items():
        try:
            results[name] = call(studies)
        except InputError as error:
            results[name] = error
    return results


def _absolute(run: Run, finding: Finding, risk: float | None) -> pd.DataFrame | None:
    studies = run.problem.given
    if risk is None and not (
        scale_of(studies).is_table and 0 < np.median(studies["y0"] / studies["n0"]) < 1
    ):
        return None
    return absolute_words(run.absolute_for(finding, control_risk_of(run.problem, risk)))


def _rules_for(problem: Problem) -> list[str]:
    """Return the rules to compare, without those that would turn on a test that means nothing."""
    # Every study of a rare disease differs significantly from a prevalence of one half.
    idle = not problem.has_null and is_significant(problem.t, 0).all()
    return [name for name, rule in RULES.items() if rule.slope or rule is problem.rule or not idle]


def _under_priors(answer: Averaged | None) -> dict[str, Averaged]:
    if answer is None or not answer.allows_bias:
        return {}
    problem = answer.problem
    given = dict(expanded(problem, problem.options.priors) or {})
    found = {"those used above": answer}
    if problem.scale.natural in COCHRANE and not isinstance(problem.options.priors, str):
        found[COCHRANE_PRIORS] = average(problem.but(priors=given | expanded(problem, "cochrane")))
    if slopes := [way.slope for way in answer.mixture.ways if way.slope]:
        wider = dict.fromkeys(slopes, half_normal(WIDER_SLOPES))
        found[STRONGER_BIAS] = average(problem.but(priors=given | wider))
    return found


def _subgroups(problem: Problem, by: str | None) -> Grouped | None:
    return (
        None
        if by is None
        else with_adjusted(grouped(grouped_problem(problem, by)), Sampler(seed=0))
    )


def _analyse(problems: Sequence[Problem], extras: Extras, raised: Sequence[str]) -> Analysed:
    runs = list(map(Run.of, problems))
    problem = problems[0]
    target = check_threshold(extras.threshold, problem.scale)
    findings = shown_findings(runs, target)
    first = runs[0].fits[0]
    # The rules are compared in one direction.
    direction = first.direction if problem.rule.sided else problem.options.direction
    rules = [
        findings[0]
        if name == first.rule
        else Run.of(problem.but(rule=name, direction=direction, bayes=False)).finding(target)
        for name in _rules_for(problem)
    ]
    example = min(runs[0].fits, key=lambda fit: abs(fit.p - 0.7) + (fit.p == 1))
    companions = _companions(problems)
    filled = companions["Trim and fill"]
    return Analysed(
        findings=findings,
        sweeps=[run.sweep() for run in runs],
        rules=rules,
        priors=_under_priors(findings[0].answer),
        subgroups=_subgroups(problem, extras.by),
        lines=fit_lines(findings[0].baseline, extras_of(findings[0].baseline))[1:],
        example=example,
        profile=trace_profile(example),
        absolute=_absolute(runs[0], findings[0], extras.control_risk),
        registry=None if extras.sizes is None else registry_of(problem, extras.sizes)._show(),
        companions={
            name: x if isinstance(x, InputError) else x._show() for name, x in companions.items()
        },
        filled=None
        if isinstance(filled, InputError)
        else (filled.theta, filled.filled_estimates, filled.filled_se),
        warnings=raised,
        extras=asdict(extras),
    )


def write_report(problems: Sequence[Problem], extras: Extras, targets: Targets) -> list[Path]:
    """Write the report and any figures, and return their paths."""
    extras = extras.checked_for(problems[0])
    with recorded_warnings() as raised:
        done = _analyse(problems, extras, raised)
    suffix = targets.output.suffix.lower() if targets.output.suffix.lower() in _WRITERS else ".html"
    files = {targets.output: _WRITERS[suffix](document_of(done, suffix))}
    if targets.figures is not None:
        targets.figures.mkdir(exist_ok=True)
        for name, picture in pictures(done).items():
            files[targets.figures / f"{name}.{targets.figure_format}"] = render(
                for_journal(picture), targets.figure_format
            )
    for path, content in files.items():
        with replacing(path) as draft:
            draft.write_bytes(content)
    return list(files)


def report(
    studies: Source | Answer,
    output: PathLike,
    *,
    p: float | Iterable[float] = GRID,
    unpublished: float | Iterable[float] | None = None,
    model: str | Sequence[str] | None = None,
    measure: str | None = None,
    rule: str = "probit",
    direction: str = "auto",
    null: float | None = None,
    level: float = 0.95,
    profile: bool = True,
    selection: str = "exact",
    bayes: bool = True,
    small_sample: bool = False,
    threshold: float | None = None,
    control_risk: float | None = None,
    sizes: Iterable[float] | None = None,
    desirable: bool | None = UNSAID,
    by: str | None = None,
    figures: PathLike | None = None,
    figure_format: str = "pdf",
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
    ensemble: Mapping[Any, float] | str | None = None,
    priors: Mapping[str, Any] | str | None = None,
) -> Path:
    """Write the answer, its figures, a methods paragraph and the companion methods as one file.

    Parameters
    ----------
    studies : Studies, DataFrame, dict, path or Answer
        The published studies. An answer brings its own, and its options for any left alone here.
    output : path
        A Word file if it ends in .docx, and otherwise a self-contained HTML page. An existing file
        is replaced only once the new one is whole.
    model : str or list of str, optional
        Several models appear side by side.
    p, unpublished, measure, rule, direction, null, level, profile, selection, bayes, small_sample
        As for `sensitivity`, but that `bayes` is on, for the statistician's section.
    threshold, control_risk, sizes
        As for `Curve.verdict`, `Curve.absolute` and `registry_fit`.
    desirable, ensemble, priors
        As for `adjust`. `desirable` also labels the forest plot, and if left out is not said.
    by : str, optional
        A column of subgroups, which adds a section as `subgroups` gives it.
    figures : path, optional
        A folder that takes each figure as its own file, at a journal's size.
    figure_format : {"pdf", "svg", "png"}
        The figures' format. A PNG has 300 dots an inch.
    moderators, exempt, exempt_from, common
        As for `fit`. With moderators there is no averaged answer, and no posterior.

    Returns
    -------
    pathlib.Path
        The report that was written.

    Raises
    ------
    InputError
        If the data or an option cannot be used, or a file cannot be written.
    """
    given = dict(locals())
    if isinstance(studies, Answer):
        mixture = workflow_of(studies).record.mixture
        require_whole(mixture, "report")
        if mixture.problem.moderators:
            warn("With moderators a report gives the cautious view alone, and not this answer.")
        usual = report.__kwdefaults__ or {}
        own = {x: getattr(mixture.problem.options, x) for x in _OF_AN_ANSWER}
        given |= {name: x for name, x in own.items() if given[name] is usual[name]}
        studies = studies.studies
    check_writable(output, source=studies)
    targets = Targets.among(given)
    return write_report(pose_report(studies, given), Extras.among(given), targets)[0]
