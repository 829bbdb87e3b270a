"""Tables that share a grid, and the outcomes that lie one under another in a table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from glmm_pb.data.grid import Grid, Row, text_of
from glmm_pb.data.options import Reading
from glmm_pb.data.propose.labels import study_of
from glmm_pb.data.rows.selecting import stem_of, values_in
from glmm_pb.data.rows.totals import calls_itself_total
from glmm_pb.data.table.cells import holds_number
from glmm_pb.data.table.numbers import folded
from glmm_pb.data.table.sheet import LABELS, Sheet, familiarity, find_header, is_data, is_textual
from glmm_pb.data.table.words import is_control, key_of, topic_of, words_of
from glmm_pb.studies.notes import note
from glmm_pb.support.text import count_of, listing, only_if, some

# A header of these words alone names outcomes even if no study has two of them.
_PLAIN = ({"outcome"}, {"outcomes"}, {"endpoint"})


@dataclass
class Split:
    """A table's rows by outcome."""

    parts: dict[str, list[Row]]
    # Why pooling them all is doubtful. It is empty if they must be kept apart.
    pooling: str = ""
    column: int | None = None
    headings: set[str] = field(default_factory=set)
    notes: dict[str, list[str]] = field(default_factory=dict)
    doubts: dict[str, list[str]] = field(default_factory=dict)


def _is_header(row: Row, reading: Reading) -> bool:
    if len(row.texts) < 2 or not is_textual(row):
        return False
    return key_of(row.texts[0]) in LABELS or familiarity(row.cells, reading.columns) >= 4


def _stacked(rows: list[Row], reading: Reading) -> list[list[Row]]:
    """Return the rows of each table. A new one starts at a header between studies."""
    cuts = [0]
    studies = 0
    headed = False
    for k, row in enumerate(rows):
        if is_data(row):
            studies += headed
        elif _is_header(row, reading):
            if studies and any(map(is_data, rows[k + 1 : k + 5])):
                cuts.append(next(j for j in range(k, 0, -1) if not is_textual(rows[j - 1])))
                studies = 0
            headed = True
    return [rows[start:stop] for start, stop in pairwise([*cuts, len(rows)])]


def _abreast(sheet: Sheet, rows: list[Row]) -> list[list[Row]]:
    """Return the rows of each table that has its own labels, with the others' cells blank."""
    keys = [key_of("".join(path[-1:])) for path in sheet.paths]
    labels = [c.index for c in sheet.columns if keys[c.index] in LABELS and c.is_wordy]
    numeric = [c.index for c in sheet.columns if c.form not in ("words", "empty")]
    starts = [0]
    for k in labels[1:]:
        apart = keys[k] == keys[labels[0]] or sheet.columns[k - 1].form == "empty"
        if apart and any(starts[-1] < j < k for j in numeric) and k < numeric[-1]:
            starts.append(k)
    return [
        [replace(row, cells=[""] * start + row.cells[start:stop]) for row in rows]
        for start, stop in pairwise([*starts, len(keys)])
        if starts[1:]
    ]


def tables_in(grid: Grid, reading: Reading) -> Iterator[Sheet]:
    """Yield each table of a grid."""
    for rows in _stacked(grid.rows, reading):
        sheet = find_header(grid, rows, reading)
        yield from [find_header(grid, own, reading) for own in _abreast(sheet, rows)] or [sheet]


def title_of(sheet: Sheet) -> str:
    """Return the text that stands alone above a table's header, if any does."""
    titles = [row.texts[0].rstrip(":") for row in sheet.above if len(row.texts) == 1]
    return "".join(titles[-1:])


def _studies(rows: Sequence[Row], sheet: Sheet, label: int | None) -> set[object]:
    named = (row for row in rows if len(row.texts) > 1 and text_of(row[label]))
    return {
        study_of(x, sheet, label) for x in named if not calls_itself_total(x, text_of(x[label]))
    }


def _recur(parts: Sequence[Sequence[Row]], sheet: Sheet, label: int | None) -> int:
    """Return how often a study stands again in another of these sets of rows."""
    counts = Counter(study for rows in parts for study in _studies(rows, sheet, label))
    return counts.total() - len(counts)


def with_outcomes_filled(sheet: Sheet, label: int | None) -> Sheet:
    """Return the sheet with an outcome's name on each row, where merged cells gave it once."""
    rows = list(sheet.rows)
    for k in outcome_columns(sheet, label):
        cells = [text_of(row[k]) for row in rows if len(row.texts) > 1]
        named = list(filter(None, cells))
        once = bool(cells[0]) and len(set(named)) == len(named) <= 0.6 * len(cells)
        # Each arm may have a row, and only the first the outcome.
        by_arm = 2 * len(named) <= len(cells)
        above = None
        for j, row in enumerate(rows):
            if text_of(row[k]):
                above = row
            elif (
                above
                and len(row.texts) > 1
                and (once or (by_arm and text_of(row[label]) in ("", text_of(above[label]))))
            ):
                rows[j] = row.having(k, above[k])
    return sheet if rows == sheet.rows else replace(sheet, rows=rows)


def outcome_columns(sheet: Sheet, label: int | None) -> list[int]:
    """Return the columns whose headers say that they name outcomes."""
    named = (c for c in sheet.columns if c.is_wordy and topic_of(c.name) == "outcome")
    return [
        c.index
        for c in named
        if not c.side and c.index != label and set(words_of(c.name)) != {"events"}
    ]


def _by_column(sheet: Sheet, k: int, label: int | None) -> tuple[tuple[int, bool], Split]:
    groups: dict[str, list[Row]] = {}
    for row in (row for row in sheet.rows if text_of(row[k]) and len(row.texts) > 1):
        groups.setdefault(stem_of(text_of(row[k])), []).append(row)
    header = sheet.names[k]
    recur = _recur(list(groups.values()), sheet, label)
    pooling = f'Different outcomes are pooled, as named in column "{header}".'
    split = Split({}, only_if(not recur, pooling), k)
    blank = [
        x.place
        for x in sheet.rows
        if not text_of(x[k]) and is_data(x) and not calls_itself_total(x, "")
    ]
    doubt = f'Column "{header}" is blank on {some(blank)}, which belong to no outcome.'
    for rows in groups.values():
        name, *others = spellings = values_in(rows, k)
        terms = f"{header} is {listing([f'{x!r}' for x in spellings], last='or')}"
        told = note("selected", rows=f"{count_of(len(rows), 'row')}, where {terms}")
        split.parts[name] = rows
        split.notes[name] = only_if(others, [told])
        split.doubts[name] = only_if(blank, [doubt])
    return (recur, set(words_of(header)) - {"name", "measure"} in _PLAIN), split


def in_a_column(sheet: Sheet, label: int | None) -> Split | None:
    """Return the outcomes that a column names. Of several, it best tells a study's rows apart."""
    found = [_by_column(sheet, k, label) for k in outcome_columns(sheet, label)]
    merit, split = max(found, key=lambda x: x[0], default=((0, False), None))
    return split if any(merit) else None


@dataclass
class _Block:
    """Some headings in a row, and the rows under them."""

    headings: list[Row]
    rows: list[Row]
    # Whether a blank row stands above it.
    apart: bool

    @property
    def style(self) -> tuple[bool, bool, bool]:
        row = self.headings[-1]
        return self.apart, row.texts[0][0].islower(), bool(text_of(row[0]))


def _blocks(sheet: Sheet, label: int | None) -> list[_Block]:
    labels = {folded(text_of(row[label])) for row in sheet.rows if len(row.texts) > 1}
    # The first heading may stand above the header.
    blocks = [_Block([row for row in sheet.above[-1:] if len(row.texts) == 1], [], False)]
    for previous, row in pairwise([Row("", ["header"]), *sheet.rows]):
        text = row.texts[0] if len(row.texts) == 1 else ""
        # A study with blank cells looks the same, but has a year or stands under another heading.
        is_study = folded(text) in labels or re.search(r"\b(19|20)\d\d[a-z]?\)?$", text)
        if text and not is_study and not holds_number(text):
            if blocks[-1].rows or len(blocks) == 1 or not previous.texts:
                blocks.append(_Block([], [], not previous.texts))
            blocks[-1].headings.append(row)
        elif row.texts:
            blocks[-1].rows.append(row)
    return [block for block in blocks if any(map(is_data, block.rows))]


def under_headings(sheet: Sheet, label: int | None) -> Split | None:
    """Return the outcomes of a table in blocks. Only a study that recurs proves a new outcome."""
    blocks = _blocks(sheet, label)
    arms = any(is_control(text_of(row[label])) for x in blocks[1:] for row in x.rows[:9])
    if len(blocks) < 2 or arms or not blocks[0].headings:
        return None
    studies = [_studies(block.rows, sheet, label) for block in blocks]
    recur = _recur([block.rows for block in blocks], sheet, label)
    # Under two headings at once, the second is a subgroup's.
    depth = (
        2
        if all(len(x.headings) > 1 for x in blocks[:1])
        and any(len(x.headings) > 1 for x in blocks[1:])
        else 1
    )
    split = Split({}, headings={row.place for block in blocks for row in block.headings})
    name = ""
    seen: set[object] = set()
    for block, own in zip(blocks, studies, strict=True):
        heading = block.headings[-min(depth, len(block.headings))]
        text = heading.texts[0].rstrip(":")
        joins = len(block.headings) < depth
        doubts = []
        if name and recur and not joins and not own & seen:
            whole = any(
                len(x ^ (own | seen)) <= 0.25 * len(x) and x & own and x & seen for x in studies
            )
            joins = whole or block.style[1:] != blocks[0].style[1:]
            taken = (
                "a note, and the rows under it as more of"
                if joins
                else "an outcome, though it may be part of"
            )
            doubts = [f'"{text}" on {heading.place} was taken as {taken} "{name}".']
            split.doubts[name] += doubts
        if not joins:
            name = f"{text} ({heading.place})" if text in split.parts else text
            split.parts[name] = []
            split.doubts[name] = doubts
            seen = set()
        split.parts[name] += block.rows
        seen |= own
    pooling = f"The rows under the headings {some(split.parts, quoted=True)} are pooled."
    return replace(split, pooling=only_if(not recur, pooling))
