"""The columns that name studies and arms, and the cells that merging has left blank."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.options import Reading
from glmm_pb.data.rows.selecting import values_in
from glmm_pb.data.table.numbers import is_same
from glmm_pb.data.table.quantities import quantities
from glmm_pb.data.table.sheet import LABELS, Column, Sheet
from glmm_pb.data.table.words import is_control, key_of, topic_of, words_of
from glmm_pb.studies.notes import note
from glmm_pb.support.advice import Advice, option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import count_of, only_if, some

_NAMING = {"study", "author", "trial", "reference", "citation"}
# A header with one of these describes a study, and does not name it.
_DESCRIBING = {"rob", "bias", "quality", "design", "type", "risk", "grade", "country", "setting"}


def label_column(sheet: Sheet, reading: Reading) -> int | None:
    """Return the column of study labels."""
    named = {}
    for role, header in reading.columns.items():
        with suppress(InputError):  # Editing the layout gives the same error.
            named[role] = sheet.locate(header, role)
    if "study" in named or reading.is_exact:
        return named.get("study")
    free = [c for c in sheet.columns if c.index not in named.values()]
    keys = {key_of(c.name): c for c in reversed(free)}
    words = {c: {*words_of(c.name), *re.split(r"[\W_]", c.name.casefold())} - {""} for c in free}
    wordy = [
        c
        for c in free
        if c.is_wordy and not words[c] & _DESCRIBING and not quantities(c) - {"count"}
    ]
    candidates = [
        *(keys[key] for key in LABELS if key in keys),
        *(c for c in wordy if words[c] & _NAMING),
        # A study's number names it better than a word that many rows share.
        *(
            c
            for c in free
            if words[c] & _NAMING and words[c] <= {*_NAMING, "no", "number", "nr", "id"}
        ),
        *(
            c
            for c in wordy
            if not c.role and (not topic_of(c.name) or len(set(c.sample)) == len(c.sample))
        ),
        # R's write.csv puts the row names in a first column with no header.
        *(c for c in free[:1] if key_of(c.name) in ("", "unnamed0") and c.form != "empty"),
    ]
    return candidates[0].index if candidates else None


def study_of(row: Row, sheet: Sheet, label: int | None) -> Any:
    """Return what is equal for the rows of one study."""
    text = text_of(row[label])
    return (key_of(text) or text, text_of(row[sheet.year])) if text else row.place


def unmerged(sheet: Sheet, label: int | None) -> tuple[Sheet, list[str]]:
    """Return the sheet with a study's label, year and totals on each of its rows, and a note."""
    if label is None:
        return sheet, []
    others = [c for c in sheet.columns if c.index != label]
    parts = [
        c.index
        for c in others
        if (c.is_wordy or not quantities(c) - {"count", "value"})
        and (
            topic_of(c.name) not in ("", "year")
            or (c.is_wordy and any(is_control(x) for x in set(map(text_of, c.sample))))
        )
    ]
    sizes = [c.index for c in others if quantities(c) == {"n"}]
    rows = list(sheet.rows)
    # For each row that continues a study, the position of the study's first.
    first = {}
    head = None
    for k, row in enumerate(rows):
        if (
            len(row.texts) < 2
            or head is None
            or text_of(row[label]) not in ("", text_of(rows[head][label]))
        ):
            head = k if len(row.texts) > 1 and text_of(row[label]) else None
        elif any(text_of(row[j]) not in ("", text_of(rows[head][j])) for j in parts) or (
            sizes and all(row[j] == rows[head][j] for j in sizes)
        ):
            first[k] = head
    blank = [j for j in sizes if not any(text_of(rows[k][j]) for k in first)]
    # A lone size is one arm's, and says nothing of the next row's.
    merged = [label, *filter(None, [sheet.year]), *only_if(len(blank) > 1, blank)]
    for k, head in first.items():
        for j in (j for j in merged if not text_of(rows[k][j]) and text_of(rows[head][j])):
            rows[k] = rows[k].having(j, rows[head][j])
    count = sum(rows[k] is not sheet.rows[k] for k in first)
    if not count:
        return sheet, []
    return replace(sheet, rows=rows), [note("labelled", rows=count_of(count, "row"))]


def _studies(sheet: Sheet, label: int | None) -> list[list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in (row for row in sheet.rows if len(row.texts) > 1):
        groups.setdefault(study_of(row, sheet, label), []).append(row)
    return list(groups.values())


def arm_column(
    sheet: Sheet, label: int | None, free: Sequence[Column], size: int | None, reading: Reading
) -> int | None:
    """Return the column that names the arms, if the rows are arms of studies.

    With no column of sizes to go by, it takes a header or a name that says so.
    """
    groups = _studies(sheet, label)
    several = [group for group in groups if len(group) > 1]
    sized = any(len(values_in(group, size)) > 1 for group in several) if size is not None else False
    explained = any(topic_of(c.name) in ("outcome", "time", "subgroup") for c in free)
    merits = {}
    for column in free if several else ():
        names = [values_in(group, column.index) for group in several]
        varied = [x for x in names if len(x) > 1]
        # Arms differ within most studies, and their names recur.
        if 2 * len(varied) < len(several):
            continue
        cells = [row[column.index] for group in several for row in group]
        topic = topic_of(column.name)
        told = any(is_same(x, name) for name in (*reading.control, *reading.treated) for x in cells)
        merit = (
            told and (column.is_wordy or bool(topic)),
            sum(any(map(is_control, x)) for x in varied),
            topic == "arm" and not quantities(column) - {"t", "count", "value"},
            told and size is not None,
            not (topic or explained)
            and column.is_wordy
            and 2 * len(several) > len(groups)
            and sized,
        )
        if any(merit):
            merits[column.index] = merit
    return max(merits, key=merits.__getitem__, default=None)


def why_not_groups(sheet: Sheet, label: int | None, used: Collection[int], reading: Reading) -> str:
    """Return a question if rows that would be taken as separate groups seem to be arms."""
    groups = _studies(sheet, label)
    free = [c for c in sheet.columns if c.index not in used]
    for column in (c for c in sheet.columns if c.is_wordy):
        names = list(map(text_of, column.sample))
        if 0.25 * len(names) <= sum(map(is_control, names)) < len(names):
            return Advice(
                f"The rows of {sheet.name} seem to be arms ({some(dict.fromkeys(names))}), "
                "but no label says which belong to one study. Give both arms of a "
                "study the same label, or name that column as study. If they are "
                "single-arm studies, give ",
                option("repeats", "keep"),
                ".",
            )
    bare = not any(topic_of(c.name) or c.is_wordy for c in free if c.index != label)
    repeated = len(groups) > 1 and all(len(group) > 1 for group in groups)
    if not (bare and repeated) or reading.repeats or reading.clustered:
        return ""
    return Advice(
        f"Every study of {sheet.name} has several rows, and no column says what they are. If they "
        "are arms, add a column that names them. If they are parts of one group, give ",
        option("repeats", "sum"),
        "; if separate studies, ",
        option("repeats", "keep"),
        ".",
    )
