"""`report`: everything that it computes, and the page, Word file and figures that it writes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from glmm_pb.analyses.answer import Answer
from glmm_pb.analyses.classical import (
    egger_test,
    harbord_test,
    peters_test,
    trim_and_fill,
    worst_case_bound,
)
from glmm_pb.analyses.curve import Curve, shown_together
from glmm_pb.analyses.heckman import heckman_sensitivity, registry_of
from glmm_pb.analyses.many import Screen, screen_in
from glmm_pb.analyses.subgroups import Subgroups
from glmm_pb.data.formats.sources import load
from glmm_pb.data.grid import Grid
from glmm_pb.data.options import Reading
from glmm_pb.data.propose.book import book_of
from glmm_pb.data.read import Source
from glmm_pb.data.rows.interpret import studies_of
from glmm_pb.data.table.layout import Book
from glmm_pb.inference.absolute import absolute_effects
from glmm_pb.inference.classical import pooled
from glmm_pb.inference.draws.files import require_whole
from glmm_pb.inference.likelihood.profile import trace_profile
from glmm_pb.problem.bias.priors import COCHRANE, WIDER_SLOPES, expanded, half_normal
from glmm_pb.problem.bias.ways import RULES, is_significant
from glmm_pb.problem.effects import RandomEffects
from glmm_pb.problem.extras import Extras, Sampler, Targets
from glmm_pb.problem.families import is_informative
from glmm_pb.problem.options import GRID, MODEL_OPTIONS, Options, check_threshold
from glmm_pb.problem.pose import (
    ControlRisk,
    Problem,
    control_risk_of,
    grouped_problem,
    pose_report,
    usual_control_risk,
)
from glmm_pb.problem.registry import registered, suits_heckman
from glmm_pb.show.report.document import Document, Picture
from glmm_pb.show.report.figures import for_journal, render
from glmm_pb.show.report.methods import COCHRANE_PRIORS, STRONGER_BIAS
from glmm_pb.show.report.outline import document_of
from glmm_pb.show.report.page import as_page
from glmm_pb.show.report.pictures import Analysed, Brief, journal_forest, pictures
from glmm_pb.show.report.review import overview, review_document
from glmm_pb.show.report.word import as_word
from glmm_pb.show.text.absolute import absolute_words
from glmm_pb.show.text.answer import PUBLISHED, adjusted_rows
from glmm_pb.studies.studies import Studies, scale_of
from glmm_pb.support.advice import option
from glmm_pb.support.errors import InputError, recorded_warnings, warn
from glmm_pb.support.files import PathLike, check_writable, file_stem, replacing
from glmm_pb.support.text import only_if

# A funnel test is not advised with fewer studies than this.
_FOR_A_FUNNEL = 10


def _funnel_tests(problem: Problem) -> dict[str, Callable[..., Any]]:
    """Return the tests of the funnel that suit the studies, the best first."""
    if problem.clusters or is_informative(problem.studies).sum() < _FOR_A_FUNNEL:
        return {}
    by_counts = {"Harbord's test": harbord_test, "Peters' test": peters_test}
    return (by_counts if problem.scale.is_table else {}) | {"Egger's test": egger_test}


def _companions(problems: Sequence[Problem]) -> dict[str, Any]:
    """Return each companion's result, or the error that says why it does not apply."""
    studies = problems[0].studies
    level = problems[0].options.level
    counts = next((problem.family.name for problem in problems if not problem.normal.any()), None)
    calls: dict[str, Callable[..., Any]] = {
        "Copas-Heckman selection": partial(heckman_sensitivity, model=counts, level=level),
        "Worst-case bound": partial(worst_case_bound, p=problems[0].grid),
        "Trim and fill": partial(trim_and_fill, level=level),
        **_funnel_tests(problems[0]),
    }
    if counts is None and (problems[0].family.errors or not scale_of(studies).has_counts):
        # It needs a count model that holds.
        del calls["Copas-Heckman selection"]
    if problems[0].clusters:
        return dict.fromkeys(calls, InputError("It would take the rows as independent."))
    results = {}
    for name, call in calls.items():
        try:
            results[name] = call(studies)
        except InputError as error:
            results[name] = error
    return results


def _risk(problem: Problem, given: float | None) -> ControlRisk | None:
    return usual_control_risk(problem.given) if given is None else control_risk_of(problem, given)


def _asymmetry(problem: Problem) -> tuple[str, float] | None:
    for name, test in _funnel_tests(problem).items():
        # Studies of one size have no funnel, and the report then says that no test was run.
        with suppress(InputError):
            return name, test(problem.studies).p_value
    return None


def brief_of(
    curve: Curve, risk: float | None, by: str | None, name: str = "", trials: int = 0
) -> Brief:
    """Return what the first pages say of one outcome, in a review with at least so many trials."""
    fit = curve.baseline
    problem = fit.problem
    rows = {PUBLISHED: fit.row} | ({} if curve.answer is None else adjusted_rows(curve.answer))
    absolute = None
    if (control := _risk(problem, risk)) is not None:
        effects = absolute_effects(problem, list(rows.values()), control)
        absolute = absolute_words(effects).set_axis(list(rows))
    is_table = problem.scale.is_table
    return Brief(
        curve=curve,
        name=name,
        subgroups=None
        if by is None
        else Subgroups.of(grouped_problem(curve.problem, by), Sampler(seed=0)),
        usual=pooled(problem.studies, fit.level),
        differences=pooled(problem.studies, fit.level, difference=True) if is_table else [],
        absolute=absolute,
        included=problem.given._included or trials,
        asymmetry=_asymmetry(problem),
    )


def _rules_for(problem: Problem) -> list[str]:
    """Return the rules to compare, without those that would turn on a test that means nothing."""
    # Every study of a rare disease differs significantly from a prevalence of one half.
    idle = not problem.has_null and is_significant(problem.t, 0).all()
    return [name for name, rule in RULES.items() if rule.slope or rule is problem.rule or not idle]


def _under_priors(answer: Answer | None) -> dict[str, Answer]:
    if answer is None or not answer.allows_bias:
        return {}
    problem = answer.problem
    given = dict(expanded(problem, problem.options.priors) or {})
    found = {"those used above": answer}
    if problem.scale.natural in COCHRANE and not isinstance(problem.options.priors, str):
        found[COCHRANE_PRIORS] = Answer.of(
            problem.but(priors=given | expanded(problem, "cochrane"))
        )
    if slopes := [way.slope for way in answer.mixture.ways if way.slope]:
        wider = dict.fromkeys(slopes, half_normal(WIDER_SLOPES))
        found[STRONGER_BIAS] = Answer.of(problem.but(priors=given | wider))
    return found


def analyse(problems: Sequence[Problem], extras: Extras, raised: Sequence[str]) -> Analysed:
    """Return all that the report of one outcome shows."""
    problems = [registered(problem, extras.sizes) for problem in problems]
    problem = problems[0]
    target = check_threshold(extras.threshold, problem.scale)
    curves = shown_together(list(map(Curve.of, problems)), target)
    first = curves[0].fits[0]
    # The rules are compared in one direction.
    direction = first.direction if problem.rule.sided else problem.options.direction

    def under(rule: str) -> Curve:
        curve = Curve.of(problem.but(rule=rule, direction=direction, bayes=False))
        return replace(curve.alone, asked=target)

    rules = [curves[0] if name == first.rule else under(name) for name in _rules_for(problem)]
    example = min(curves[0].fits, key=lambda fit: abs(fit.p - 0.7) + (fit.p == 1))
    companions = _companions(problems)
    filled = companions["Trim and fill"]
    risk = _risk(problem, extras.control_risk)
    by_size = extras.sizes is not None and suits_heckman(problem)
    for curve in (*curves, *rules):
        # What they warn of belongs in the report, so nothing is left until it is written.
        curve.settled()
    return Analysed(
        curves=curves,
        rules=rules,
        priors=_under_priors(curves[0].answer),
        brief=brief_of(curves[0], extras.control_risk, extras.by),
        example=example,
        profile=trace_profile(example),
        absolute=None if risk is None else curves[0].absolute_at(risk),
        registry=registry_of(problem, extras.sizes)._show() if by_size else None,
        companions={
            name: x if isinstance(x, InputError) else x._show() for name, x in companions.items()
        },
        filled=None
        if isinstance(filled, InputError)
        else (filled.theta, filled.filled_estimates, filled.filled_se),
        warnings=raised,
        extras=asdict(extras),
    )


def _suffix(targets: Targets) -> str:
    return ".docx" if targets.output.suffix.lower() == ".docx" else ".html"


def _write(
    document: Document, figures: Iterable[tuple[str, Picture]], targets: Targets
) -> list[Path]:
    is_word = _suffix(targets) == ".docx"
    files: dict[Path, bytes] = {}
    if targets.figures is not None:
        targets.figures.mkdir(exist_ok=True)
        for name, picture in figures:
            journal = for_journal(picture)
            # The report's own copy is saved from the same drawing.
            own = only_if(
                journal is picture and name == picture.name, ["png" if is_word else "svg"]
            )
            drawn = render(journal, *targets.figure_format, *own)
            files |= {targets.figures / f"{name}.{x}": drawn[x] for x in targets.figure_format}
    files = {targets.output: (as_word if is_word else as_page)(document), **files}
    for path, content in files.items():
        with replacing(path) as draft:
            draft.write_bytes(content)
    return list(files)


def write_report(problems: Sequence[Problem], extras: Extras, targets: Targets) -> list[Path]:
    """Write the report of one outcome and any figures, and return their paths."""
    extras = extras.checked_for(problems[0])
    with recorded_warnings() as raised:
        done = analyse(problems, extras, raised)
    figures = pictures(done)
    return _write(document_of(done, figures, _suffix(targets)), figures.items(), targets)


def write_review(screen: Screen, targets: Targets, commands: str = "") -> list[Path]:
    """Do the same for a whole review. `commands` repeat it, if its own options would not."""
    cases = screen._cases
    pairs = zip(cases, screen._findings, strict=True)
    trials = len(screen.matrix)
    briefs = {
        case.title: brief_of(x, None, case.by, case.title, trials)
        for case, x in pairs
        if isinstance(x, Curve)
    }
    if not briefs:
        raise InputError(f"No outcome of {screen.source} could be analysed. ", cases[0].reason)
    commands = commands or f"{screen._command} -o report{_suffix(targets)}"
    first = overview(cases, briefs)
    figures = [(picture.name, picture) for picture in first]
    figures += [
        (f"forest-{k}-{file_stem(name)}", journal_forest(brief.curve))
        for k, (name, brief) in enumerate(briefs.items(), 1)
    ]
    return _write(review_document(screen.source, cases, briefs, first, commands), figures, targets)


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


# The options of a report that concern its files, and not its analysis.
_OF_THE_FILES = ("studies", "output", "figures", "figure_format")


def _for_one_outcome(given: Mapping[str, Any]) -> list[str]:
    """Return the names of the options that a report of a whole review cannot use."""
    names = [name for name in ("sizes", "by", "control_risk") if given[name] is not None]
    if not isinstance(given["model"], str | None) and len(given["model"]) > 1:
        names.append("model")
    return names + only_if(not given["profile"], ["profile"])


def is_whole_review(book: Book, reading: Reading, given: Mapping[str, Any]) -> bool:
    """Say whether a report of this file is of every outcome.

    An option that suits one outcome alone chooses an export's only binary one, if it has that.
    """
    if reading.analysis is not None or not book.lists:
        return False
    return book.usual is None or not (_for_one_outcome(given) or reading.subgroup)


def whole_review(
    grid: Grid, reading: Reading, given: Mapping[str, Any], desirable: Mapping[str, bool]
) -> Screen:
    """Return every outcome's finding, given the arguments of a report."""
    if single := _for_one_outcome(given):
        raise InputError(
            option(single[0]),
            f" is for one outcome, and {grid.name} has several. Choose one with ",
            option("analysis"),
            ".",
        )
    model = given["model"] if isinstance(given["model"], str | None) else given["model"][0]
    options = Options.among({**given, "model": model, "bayes": False})
    return screen_in(grid, reading, None, options, given["threshold"], desirable, None)


def _refuse_new_options(screen: Screen, given: Mapping[str, Any]) -> None:
    """Refuse an option that the screen was not made with, since its fits are already done."""
    usual = report.__kwdefaults__ or {}
    for name, value in given.items():
        if name in _OF_THE_FILES or value is usual[name]:
            continue
        settings = Options.among({name: value}).chosen if name in screen._settings else {}
        if settings.get(name, value) not in (usual[name], screen._settings.get(name)):
            raise InputError(
                f"report cannot apply {name} to a screen, whose fits are already done. Give it to "
                "screen, or give report the file itself."
            )


def report(
    studies: Source | Answer | Screen,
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
    desirable: bool | None = None,
    by: str | None = None,
    figures: PathLike | None = None,
    figure_format: str | Sequence[str] = "pdf",
    moderators: str | None = None,
    exempt: str | Sequence[str] | None = None,
    exempt_from: float | None = None,
    common: bool = False,
    random_effects: str | RandomEffects = "normal",
    cluster: str | None = None,
    correlation: float | None = None,
    ensemble: Mapping[Any, float] | str | None = None,
    priors: Mapping[str, Any] | str | None = None,
) -> Path:
    """Write two pages to paste into a paper, the evidence for GRADE, and a supplement.

    Parameters
    ----------
    studies : Studies, DataFrame, dict, path, Answer or Screen
        The published studies. An answer brings its own, and its options for any left alone here.
        A file of several outcomes, or the result of `screen`, gives a report of the whole review.
    output : path
        A Word file if it ends in .docx, and otherwise a self-contained HTML page. An existing file
        is replaced only once the new one is whole.
    model : str or list of str, optional
        Several models appear side by side.
    p, unpublished, measure, rule, direction, null, level, profile, selection, bayes, small_sample
        As for `sensitivity`, but that `bayes` is on, for the statistician's section.
    threshold, control_risk, sizes
        As for `Curve.verdict`, `Curve.absolute`, and both `adjust` and `registry_fit`.
    desirable, ensemble, priors
        As for `adjust`. `desirable` also labels the forest plot, and if left out is not said.
    by : str, optional
        A column of subgroups, which adds a section as `subgroups` gives it.
    figures : path, optional
        A folder that takes each figure as its own file, at a journal's size.
    figure_format : {"pdf", "svg", "png"}, or a list of them
        The figures' formats. A PNG has 300 dots an inch.
    moderators, exempt, exempt_from, common, random_effects, cluster, correlation
        As for `fit`. With moderators there is no adjusted estimate, and no posterior.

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
        mixture = studies.mixture
        require_whole(mixture, "report")
        if mixture.problem.moderators:
            warn(
                "With moderators a report gives the sensitivity analysis alone, and no adjusted "
                "estimate."
            )
        usual = report.__kwdefaults__ or {}
        own = {x: getattr(mixture.problem.options, x) for x in _OF_AN_ANSWER}
        given |= {name: x for name, x in own.items() if given[name] is usual[name]}
        studies = studies.studies
    check_writable(output, source=studies)
    targets = Targets.among(given)
    if isinstance(studies, Screen):
        _refuse_new_options(studies, given)
        return write_review(studies, targets)[0]
    if not isinstance(studies, Studies):
        reading = Reading(clustered=cluster is not None)
        grid = load(studies, reading)
        book = book_of(grid, reading)
        if is_whole_review(book, reading, given):
            return write_review(whole_review(grid, reading, given, {}), targets)[0]
        studies = studies_of(book.layout(reading), reading)
    return write_report(pose_report(studies, given), Extras.among(given), targets)[0]
