"""The one function that turns a layout into studies."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.rows import meanings
from glmm_pb.data.rows.arms import Arm, pair
from glmm_pb.data.rows.audit import doubts_about, doubts_about_sds
from glmm_pb.data.rows.derived import counts_of, estimates_of
from glmm_pb.data.rows.entries import Parser, why_unusable
from glmm_pb.data.rows.others import others_of
from glmm_pb.data.rows.repeats import by_study, refuse_outcomes, settle
from glmm_pb.data.rows.selecting import dated, rows_named, select, values_in
from glmm_pb.data.rows.totals import Entry, split_notes, split_totals
from glmm_pb.data.rows.units import in_one_unit
from glmm_pb.data.rows.withheld import split_withheld
from glmm_pb.data.table.cells import holds_number
from glmm_pb.data.table.layout import Export, Layout, kind_with
from glmm_pb.data.table.numbers import is_same, is_unmeasured
from glmm_pb.data.table.quantities import quantities
from glmm_pb.data.table.sheet import Column
from glmm_pb.data.table.words import is_generic, topic_of
from glmm_pb.studies.checks import MAX_STUDIES
from glmm_pb.studies.kinds import KINDS, MEASURES, SHARES
from glmm_pb.studies.notes import note
from glmm_pb.studies.studies import ARMS, Studies
from glmm_pb.support.advice import Advice, option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, count_of, only_if, some

_PAIRED = {"proportion": "odds_ratio", "rate": "rate_ratio"}
_RESULTS = {
    "y",
    "f",
    "mean",
    "median",
    "percent",
    "estimate",
    "difference",
    "ratio",
    "se",
    "variance",
}


def _too_many(name: str) -> InputError:
    return InputError(
        f"{name} has over {MAX_STUDIES:,} studies, our limit. Use fewer, or choose rows with ",
        option("where"),
        ".",
    )


def _entries(layout: Layout, reading: Reading, log: Log) -> tuple[list[list[Entry]], list[Row]]:
    """Return each group's entry for each row that was chosen, and every study's row.

    What each row is, a study or a total or a note, is decided before any is left out.
    """
    sheet = layout.sheet
    rows = select(sheet, layout.rows, reading.where, log)
    # Even at a row for each arm this is too many, so refuse it before it is parsed.
    if len(rows) > 2 * MAX_STUDIES and sum(bool(row.texts) for row in rows) > 2 * MAX_STUDIES:
        raise _too_many(sheet.name)
    log.mark((row for row in rows if row.place in layout.headings), "a heading")
    parts = [group.roles for group in layout.groups] or [layout.numbers]
    used = set(parts[0].values())
    if not reading.rows:
        rows, notes = split_notes([row for row in rows if row.place not in log.fates], used)
        log.fates |= {row.place: f'a note: "{row.texts[0][:40]}"' for row in notes}
    unmeasured = [row for row in rows if any(is_unmeasured(row[k]) for k in used)]
    dropped = {
        x.place: "unmeasured" for x in (*unmeasured, *rows_named(layout, rows, reading.unmeasured))
    }
    dropped |= {x.place: "excluded" for x in rows_named(layout, rows, reading.exclude)}
    log.fates |= dropped
    parsed = [Parser(layout, roles, reading, log, dropped).entries(rows) for roles in parts]
    _, totals, doubts = split_totals(parsed[0])
    if reading.rows:
        doubts = {x.row.place: f"{x.name} may be a total, but was read as a study." for x in totals}
    else:
        log.mark((entry.row for entry in totals), "a total")
    log.doubts += capped([doubt for place, doubt in doubts.items() if place not in dropped])
    kept = [[entry for entry in each if entry.row.place not in log.fates] for each in parsed]
    converted = in_one_unit(sheet, list(zip(parts, kept, strict=True)), log)
    if shares := [share for share in SHARES if any(x.startswith(share) for x in layout.roles)]:
        log.add("from_shares", shares="percentages" if "percent" in shares else "fractions")
    entries = [
        meanings.with_sds(layout, {**layout.spare, **roles}, list(map(counts_of, own)), log)
        for roles, own in zip(parts, converted, strict=True)
    ]
    return entries, [row for row in rows if log.fates.get(row.place) != "a total"]


def _in_a_row(layout: Layout, entries: Sequence[Sequence[Entry]]) -> list[list[Arm]]:
    """Return each study's arms, where a row has several."""
    studies = []
    for found in zip(*entries, strict=True):
        arms = [
            Arm(entry.row[group.name] if isinstance(group.name, int) else group.name, entry)
            for group, entry in zip(layout.groups, found, strict=True)
        ]
        # A trial of two arms leaves the third's cells blank.
        studies.append(
            [x for x in arms if not all(map(math.isnan, x.entry.values.values()))] or arms
        )
    return studies


def _in_rows(
    layout: Layout, entries: Sequence[Entry], free: Sequence[Column], reading: Reading, log: Log
) -> list[list[Arm]]:
    """Return each study's arms, where each has a row."""
    column = layout.roles["arm"]
    groups = by_study(entries, layout.sheet.year)
    for name in values_in((entry.row for entry in entries), column):
        twins = [[x for x in own if text_of(x.row[column]) == name] for own in groups if own[1:]]
        refuse_outcomes(layout.sheet, entries, twins, free, reading, log)
        if (again := [own[0].label for own in twins if own[1:]]) and reading.repeats is None:
            log.doubts.append(
                f'Arm "{name}" stands on several rows of {some(again)}, which were added up. Check '
                "that their subjects differ."
            )
    return [[Arm(entry.row[column], entry) for entry in group] for group in groups]


def _namer(layout: Layout, rows: Sequence[Row]) -> Callable[[Row], str]:
    """Return what labels a study's row. If one label has several years, all get theirs."""
    label = layout.roles.get("study")
    year = layout.sheet.year
    namesakes = len({dated(x, label, year) for x in rows}) > len({text_of(x[label]) for x in rows})
    numbers = {row.place: f"Study {k}" for k, row in enumerate(rows, start=1)}
    return lambda row: dated(row, label, year if namesakes else None) or numbers[row.place]


def _usable(
    layout: Layout, entries: Sequence[Entry], name: Callable[[Row], str], reading: Reading, log: Log
) -> list[Entry]:
    """Return the entries that are studies, and say why each other is not."""
    used = []
    others = []
    for entry in entries:
        if reason := why_unusable(entry):
            log.left_out.append(reason)
            held = [holds_number(entry.row[k]) for k in layout.instead.values()]
            others += only_if(held and all(held), [entry.name])
        else:
            used.append(replace(entry, label=entry.label or name(entry.row)))
    if others:
        log.doubts.append(
            Advice(
                f"Rows that hold ratios but no counts were left out: {some(others)}. To pool every "
                "row by the normal model, give:",
                layout.sheet.offer([{**layout.numbers, **layout.instead}], reading.columns),
            )
        )
    return used


def _note_choices(layout: Layout, reading: Reading, left: dict[str, list[str]], log: Log) -> None:
    for fate, labels in left.items():
        if labels:
            log.add(fate, studies=some(labels))
    if reading.exclude and not left["excluded"]:
        log.add("idle", option=option("exclude"), reason="no study here has that label")
    cells = {text_of(cell) for row in layout.rows for cell in row.cells} if reading.missing else ()
    found = [code for code in reading.missing if any(is_same(cell, code) for cell in cells)]
    if found:
        log.add("missing", codes=some(found, quoted=True))
    if idle := [code for code in reading.missing if code not in found]:
        reason = f"no cell holds {some(idle, quoted=True)}"
        log.add("idle", option=option("missing"), reason=reason)


def _notes(layout: Layout, log: Log) -> list[str]:
    """Raise the warnings, and return every note, ending with what was skipped and not used."""
    sheet = layout.sheet
    # Other outcomes go without saying once one has been chosen by its name.
    known = {
        *layout.used,
        *(layout.elsewhere if layout.outcome and sheet.name.endswith(layout.outcome) else ()),
    }
    unused = [c for c in sheet.columns if c.name and c.index not in known and not layout.export]
    telling = [c for c in unused if quantities(c) & _RESULTS or c.index in layout.elsewhere]
    if telling:
        log.add("unused_numbers", columns=some((c.name for c in telling), quoted=True))
    skipped = [f"{row.place} (above the header)" for row in sheet.above]
    skipped += [f"{place} ({fate})" for place, fate in log.fates.items() if fate.startswith("a ")]
    names = some((column.name for column in unused), quoted=True)
    notes = log.close() + only_if(skipped, [note("skipped", rows=some(skipped))])
    return notes + only_if(unused, [note("unused", columns=names)])


def _arms(layout: Layout, log: Log) -> tuple[str, str]:
    """Return the arms' names. Those that the rows give come first, unless they are many."""
    names = []
    for side, own, usual in zip("10", ARMS, layout.arms, strict=True):
        given = [x for x in log.arms.get(own, ()) if not is_generic(x, side)]
        given = [f"{'treatment ' * x.isdecimal()}{x}" for x in given]
        several = len(given) > 2 or len(given) < len(log.arms.get(own, ()))
        names.append(" or ".join(given) if given and not several else own if given else usual)
    return names[0], names[1]


def studies_of(layout: Layout, reading: Reading, log: Log | None = None) -> Studies:
    """Return the studies of a layout. The log takes what became of each row."""
    if layout.question:
        raise InputError(layout.question)
    sheet = layout.sheet
    export = layout.export or Export()
    log = log or Log(sheet.name)
    log.notes += layout.notes
    log.doubts += [*layout.doubts, *layout.guesses]
    log.left_out += layout.left_out
    label = layout.roles.get("study")
    free = [c for c in sheet.columns if c.index not in {*layout.used, *layout.elsewhere}]
    free = [c for c in free if not layout.export or c.name == "Subgroup"]
    kind = kind_with(layout.groups[0].roles if layout.groups else layout.roles)
    each, rows = _entries(layout, reading, log)
    entries = each[0]
    log.doubts += doubts_about(layout)
    ratio = ""
    if kind == "estimate":
        entries, ratio = estimates_of(layout, entries, log)
    told = free
    if layout.groups or (
        "arm" in layout.roles and (KINDS[kind].one_group or "mean" in layout.roles)
    ):
        arms = (
            _in_a_row(layout, each)
            if layout.groups
            else _in_rows(layout, entries, free, reading, log)
        )
        entries = pair(arms, reading, log)
        kind = _PAIRED.get(kind, kind)
        free = [c for c in free if layout.groups or topic_of(c.name) == "year"]
    elif "mean" in layout.roles:
        raise InputError(
            f"{sheet.name} has one group's mean on each row, and no column names the arms. Means "
            "are compared between two arms, so give a row for each, or columns for both."
        )
    elif not KINDS[kind].one_group:
        entries = meanings.of_one_pair(free, entries, reading, log) if entries else entries
    elif reading.control or reading.treated:
        raise InputError(
            option("control" if reading.control else "treated"),
            f" names an arm, but no column of {sheet.name} names the arms of each study. "
            "Leave it out, or name the arms' columns.",
        )
    name = _namer(layout, rows)
    entries, withheld = split_withheld(entries, KINDS[kind], name, sheet.year, log)
    entries = meanings.with_reversed(
        layout, _usable(layout, entries, name, reading, log), reading, log
    )
    entries = settle(layout, entries, free, reading, log)
    log.mark((row for entry in entries for row in entry.rows), "used")
    # A trial counts as having reported if any of its rows did.
    for row in (*rows, *(entry.row for entry in entries)):
        log.trials[dated(row, label, sheet.year) or name(row)] = log.fates.get(
            row.place, "incomplete"
        )
    if max(len(entries), len(withheld)) > MAX_STUDIES:
        raise _too_many(sheet.name)
    if len(entries) < 2:
        raise InputError(
            f"{sheet.name} has {count_of(len(entries), 'usable study')}. Give at least two."
            + "".join(f"\n  Left out: {reason}." for reason in capped(log.left_out + log.withheld))
        )
    log.doubts += meanings.doubts_about_text(told, entries, reading)
    if hidden := [entry.name for entry in entries if entry.row.hidden]:
        log.doubts.append(
            Advice(
                f"Rows that are hidden or filtered out were read with the rest: {some(hidden)}. "
                "Delete them, or choose rows with ",
                option("where"),
                ".",
            )
        )
    labels = tuple(name(entry.row) for entry in entries)
    left: dict[str, list[str]] = {"excluded": [], "unmeasured": []}
    for row in (row for row in rows if log.fates.get(row.place) in left):
        own = left[log.fates[row.place]]
        own += {name(row) if text_of(row[label]) else row.place} - {*own}
    _note_choices(layout, reading, left, log)
    values = {role: np.array([x.values[role] for x in entries]) for role in KINDS[kind].columns}
    log.doubts += doubts_about_sds(labels, values) if "sd1" in values else []
    roles = [*(x for group in layout.groups for x in group.roles.items()), *layout.roles.items()]
    return Studies(
        # Scales that the review had to standardise cannot be pooled as they stand.
        MEASURES["SMD"] if export.measure == "SMD" and "sd1" in values else kind,
        labels,
        tuple(tuple(column.tolist()) for column in values.values()),
        sheet.name,
        tuple((role, sheet.names[k] if sheet.header else f"column {k + 1}") for role, k in roles),
        tuple(log.left_out + log.withheld),
        tuple(_notes(layout, log)),
        _outcome=layout.outcome,
        _measure=export.measure,
        _places=tuple(entry.row.place for entry in entries),
        _label_cells=tuple(text_of(entry.row[label]) or None for entry in entries),
        _withheld=withheld,
        _unmeasured=tuple(left["unmeasured"]),
        _excluded=tuple(left["excluded"]),
        _included=len(export.included),
        _ratio=ratio,
        _desirable=export.desirable,
        _others=others_of(layout, entries, reading),
        arms=_arms(layout, log),
    )
