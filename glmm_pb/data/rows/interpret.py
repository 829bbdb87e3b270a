"""From a sheet to studies: what its columns are, and then what its rows mean."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from glmm_pb.data.checks import MAX_STUDIES
from glmm_pb.data.columns.assign import Assignment, assign, label_column
from glmm_pb.data.columns.audit import doubts_about, telling
from glmm_pb.data.columns.hints import offer
from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.kinds import KINDS, SHARES
from glmm_pb.data.log import Log
from glmm_pb.data.notes import note
from glmm_pb.data.options import Reading
from glmm_pb.data.rows.arms import Part, arm_column, pair
from glmm_pb.data.rows.derived import counts_of, estimates_of
from glmm_pb.data.rows.entries import Parser, why_unusable
from glmm_pb.data.rows.others import others_of
from glmm_pb.data.rows.repeats import by_study, refuse_outcomes, settle
from glmm_pb.data.rows.selecting import fill_labels, select, values_in, without_excluded
from glmm_pb.data.rows.totals import Entry, calls_itself_total, split_notes, split_totals
from glmm_pb.data.rows.units import in_one_unit
from glmm_pb.data.studies import Studies
from glmm_pb.data.table.cells import holds_number
from glmm_pb.data.table.sheet import Column, Sheet
from glmm_pb.data.table.words import is_control, topic_of
from glmm_pb.support.advice import option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, count_of, only_if, some

_PAIRED = {"proportion": "odds_ratio", "rate": "rate_ratio"}


def _in_rows(
    sheet: Sheet,
    parser: Callable[[Mapping[str, int]], Parser],
    rows: Sequence[Row],
    layout: Assignment,
    reading: Reading,
    log: Log,
) -> list[Entry]:
    """Return the studies of a sheet whose every row holds several arms."""
    rows = [row for row in rows if not calls_itself_total(row, "")]
    parsed = [(arm.roles, parser(arm.roles).entries(rows)) for arm in layout.arms]
    entries = [list(map(counts_of, each)) for each in in_one_unit(sheet, parsed, log)]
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
    groups = by_study(entries, free)
    if (arm := arm_column(sheet, groups, free, reading)) is None:
        named = [[text_of(e.row[c.index]) for e in entries] for c in free if c.is_wordy]
        for names in (*named, [entry.label for entry in entries]):
            if 0.25 * len(names) <= sum(map(is_control, names)) < len(names):
                raise InputError(
                    f"The rows of {sheet.name} seem to be arms ({some(dict.fromkeys(names))}), but "
                    "no label says which belong to one study. "
                    "Give both arms of a study the same label, or name that column as study. If "
                    f"they are single-arm studies, give {option('repeats', 'keep')}."
                )
        several = [group for group in groups if len(group) > 1]
        bare = not any(topic_of(c.name) or c.is_wordy for c in free)
        if bare and reading.repeats is None and len(several) == len(groups) > 1:
            raise InputError(
                f"Every study of {sheet.name} has several rows, and no column says what they are. "
                "If they are arms, add a column that names them. "
                f"If they are parts of one group, give {option('repeats', 'sum')}; if separate "
                f"studies, {option('repeats', 'keep')}."
            )
        return entries, None
    others = [column for column in free if column.index != arm]
    for name in values_in((entry.row for entry in entries), arm):
        twins = [
            [e for e in group if text_of(e.row[arm]) == name] for group in groups if len(group) > 1
        ]
        refuse_outcomes(sheet, entries, twins, others, reading)
        if (
            again := [group[0].label for group in twins if len(group) > 1]
        ) and reading.repeats is None:
            log.doubts.append(
                f'Arm "{name}" stands on several rows of {some(again)}, which were added up. Check '
                "that their subjects differ."
            )
    return pair([[Part(e.row[arm], e) for e in group] for group in groups], reading, log), arm


def _entries(
    sheet: Sheet, layout: Assignment, label: int | None, reading: Reading, log: Log
) -> tuple[list[Entry], list[str]]:
    """Return an entry for each row that was chosen, and the places that were skipped."""
    sizes = [k for role, k in layout.roles.items() if role[0] == "n"]
    rows = select(sheet, fill_labels(sheet, label, sizes, log), reading.where, log)
    # Even at a row for each arm this is too many, so refuse it before it is parsed.
    if len(rows) > 2 * MAX_STUDIES and sum(bool(row.texts) for row in rows) > 2 * MAX_STUDIES:
        raise _too_many(sheet)
    rows = without_excluded(sheet, rows, label, reading.exclude, log)
    used = layout.roles.values() or layout.arms[0].roles.values()
    rows, under = split_notes(rows, used)
    skipped = [f"{place} (above the header)" for place in sheet.above]
    parser = partial(Parser, sheet, label=label, reading=reading, log=log)
    if layout.arms:
        skipped += [f"{row.place} (a total)" for row in rows if calls_itself_total(row, "")]
        entries = _in_rows(sheet, parser, rows, layout, reading, log)
    else:
        entries, totals, doubts = split_totals(
            parser(layout.roles | layout.spare).entries(rows), KINDS[layout.kind].has_counts
        )
        log.doubts += capped(doubts)
        skipped += [f"{entry.row.place} (a total)" for entry in totals]
        entries = list(map(counts_of, in_one_unit(sheet, [(layout.roles, entries)], log)[0]))
        if shares := [share for share in SHARES if any(x.startswith(share) for x in layout.roles)]:
            log.add("from_shares", shares="percentages" if "percent" in shares else "fractions")
    return entries, skipped + [f'{row.place} (a note: "{row.texts[0][:40]}")' for row in under]


def _too_many(sheet: Sheet) -> InputError:
    return InputError(
        f"{sheet.name} has over {MAX_STUDIES:,} studies, our limit. Use fewer, or choose rows with "
        f"{option('where')}."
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
            f"Rows that hold {held} were left out: {some(others)}. To pool every row by the normal "
            f"model, give:{offer(sheet, [layout.roles | layout.instead], reading.columns)}"
        )


def _usable(entries: Sequence[Entry], log: Log) -> list[Entry]:
    used = []
    for number, entry in enumerate(entries, start=1):
        if reason := why_unusable(entry):
            log.left_out.append(reason)
        else:
            used.append(replace(entry, label=entry.label or f"Study {number}"))
    return used


def _remarks(sheet: Sheet, layout: Assignment, entries: Sequence[Entry], log: Log) -> None:
    if hidden := [entry.name for entry in entries if entry.row.hidden]:
        log.doubts.append(
            f"Rows that are hidden or filtered out were read with the rest: {some(hidden)}. Delete "
            f"them, or choose rows with {option('where')}."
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


def interpret(sheet: Sheet, reading: Reading) -> Studies:
    """Return the studies of a sheet."""
    layout = assign(sheet, reading)
    log = Log(sheet.name, list(sheet.notes), list(sheet.doubts), list(sheet.left_out))
    label = label_column(sheet, layout, reading.columns)
    kind = layout.kind
    entries, skipped = _entries(sheet, layout, label, reading, log)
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
        if c.index not in taken and (not sheet.fixed or c.name == "Subgroup")
    ]
    if kind in _PAIRED and (reading.repeats != "keep" or reading.control or reading.treated):
        entries, arm = _one_group(sheet, entries, free, reading, log)
        if arm is not None:
            kind = _PAIRED[kind]
            read = read | {"arm": arm}
            free = [c for c in free if topic_of(c.name) == "year"]
    if (reading.control or reading.treated) and "arm" not in read and not layout.arms:
        raise InputError(
            f"{'control' if reading.control else 'treated'} names an arm, but no column of "
            f"{sheet.name} names the arms of each study. Leave it out, or name the arms' columns."
        )
    entries = settle(sheet, _usable(entries, log), free, reading, log, label is not None)
    if len(entries) > MAX_STUDIES:
        raise _too_many(sheet)
    if len(entries) < 2:
        raise InputError(
            f"{sheet.name} has {count_of(len(entries), 'usable study')}. Give at least two."
            + "".join(f"\n  Left out: {reason}." for reason in capped(log.left_out))
        )
    _remarks(sheet, layout, entries, log)
    if reading.missing:
        log.add("missing", codes=some(reading.missing, quoted=True))
    taken = {
        *read.values(),
        *(k for arm in layout.arms for k in (*arm.roles.values(), arm.named_in)),
    }
    unused = [
        name for k, name in enumerate(sheet.names) if name and k not in taken and not sheet.fixed
    ]
    spare = [
        c.name
        for c in sheet.columns
        if c.name in unused and c.index not in layout.used and telling(c)
    ]
    if spare:
        log.add("unused_numbers", columns=some(spare, quoted=True))
    notes = log.close() + only_if(skipped, [note("skipped", rows=some(skipped))])
    notes += only_if(unused, [note("unused", columns=some(unused, quoted=True))])
    pairs = [*((role, k) for arm in layout.arms for role, k in arm.roles.items()), *read.items()]
    return Studies(
        kind,
        tuple(entry.label for entry in entries),
        tuple(tuple(entry.values[role] for entry in entries) for role in KINDS[kind].columns),
        sheet.name,
        tuple(
            (role, sheet.names[k] if sheet.has_header else f"column {k + 1}") for role, k in pairs
        ),
        tuple(log.left_out),
        tuple(notes),
        _ratio=ratio,
        _desirable=sheet.desirable,
        _others=others_of(sheet, entries, taken, reading),
    )
