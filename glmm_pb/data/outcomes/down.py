"""Outcomes that lie one under another: named in a column, or by heading rows."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from glmm_pb.data.columns.assign import Assignment, label_column
from glmm_pb.data.grid import Grid, Row, text_of
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.outcomes.book import Book, Outcome, with_doubt
from glmm_pb.data.rows.selecting import fill_labels, select, stem_of, values_in
from glmm_pb.data.rows.totals import calls_itself_total
from glmm_pb.data.table.cells import holds_number, is_numeric
from glmm_pb.data.table.numbers import folded, is_missing
from glmm_pb.data.table.sheet import Sheet, familiarity, find_header
from glmm_pb.data.table.words import is_control, topic_of, words_of
from glmm_pb.studies.notes import note
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import count_of, listing, only_if, some

# A header of these words alone names outcomes even if no study has two of them.
_PLAIN = ({"outcome"}, {"outcomes"}, {"endpoint"})


def _label(sheet: Sheet, reading: Reading) -> int | None:
    with suppress(InputError):  # Reading the studies gives the same error.
        return label_column(sheet, Assignment("", {}), reading.columns)
    return None


def _recur(parts: Iterable[Sequence[Row]], sheet: Sheet, label: int | None) -> bool:
    """Say whether a study stands in more than one of these sets of rows."""
    studies = Counter(
        study
        for rows in parts
        for study in {
            (folded(text_of(row[label])), text_of(row[sheet.year]))
            for row in rows
            if text_of(row[label]) and not calls_itself_total(row, text_of(row[label]))
        }
    )
    return max(studies.values(), default=0) > 1


def _unmerged(rows: Sequence[Row], k: int) -> list[Row]:
    """Return the rows with a column filled in, if each value stands once, as in merged cells."""
    cells = [text_of(row[k]) for row in rows if is_numeric(row.cells)]
    named = list(filter(None, cells))
    if not (cells and cells[0] and len(set(named)) == len(named) <= 0.6 * len(cells)):
        return list(rows)
    filled = []
    above = None
    for row in rows:
        above = row[k] if text_of(row[k]) else above
        filled.append(row.having(k, above) if is_numeric(row.cells) else row)
    return filled


def _narrowed(sheet: Sheet, rows: Sequence[Row]) -> Sheet:
    """Return a sheet of both events and means without the columns that these rows leave blank."""
    results = [c for c in sheet.columns if c.header.quantity in ("y", "mean", "sd", "se")]
    idle = [c for c in results if all(is_missing(row[c.index]) for row in rows)]
    mixed = {"y", "mean"} <= {c.header.quantity for c in results}
    return sheet.without({c.index for c in idle}) if mixed and idle != results else sheet


def _by_column(sheet: Sheet, k: int, reading: Reading) -> Book | None:
    label = _label(sheet, reading)
    if label == k:
        return None
    log = Log(sheet.name)
    rows = fill_labels(replace(sheet, rows=_unmerged(sheet.rows, k)), label, [], log)
    filled = replace(sheet, rows=rows, notes=[*sheet.notes, *log.notes])
    parts: dict[str, list[Row]] = {}
    for row in select(filled, rows, reading.where, Log(sheet.name)):
        if text_of(row[k]) and len(row.texts) > 1:
            parts.setdefault(stem_of(text_of(row[k])), []).append(row)
    recur = _recur(parts.values(), sheet, label)
    if not (recur or set(words_of(sheet.names[k])) - {"name", "type", "measure"} in _PLAIN):
        return None
    blank = [
        row.place
        for row in rows
        if not text_of(row[k]) and is_numeric(row.cells) and not calls_itself_total(row, "")
    ]
    doubt = f'Column "{sheet.names[k]}" is blank on {some(blank)}, which belong to no outcome.'
    outcomes = {}
    for own in parts.values():
        name, *others = spellings = values_in(own, k)
        terms = f"{sheet.names[k]} is {listing([f'{x!r}' for x in spellings], last='or')}"
        told = note("selected", rows=f"{count_of(len(own), 'row')}, where {terms}")
        notes = [*filled.notes, *only_if(others, [told])]
        alone = replace(filled, rows=own, notes=notes, doubts=only_if(blank, [doubt]))
        outcomes[name] = Outcome.of(_narrowed(alone, own), name)
    chosen = any(sheet.locate(header, "where") == k for header in reading.where)
    if len(outcomes) < 2 or (chosen and not recur):
        own = [row for part in parts.values() for row in part]
        whole = replace(_narrowed(filled, own), outcome=listing(list(outcomes), last="or"))
        return Book.of(whole, outcomes)
    if reading.repeats == "keep":
        return Book.of(filled, outcomes)
    if recur:
        return Book(sheet.name, None, outcomes)
    doubt = f'Different outcomes are pooled, as named in column "{sheet.names[k]}".'
    return with_doubt(filled, doubt, outcomes)


def in_a_column(sheet: Sheet, reading: Reading) -> Book | None:
    """Return the outcomes that a column names."""
    named = [
        column.index
        for column in sheet.columns
        if column.is_wordy and topic_of(column.name) == "outcome" and not column.header.side
    ]
    books = filter(None, (_by_column(sheet, k, reading) for k in named))
    return max(books, key=lambda book: book.usual is None, default=None)


def under_headings(grid: Grid, sheet: Sheet, reading: Reading) -> Book | None:
    """Return the outcomes of a sheet in blocks, each under a heading and perhaps its own header."""
    label = _label(sheet, reading)
    labels = {folded(text_of(row[label])) for row in sheet.rows if len(row.texts) > 1}

    def is_heading(row: Row) -> bool:
        # A study with blank cells looks the same, but has a year or stands under another heading.
        if len(row.texts) != 1 or holds_number(text := row.texts[0]):
            return False
        return folded(text) not in labels and not re.search(r"\b(19|20)\d\d[a-z]?\)?$", text)

    starts = [k for k, row in enumerate(grid.rows) if is_heading(row)]
    body = {row.place for row in sheet.rows}
    header = replace(sheet, above=(), rows=[])
    blocks: dict[str, Sheet] = {}
    skipped = set()
    own_headers = 0
    for start, stop in zip(starts, [*starts[1:], len(grid.rows)], strict=False):
        heading, *rows = grid.rows[start:stop]
        block = replace(header, rows=[row for row in rows if row.place in body])
        first = next((k for k, row in enumerate(rows) if is_numeric(row.cells)), None)
        if first is None:
            continue
        if any(familiarity(row.cells, reading.columns) >= 4 for row in rows[:first]):
            block = header = find_header(replace(grid, rows=rows), reading)
            own_headers += 1
        name = heading.texts[0].rstrip(":")
        blocks[f"{name} ({heading.place})" if name in blocks else name] = block
        skipped |= {row.place for row in (heading, *rows[:first])}
    parts = [block.rows for block in blocks.values()]
    leads = next((row.place in skipped for row in sheet.rows if row.texts), False)
    arms = any(is_control(text_of(row[label])) for rows in parts for row in rows)
    if len(blocks) < 2 or arms or not (leads or own_headers > 1):
        return None
    outcomes = {name: Outcome.of(block, name) for name, block in blocks.items()}
    whole = replace(sheet, headings=skipped)
    if reading.repeats == "keep":
        return Book.of(whole, outcomes)
    if own_headers > 1 or _recur(parts, sheet, label):
        return Book(sheet.name, None, outcomes)
    doubt = f"The rows under the headings {some(blocks, quoted=True)} are pooled."
    return with_doubt(whole, doubt, outcomes)
