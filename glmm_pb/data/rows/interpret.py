"""From a sheet to studies: what its columns are, and then what its rows mean."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from glmm_pb.data.columns.assign import Assignment, assign, label_column
from glmm_pb.data.columns.audit import doubts_about, telling
from glmm_pb.data.columns.hints import offer
from glmm_pb.data.columns.spreads import doubts_about_sds
from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.rows.arms import Part, arm_column, pair
from glmm_pb.data.rows.derived import counts_of, estimates_of
from glmm_pb.data.rows.entries import Parser, why_unusable
from glmm_pb.data.rows.others import others_of
from glmm_pb.data.rows.repeats import by_study, refuse_outcomes, settle
from glmm_pb.data.rows.selecting import dated, fill_labels, rows_named, select, values_in
from glmm_pb.data.rows.totals import Entry, split_notes, split_totals
from glmm_pb.data.rows.units import in_one_unit
from glmm_pb.data.rows.withheld import split_withheld
from glmm_pb.data.table.cells import holds_number
from glmm_pb.data.table.numbers import is_same, is_unmeasured
from glmm_pb.data.table.sheet import Column, Sheet
from glmm_pb.data.table.words import is_control, topic_of
from glmm_pb.studies.checks import MAX_STUDIES
from glmm_pb.studies.kinds import KINDS, MEASURES, SHARES
from glmm_pb.studies.notes import note
from glmm_pb.studies.studies import Studies
from glmm_pb.support.advice import Advice, option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, count_of, only_if, some

_PAIRED = {"proportion": "odds_ratio", "rate": "rate_ratio"}


def _in_rows(
    layout: Assignment, entries: Sequence[Sequence[Entry]], reading: Reading, log: Log
) -> list[Entry]:
    """Return the studies of a sheet with several arms in a row, given each arm's entries."""
    studies = []
    for found in zip(*entries, strict=True):
        parts = [
            Part(e.row[arm.named_in] if arm.named_in is not None else arm.name, e)
            for arm, e in zip(layout.arms, found, strict=True)
        ]
        # A trial of two arms leaves the third's cells blank.
        studies.append(
            [p for p in parts if not all(map(math.isnan, p.entry.values.values()))] or parts
        )
    return pair(studies, reading, log)


def _one_group(
    sheet: Sheet, entries: list[Entry], free: Sequence[Column], reading: Reading, log: Log
) -> tuple[list[Entry], int | None]:
    """Return one-group entries paired into studies, and the arms' column, if the rows are arms."""
    groups = by_study(entries, sheet.year)
    if (arm := arm_column(sheet, groups, free, reading)) is None:
        named = [[text_of(e.row[c.index]) for e in entries] for c in free if c.is_wordy]
        for names in (*named, [entry.label for entry in entries]):
            if 0.25 * len(names) <= sum(map(is_control, names)) < len(names):
                raise InputError(
                    f"The rows of {sheet.name} seem to be arms ({some(dict.fromkeys(names))}), "
                    "but no label says which belong to one study. Give both arms of a "
                    "study the same label, or name that column as study. If they are "
                    "single-arm studies, give ",
                    option("repeats", "keep"),
                    ".",
                )
        several = [group for group in groups if len(group) > 1]
        bare = not any(topic_of(c.name) or c.is_wordy for c in free)
        if (
            bare
            and reading.repeats is None
            and not reading.clustered
            and len(several) == len(groups) > 1
        ):
            raise InputError(
                f"Every study of {sheet.name} has several rows, and no column says what "
                "they are. If they are arms, add a column that names them. If they are "
                "parts of one group, give ",
                option("repeats", "sum"),
                "; if separate studies, ",
                option("repeats", "keep"),
                ".",
            )
        return entries, None
    others = [column for column in free if column.index != arm]
    for name in values_in((entry.row for entry in entries), arm):
        twins = [
            [e for e in group if text_of(e.row[arm]) == name] for group in groups if len(group) > 1
        ]
        refuse_outcomes(sheet, entries, twins, others, reading, "")
        if (
            again := [group[0].label for group in twins if len(group) > 1]
        ) and reading.repeats is None:
            log.doubts.append(
                f'Arm "{name}" stands on several rows of {some(again)}, which were added up. Check '
                "that their subjects differ."
            )
    return pair([[Part(e.row[arm], e) for e in group] for group in groups], reading, log), arm


def _dropped(
    sheet: Sheet, rows: Sequence[Row], used: Collection[int], label: int | None, reading: Reading
) -> dict[str, str]:
    """Return the places of the rows that the user, or a cell, leaves out, each with why."""
    marked = [row for row in rows if any(is_unmeasured(row[k]) for k in used)]
    unmeasured = [*marked, *rows_named(sheet, rows, label, reading.unmeasured)]
    excluded = rows_named(sheet, rows, label, reading.exclude)
    return {x.place: "unmeasured" for x in unmeasured} | {x.place: "excluded" for x in excluded}


def _entries(
    sheet: Sheet, layout: Assignment, label: int | None, reading: Reading, log: Log
) -> tuple[list[Entry], list[Row]]:
    """Return an entry for each study's row that was chosen, and every study's row.

    What each row is, a study or a total or a note, is decided before any is left out.
    """
    sizes = [k for role, k in layout.roles.items() if role[0] == "n"]
    rows = select(sheet, fill_labels(sheet, label, sizes, log), reading.where, log)
    # Even at a row for each arm this is too many, so refuse it before it is parsed.
    if len(rows) > 2 * MAX_STUDIES and sum(bool(row.texts) for row in rows) > 2 * MAX_STUDIES:
        raise _too_many(sheet)
    log.mark((row for row in rows if row.place in sheet.headings and row.texts), "a heading")
    parts = [arm.roles for arm in layout.arms] or [layout.roles | layout.spare]
    used = set((layout.roles or parts[0]).values())
    rows, notes = split_notes([row for row in rows if row.place not in log.fates], used)
    log.fates |= {row.place: f'a note: "{row.texts[0][:40]}"' for row in notes}
    dropped = _dropped(sheet, rows, used, label, reading)
    log.fates |= dropped
    parsed = [Parser(sheet, x, label, reading, log, dropped).entries(rows) for x in parts]
    _, totals, doubts = split_totals(parsed[0])
    log.doubts += capped([doubt for place, doubt in doubts.items() if place not in dropped])
    log.mark((entry.row for entry in totals), "a total")
    kept = [[entry for entry in each if entry.row.place not in log.fates] for each in parsed]
    converted = in_one_unit(sheet, list(zip(parts, kept, strict=True)), log)
    entries = [list(map(counts_of, each)) for each in converted]
    if shares := [share for share in SHARES if any(x.startswith(share) for x in layout.roles)]:
        log.add("from_shares", shares="percentages" if "percent" in shares else "fractions")
    if {"se1", "se0"} & layout.roles.keys() or {"mean", "se"} <= layout.roles.keys():
        log.add("from_errors")
    rows = [row for row in rows if log.fates.get(row.place) != "a total"]
    return _in_rows(layout, entries, reading, log) if layout.arms else entries[0], rows


def _namer(sheet: Sheet, rows: Sequence[Row], label: int | None) -> Callable[[Row], str]:
    """Return what labels a study's row. If one label has several years, all get theirs."""
    labels = {text_of(row[label]) for row in rows}
    namesakes = len({dated(row, label, sheet.year) for row in rows}) > len(labels)
    numbers = {row.place: f"Study {k}" for k, row in enumerate(rows, start=1)}
    return lambda row: dated(row, label, sheet.year if namesakes else None) or numbers[row.place]


def _too_many(sheet: Sheet) -> InputError:
    return InputError(
        f"{sheet.name} has over {MAX_STUDIES:,} studies, our limit. Use fewer, or choose "
        "rows with ",
        option("where"),
        ".",
    )


def _doubt_mixed(
    sheet: Sheet, layout: Assignment, entries: Sequence[Entry], reading: Reading, log: Log
) -> None:
    """Say which rows are left out that hold ratios in place of counts, or the other way round."""
    columns = layout.instead.values()
    others = [
        entry.name
        for entry in entries
        if columns and why_unusable(entry) and all(holds_number(entry.row[k]) for k in columns)
    ]
    if others:
        held = "ratios but no counts" if "ratio" in layout.instead else "counts but no ratios"
        log.doubts.append(
            Advice(
                f"Rows that hold {held} were left out: {some(others)}. To pool every row by "
                "the normal model, give:",
                offer(sheet, [layout.roles | layout.instead], reading.columns),
            )
        )


def _usable(entries: Sequence[Entry], name: Callable[[Row], str], log: Log) -> list[Entry]:
    used = []
    for entry in entries:
        if reason := why_unusable(entry):
            log.left_out.append(reason)
        else:
            used.append(replace(entry, label=entry.label or name(entry.row)))
    return used


def _remarks(sheet: Sheet, layout: Assignment, entries: Sequence[Entry], log: Log) -> None:
    if hidden := [entry.name for entry in entries if entry.row.hidden]:
        log.doubts.append(
            Advice(
                f"Rows that are hidden or filtered out were read with the rest: {some(hidden)}. "
                "Delete them, or choose rows with ",
                option("where"),
                ".",
            )
        )
    if "y1" in layout.roles:
        names = [
            [c.index for c in sheet.columns if c.is_wordy and c.header.side == side]
            for side in "10"
        ]
        if swapped := [
            e.name
            for e in entries
            if [any(is_control(text_of(e.row[k])) for k in ks) for ks in names] == [True, False]
            and names[1]
        ]:
            log.doubts.append(
                f"The treated arm has a control's name in {some(swapped)}. Check that the arms are "
                "not swapped."
            )
    if layout.unused:
        headers = some(
            (sheet.names[k] for arm in layout.unused for k in arm.roles.values()), quoted=True
        )
        log.doubts.append(f"Columns {headers} may hold a further arm, and were not used.")
    if (
        "y0" in layout.roles
        and sheet.columns[layout.roles["y0"]].header.numeral == "2"
        and not sheet.fixed
        and not sheet.columns[layout.roles["y0"]].header.exact
    ):
        log.add("numbered_arms")


def _note_choices(sheet: Sheet, reading: Reading, left: Mapping[str, list[str]], log: Log) -> None:
    for fate, labels in left.items():
        if labels:
            log.add(fate, studies=some(labels))
    if reading.exclude and not left["excluded"]:
        log.add("idle", option=option("exclude"), reason="no study here has that label")
    cells = {text_of(cell) for row in sheet.rows for cell in row.cells} if reading.missing else ()
    found = [code for code in reading.missing if any(is_same(cell, code) for cell in cells)]
    if found:
        log.add("missing", codes=some(found, quoted=True))
    if idle := [code for code in reading.missing if code not in found]:
        reason = f"no cell holds {some(idle, quoted=True)}"
        log.add("idle", option=option("missing"), reason=reason)


def _note_columns(
    sheet: Sheet, layout: Assignment, taken: Collection[int | None], log: Log
) -> list[str]:
    """Raise the warnings, and return every note, ending with what was skipped and not used."""
    unused = [c for c in sheet.columns if c.name and c.index not in taken and not sheet.fixed]
    if spare := [c.name for c in unused if c.index not in layout.used and telling(c)]:
        log.add("unused_numbers", columns=some(spare, quoted=True))
    skipped = [f"{place} (above the header)" for place in sheet.above]
    skipped += [f"{place} ({fate})" for place, fate in log.fates.items() if fate.startswith("a ")]
    names = some((column.name for column in unused), quoted=True)
    notes = log.close() + only_if(skipped, [note("skipped", rows=some(skipped))])
    return notes + only_if(unused, [note("unused", columns=names)])


def interpret(sheet: Sheet, reading: Reading, log: Log) -> Studies:
    """Return the studies of a sheet. The log takes what became of each row."""
    layout = assign(sheet, reading)
    log.notes += sheet.notes
    log.doubts += sheet.doubts
    log.left_out += sheet.left_out
    label = label_column(sheet, layout, reading.columns)
    kind = layout.kind
    entries, rows = _entries(sheet, layout, label, reading, log)
    log.doubts += doubts_about(sheet, layout.roles)
    ratio = ""
    if kind == "estimate":
        entries, ratio = estimates_of(sheet, layout.roles, entries, log)
    _doubt_mixed(sheet, layout, entries, reading, log)
    read = layout.roles | ({} if label is None else {"study": label})
    taken = {*layout.used, label, *(arm.named_in for arm in layout.arms)}
    free = [
        c
        for c in sheet.columns
        if c.index not in {*taken, *sheet.hidden} and (not sheet.fixed or c.name == "Subgroup")
    ]
    by_arm = "mean" in layout.roles
    if by_arm or (
        kind in _PAIRED and (reading.repeats != "keep" or reading.control or reading.treated)
    ):
        entries, arm = _one_group(sheet, entries, free, reading, log)
        if arm is not None:
            kind = _PAIRED.get(kind, kind)
            read = read | {"arm": arm}
            log.arm_column = arm
            free = [c for c in free if topic_of(c.name) == "year"]
    if by_arm and "arm" not in read:
        raise InputError(
            f"{sheet.name} has one group's mean on each row, and no column names the arms. Means "
            "are compared between two arms, so give a row for each, or columns for both."
        )
    if (reading.control or reading.treated) and "arm" not in read and not layout.arms:
        raise InputError(
            option("control" if reading.control else "treated"),
            f" names an arm, but no column of {sheet.name} names the arms of each study. "
            "Leave it out, or name the arms' columns.",
        )
    name = _namer(sheet, rows, label)
    entries, withheld = split_withheld(entries, KINDS[kind], name, sheet.year, log)
    entries = settle(sheet, _usable(entries, name, log), free, reading, log, label)
    log.mark((row for entry in entries for row in entry.rows), "used")
    # A trial counts as having reported if any of its rows did.
    for row in (*rows, *(entry.row for entry in entries)):
        trial = dated(row, label, sheet.year) or name(row)
        log.trials[trial] = log.fates.get(row.place, "incomplete")
    if max(len(entries), len(withheld)) > MAX_STUDIES:
        raise _too_many(sheet)
    if len(entries) < 2:
        raise InputError(
            f"{sheet.name} has {count_of(len(entries), 'usable study')}. Give at least two."
            + "".join(f"\n  Left out: {reason}." for reason in capped(log.left_out + log.withheld))
        )
    _remarks(sheet, layout, entries, log)
    labels = tuple(name(entry.row) for entry in entries)
    left = {
        fate: list(
            dict.fromkeys(
                name(x) if text_of(x[label]) else x.place
                for x in rows
                if log.fates.get(x.place) == fate
            )
        )
        for fate in ("excluded", "unmeasured")
    }
    _note_choices(sheet, reading, left, log)
    values = {role: np.array([x.values[role] for x in entries]) for role in KINDS[kind].columns}
    log.doubts += doubts_about_sds(labels, values) if "sd1" in values else []
    taken = {
        *read.values(),
        *(k for arm in layout.arms for k in (*arm.roles.values(), arm.named_in)),
    }
    pairs = [*((role, k) for arm in layout.arms for role, k in arm.roles.items()), *read.items()]
    return Studies(
        # Scales that the review had to standardise cannot be pooled as they stand.
        MEASURES["SMD"] if sheet.measure == "SMD" and "sd1" in values else kind,
        labels,
        tuple(tuple(column.tolist()) for column in values.values()),
        sheet.name,
        tuple(
            (role, sheet.names[k] if sheet.has_header else f"column {k + 1}") for role, k in pairs
        ),
        tuple(log.left_out + log.withheld),
        tuple(_note_columns(sheet, layout, taken, log)),
        _outcome=sheet.outcome,
        _measure=sheet.measure,
        _places=tuple(entry.row.place for entry in entries),
        _label_cells=tuple(text_of(entry.row[label]) or None for entry in entries),
        _withheld=withheld,
        _unmeasured=tuple(left["unmeasured"]),
        _excluded=tuple(left["excluded"]),
        _included=len(sheet.included),
        _ratio=ratio,
        _desirable=sheet.desirable,
        _others=others_of(sheet, entries, taken, reading),
    )
