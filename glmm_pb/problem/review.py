"""Every analysis of a file, each posed as a problem or with the reason why it cannot be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from glmm_pb.data.cochrane.analyses import Analysis
from glmm_pb.data.cochrane.subgroups import one_analysis
from glmm_pb.data.columns.assign import assign
from glmm_pb.data.columns.hints import CATALOGUE
from glmm_pb.data.grid import text_of
from glmm_pb.data.log import Log
from glmm_pb.data.notes import form_of, kind_of
from glmm_pb.data.options import Reading
from glmm_pb.data.read import open_sheet, studies_of
from glmm_pb.data.rows.selecting import select
from glmm_pb.data.rows.totals import calls_itself_total
from glmm_pb.data.studies import Studies, notes_of
from glmm_pb.data.table.cells import is_numeric
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import topic_of
from glmm_pb.problem.bias.ensembles import ensemble_of
from glmm_pb.problem.bias.exempt import unknown_label
from glmm_pb.problem.options import Options, check_threshold
from glmm_pb.problem.pose import Problem, pose
from glmm_pb.support.advice import choices, on_one_line, with_tokens
from glmm_pb.support.checks import check_number, check_switch
from glmm_pb.support.errors import InputError, recorded_warnings
from glmm_pb.support.text import did_you_mean, only_if

_UNREAD = "It has neither counts nor estimates. Continuous outcomes and other data are not read."


@dataclass(frozen=True)
class Case:
    """One analysis of a review, or one group of a sheet."""

    analysis: str
    name: str
    problem: Problem | None = None
    threshold: float | None = None
    reason: str = ""
    notes: str = ""


def _readings(
    sheet: Sheet, analyses: Mapping[str, Analysis] | None, reading: Reading, by: Sequence[str]
) -> list[tuple[str, str, Reading]]:
    if analyses is not None and not by:
        found = [
            (n, x.name, replace(reading, analysis=n))
            for n, x in analyses.items()
            if reading.analysis in (None, n)
        ]
        if not any(analyses[n].is_offered for n, _, _ in found):
            raise InputError(
                f"{sheet.name} has no binary "
                f"analysis{only_if(reading.analysis, f' {reading.analysis}')}."
            )
        return found
    if analyses is not None:
        sheet = one_analysis(sheet, dict(analyses), replace(reading, repeats="keep"))
    if not by:
        named = [
            column.name
            for column in sheet.columns
            if column.name and (column.is_wordy or topic_of(column.name))
        ]
        likely = sorted(named, key=lambda name: topic_of(name) != "outcome")
        raise InputError(
            f"{sheet.name} is no Cochrane export, so name the column that tells its analyses "
            f"apart:{choices('by', likely)}"
        )
    columns = [sheet.locate(header, "by") for header in by]
    rows = select(sheet, sheet.rows, reading.where, Log(sheet.name))
    groups: dict[tuple[str, ...], list[str]] = {}
    # Notes and totals under the table belong to no group, but a study with a blank does.
    for row in rows:
        values = [text_of(row[k]) for k in columns]
        if all(values) or (is_numeric(row.cells) and not calls_itself_total(row, "")):
            groups.setdefault(tuple(" ".join(x.casefold().split()) for x in values), values)
    return [
        (
            ", ".join(x or "(blank)" for x in values),
            "",
            replace(reading, where=reading.where | dict(zip(by, values, strict=True))),
        )
        for values in groups.values()
    ]


def cases_of(
    source: Any,
    reading: Reading,
    by: Any,
    options: Options,
    threshold: Any,
    desirable: Mapping[str, Any],
) -> tuple[str, list[Case]]:
    """Return the source's name and its cases. What each warns of is kept in its notes.

    `desirable` says, for any analysis by its number or name, whether its events are good.
    """
    if isinstance(source, Studies):
        raise InputError(
            "screen takes a file or a DataFrame of several analyses. Use sensitivity for one."
        )
    if threshold is not None:
        check_number("threshold", threshold)
    ensemble_of(options.ensemble)
    sheet, analyses = open_sheet(source, reading)
    if analyses is None:
        # Columns that cannot be told are a fault of the whole file, not of each group.
        assign(sheet, reading)
    cases = []
    labels: set[str] = set()
    headers = [by] if isinstance(by, str) else list(by or ())
    readings = _readings(sheet, analyses, reading, headers)
    known = [text for number, name, _ in readings for text in (number, name) if text]
    said = {text_of(key).casefold(): check_switch("desirable", x) for key, x in desirable.items()}
    for key in map(text_of, desirable):
        if key.casefold() not in map(str.casefold, known):
            hint = did_you_mean(key, known)
            raise InputError(f'desirable names "{key}", but there is no such analysis.{hint}')
    for number, name, each in readings:
        good = said.get(number.casefold(), said.get(name.casefold(), options.desirable))
        case = Case(number, name)
        if analyses is not None and not headers and not analyses[number].roles:
            cases.append(replace(case, reason=_UNREAD))
            continue
        with recorded_warnings(lambda _: None) as raised:
            try:
                studies = studies_of(sheet, analyses, each)
                labels.update(studies.labels)
                # A study that is exempt need not stand in every analysis.
                own = {label.casefold() for label in studies.labels}
                exempt = [x for x in options.exempt or () if x.casefold() in own]
                problem = pose(studies, replace(options, exempt=exempt, desirable=good))
                case = replace(
                    case, problem=problem, threshold=check_threshold(threshold, problem.scale)
                )
            except InputError as error:
                # A list of choices is for one analysis, and has no place in a table of them.
                lines = with_tokens(error.advice).partition(CATALOGUE)[0].splitlines()[:3]
                case = replace(case, reason=on_one_line(" ".join(map(str.strip, lines))))
        notes = []
        if case.problem is not None:
            studies = case.problem.studies
            # Doubts are among the warnings, and the group's own selection is the row's name.
            told = {"check", "pooled", *only_if(headers and not reading.where, ["selected"])}
            notes = [x for x in notes_of(studies) if not (form_of(x).routine or kind_of(x) in told)]
            raised = [
                with_tokens(x)
                .replace(f"{studies.source}: ", "")
                .replace(f" of {studies.source}", "")
                for x in raised
            ]
        cases.append(replace(case, notes=" ".join(map(on_one_line, (*raised, *notes)))))
    for label in options.exempt or ():
        if label.casefold() not in map(str.casefold, labels):
            raise unknown_label(label, labels)
    return sheet.name, cases
