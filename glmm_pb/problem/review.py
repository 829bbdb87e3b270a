"""Every analysis of a file, each posed as a problem or with the reason why it cannot be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from glmm_pb.data.grid import Grid, text_of
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.propose.book import book_of
from glmm_pb.data.propose.questions import CATALOGUE
from glmm_pb.data.rows.interpret import studies_of
from glmm_pb.data.rows.selecting import select
from glmm_pb.data.rows.totals import calls_itself_total
from glmm_pb.data.table.cells import is_numeric
from glmm_pb.data.table.layout import Book
from glmm_pb.data.table.numbers import folded
from glmm_pb.data.table.words import topic_of
from glmm_pb.problem.bias.ensembles import ensemble_of
from glmm_pb.problem.options import Options, check_threshold
from glmm_pb.problem.pose import Problem, named_by, pose, unknown_label
from glmm_pb.studies.kinds import measures_of
from glmm_pb.studies.notes import form_of, kind_of
from glmm_pb.studies.studies import Studies, notes_of
from glmm_pb.support.advice import Advice, choices, joined, on_one_line
from glmm_pb.support.checks import check_number, check_switch
from glmm_pb.support.errors import InputError, recorded_warnings
from glmm_pb.support.text import did_you_mean


@dataclass(frozen=True)
class Case:
    """One analysis of a review, or one group of a sheet."""

    analysis: str
    name: str
    problem: Problem | None = None
    threshold: float | None = None
    # The column whose subgroups a report compares.
    by: str | None = None
    reason: str = ""
    notes: str = ""
    # What became of each trial, by its label, as `Log.trials` has it.
    trials: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # A token means nothing in another process, where advice keeps its parts.
        for name in ("reason", "notes"):
            object.__setattr__(self, name, Advice(getattr(self, name)))

    @property
    def remarks(self) -> list[str]:
        """Its reason and its notes, each after its title."""
        return [Advice(f"{self.title}: ", x) for x in (self.reason, self.notes) if x]

    @property
    def title(self) -> str:
        """Its number and name."""
        return f"{self.analysis} {self.name}".strip()


def _groups(book: Book, reading: Reading, by: Sequence[str]) -> dict[str, Reading]:
    """Return the reading of each value of some columns."""
    layout = book.layout(replace(reading, repeats="keep"))
    sheet = layout.sheet
    # Columns that cannot be told are a fault of the whole file, not of each group.
    if layout.question and not (by and book.outcomes):
        raise InputError(layout.question)
    if not by:
        named = [x.name for x in sheet.columns if x.name and (x.is_wordy or topic_of(x.name))]
        likely = sorted(named, key=lambda name: topic_of(name) != "outcome")
        raise InputError(
            f"{sheet.name} names no outcomes, so name the column that tells its analyses apart:",
            choices("by", likely),
        )
    columns = [sheet.locate(header, "by") for header in by]
    groups: dict[tuple[str, ...], list[str]] = {}
    # Notes and totals under the table belong to no group, but a study with a blank does.
    for row in select(sheet, layout.rows, reading.where, Log(sheet.name)):
        values = [text_of(row[k]) for k in columns]
        if all(values) or (is_numeric(row.cells) and not calls_itself_total(row, "")):
            groups.setdefault(tuple(map(folded, values)), values)
    return {
        ", ".join(x or "(blank)" for x in values): replace(
            reading, where=reading.where | dict(zip(by, values, strict=True))
        )
        for values in groups.values()
    }


def _notes(studies: Studies, raised: Sequence[str], grouped: bool) -> list[str]:
    # Doubts are among the warnings, and a group's own selection is the row's name.
    told = {"check", "pooled", "selected" if grouped else ""}
    notes = [x for x in notes_of(studies) if not (form_of(x).routine or kind_of(x) in told)]
    return [*raised, *notes]


def case_of(
    case: Case,
    book: Book,
    reading: Reading,
    options: Options,
    threshold: Any,
    grouped: bool = False,
) -> Case:
    """Return the case with its problem, or why it has none. What it warns of is in its notes."""
    if case.analysis in book.outcomes and (refusal := book.outcomes[case.analysis].refusal):
        return replace(case, reason=refusal)
    log = Log(book.name, names_source=False)
    with recorded_warnings(lambda _: None) as raised:
        try:
            layout = book.layout(reading)
            log.name = layout.sheet.name
            studies = studies_of(layout, reading, log)
            # An exempt study need not stand in every analysis, nor a measure suit every one.
            exempt = [x for x in options.exempt or () if named_by(studies, x).any()]
            # Estimates share a stated measure only if they are groups of one sheet's rows.
            suits = options.measure in measures_of(studies.kind)
            measure = options.measure if suits or (grouped and studies.kind == "estimate") else None
            problem = pose(studies, replace(options, exempt=exempt, measure=measure))
            target = check_threshold(threshold, problem.scale)
        except InputError as error:
            # A list of choices is for one analysis, and has no place in a table of them.
            reason = on_one_line(error.advice.before(CATALOGUE).before("\n", 3))
            notes = joined(" ", map(on_one_line, raised))
            return replace(case, reason=reason, notes=notes, trials=log.trials)
    notes = joined(" ", map(on_one_line, _notes(problem.studies, raised, grouped)))
    return replace(case, problem=problem, threshold=target, notes=notes, trials=log.trials)


def _without_threshold(case: Case) -> Case:
    if case.problem is None or case.threshold is None or case.problem.scale.is_ratio:
        return case
    note = f"The threshold is a ratio, and was not applied to this {case.problem.scale.natural}."
    return replace(case, threshold=None, notes=joined(" ", filter(None, [case.notes, note])))


def _said(desirable: Mapping[str, Any], cases: Sequence[Case]) -> dict[str, bool]:
    known = [text for case in cases for text in (case.analysis, case.name) if text]
    for key in map(text_of, desirable):
        if key.casefold() not in map(str.casefold, known):
            hint = did_you_mean(key, known)
            raise InputError(f'desirable names "{key}", but there is no such analysis.{hint}')
    return {text_of(key).casefold(): check_switch("desirable", x) for key, x in desirable.items()}


def cases_in(
    grid: Grid,
    reading: Reading,
    by: Any,
    options: Options,
    threshold: Any,
    desirable: Mapping[str, Any],
) -> list[Case]:
    """Return a file's cases: its outcomes, or the groups of some columns.

    `desirable` says, for any analysis by its number or name, whether its events are good.
    """
    if threshold is not None:
        check_number("threshold", threshold)
    ensemble_of(options.ensemble)
    headers = [by] if isinstance(by, str) else list(by or ())
    book = book_of(grid, replace(reading, repeats="keep") if headers else reading)
    if headers or not book.outcomes:
        groups = _groups(book, reading, headers)
        parts = [(Case(name, ""), book_of(grid, own), own) for name, own in groups.items()]
    else:
        keys = book.outcomes if reading.analysis is None else [book.key_of(reading.analysis)]
        parts = [
            (Case(x, book.outcomes[x].title), book, replace(reading, analysis=x)) for x in keys
        ]
    said = _said(desirable, [case for case, _, _ in parts])
    cases = []
    for case, own, each in parts:
        good = said.get(case.analysis.casefold(), said.get(case.name.casefold(), options.desirable))
        chosen = replace(options, desirable=good)
        cases.append(
            case_of(case, own, each, chosen, threshold, bool(headers and not reading.where))
        )
    # One threshold for a review that has ratios is a ratio, and means nothing for a difference.
    if any(case.problem and case.problem.scale.is_ratio for case in cases):
        cases = [_without_threshold(case) for case in cases]
    read = [case.problem.given for case in cases if case.problem is not None]
    for label in options.exempt or ():
        if not any(named_by(studies, label).any() for studies in read):
            raise unknown_label(label, {x for studies in read for x in studies.labels})
    if options.measure and read and not any(options.measure in measures_of(x.kind) for x in read):
        raise InputError(f"measure = {options.measure!r} suits no analysis here. Leave it out.")
    return cases
