"""`report`: the whole analysis as a page or a Word file, and its figures as files."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from glmm_pb.analyses.answer import Answer
from glmm_pb.analyses.curves.screen import Screen, screen_in
from glmm_pb.analyses.reports.writing import write_report, write_review
from glmm_pb.data.formats.sources import load
from glmm_pb.data.grid import Grid
from glmm_pb.data.options import Reading
from glmm_pb.data.outcomes.book import Book
from glmm_pb.data.outcomes.finding import book_of
from glmm_pb.data.read import Source, studies_of
from glmm_pb.data.studies import Studies
from glmm_pb.inference.workflow.files import require_whole
from glmm_pb.problem.extras import Extras, Targets
from glmm_pb.problem.options import GRID, MODEL_OPTIONS, Options
from glmm_pb.problem.pose import pose_report
from glmm_pb.support.advice import option
from glmm_pb.support.errors import InputError, warn
from glmm_pb.support.system.files import PathLike, check_writable
from glmm_pb.support.text import only_if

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
        mixture = studies.mixture
        require_whole(mixture, "report")
        if mixture.problem.moderators:
            warn("With moderators a report gives the cautious view alone, and not this answer.")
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
        reading = Reading()
        grid = load(studies, reading)
        book = book_of(grid, reading)
        if is_whole_review(book, reading, given):
            return write_review(whole_review(grid, reading, given, {}), targets)[0]
        studies = studies_of(book.sheet(reading), reading)
    return write_report(pose_report(studies, given), Extras.among(given), targets)[0]
