"""The rows under a header, and its columns: their words, and the form of their cells."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from glmm_pb.data.grid import Coded, Grid, Row, text_of
from glmm_pb.data.options import Columns, Reading
from glmm_pb.data.table.cells import form_of, holds_number, part_of
from glmm_pb.data.table.numbers import is_missing, readings
from glmm_pb.data.table.words import (
    Word,
    key_of,
    meaning_of,
    ratio_named,
    role_of,
    side_of,
    topic_of,
    words_in,
    words_of,
)
from glmm_pb.support.advice import choices
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import did_you_mean, some

# The header is looked for in this many rows, and a column is judged by this many.
HEADER_REACH = 50
_SAMPLE = 400
# The headers of a column of labels, the likeliest first.
LABELS = (
    "study studlab slab studyname studylabel studyid studyorsubgroup name author authors "  # noqa: SIM905
    "firstauthor trial trialname label id".split()
)
_UNIT = re.compile(r"(hour|day|week|month|year)s?", re.I)


@dataclass(frozen=True, eq=False)
class Column:
    """One column. `text` is its header with those above it, a line for each."""

    index: int
    name: str
    text: str
    # What its cells are, as `cells.form_of` names it, or "code" for numbers that name things.
    form: str
    sample: Sequence[Any]
    # The role that its whole header has by convention.
    role: str = ""
    _numbers: dict[str, Array] = field(default_factory=dict)

    @cached_property
    def words(self) -> tuple[Word, ...]:
        """Its header's words. Those of a convention are only the arm's."""
        side = self.role[len(self.role.rstrip("01")) :]
        if side and self.text.endswith(side):
            return (Word(side, len(self.text) - 1, len(self.text)),)
        if self.role:
            return (Word({"1": "treated", "0": "control"}[side], 0, 0),) if side else ()
        return words_in(self.text)

    @cached_property
    def side(self) -> str:
        """The side that its header's words name, "1" or "0", or else ""."""
        sides = [side_of(word.key) for word in self.words if not meaning_of(word.key)]
        return min(filter(None, sides), default="")

    def numbers(self, quantity: str = "y") -> Array:
        """Return the first rows' numbers, NaN where there is none. They serve only for guesses."""
        if quantity not in self._numbers:
            found = [readings(part_of(cell, self.form, quantity)) for cell in self.sample]
            largest = [max(values.values(), default=np.nan) for values in found]
            pointed = [values.get(".", x) for values, x in zip(found, largest, strict=True)]
            self._numbers[quantity] = np.array(largest if quantity == "n" else pointed)
        return self._numbers[quantity]

    @cached_property
    def is_wordy(self) -> bool:
        """Whether the cells can name things."""
        return self.form in ("words", "code") or any(isinstance(x, Coded) for x in self.sample)


@dataclass(frozen=True, eq=False)
class Sheet:
    """Some rows of a grid, and their header. With none, columns are named by their numbers."""

    name: str
    grid: Grid
    # The rows of the header from the top down, and the rows under it.
    header: Sequence[Row]
    rows: list[Row]
    # The rows above the header that hold something.
    above: Sequence[Row] = ()

    @cached_property
    def paths(self) -> list[list[str]]:
        """Each column's headers from the top down. One that is merged covers those to its right."""
        if not self.header:
            lengths = Counter(len(row.cells) for row in self.rows[:_SAMPLE] if row.texts)
            return [[str(k + 1)] for k in range(max(lengths, key=lengths.__getitem__, default=0))]
        paths: list[list[str]] = []
        last = [""] * len(self.header)
        for k in range(max(len(row.cells) for row in self.header)):
            cells = [text_of(row[k]) for row in self.header]
            top = next((level for level, text in enumerate(cells) if text), 0)
            last = last[:top] + cells[top:]
            paths.append(list(filter(None, last)))
        return paths

    @cached_property
    def names(self) -> list[str]:
        """Each column's header, with as many of those above it as tell it from the others."""
        endings = [[" ".join(path[k:]) for k in reversed(range(len(path)))] for path in self.paths]
        counts = Counter(name for own in endings for name in own)
        return [next((x for x in own if counts[x] == 1), "".join(own[-1:])) for own in endings]

    @cached_property
    def year(self) -> int | None:
        """The column of years."""
        years = (k for k, name in enumerate(self.names) if topic_of(name) == "year")
        return next(
            (k for k in years if not re.search(r"\d|person|patient", key_of(self.names[k]))), None
        )

    @cached_property
    def columns(self) -> list[Column]:
        """Each column, with what its header and its first cells show."""
        rows = list(islice((row for row in self.rows if len(row.texts) > 1), _SAMPLE))
        keys = set(map(key_of, self.names))
        columns = []
        for k, (name, path) in enumerate(zip(self.names, self.paths, strict=True)):
            cells = [row[k] for row in rows]
            words = [x for x in path if not _UNIT.fullmatch(x)] or path
            text = "\n".join(words) if self.header else ""
            # Beside n_c, the i of n_i stands for the intervention.
            role = "n1" if key_of(text) == "ni" and "nc" in keys else role_of(text)
            form = "code" if _is_code(key_of(name), keys, cells) else form_of(cells)
            columns.append(Column(k, name, text, form, cells, role))
        return columns

    def locate(self, header: str, purpose: str, first: Collection[int] = ()) -> int:
        """Return the column with this header, or this number from 1. Of several, one of `first`."""
        found = [k for k, name in enumerate(self.names) if name == header] or [
            k
            for k, path in enumerate(self.paths)
            if key_of(header) in (key_of("".join(path[n:])) for n in range(len(path)))
        ]
        found = [k for k in found if k in first] or found
        if len(found) > 1:
            raise InputError(
                f"Several columns are headed {header!r}. Give the number of one: "
                f"{some(str(k + 1) for k in found)}."
            )
        if not found and header.isdecimal() and 1 <= int(header) <= len(self.names):
            return int(header) - 1
        if not found:
            heads = (
                f"{did_you_mean(header, self.names)} The headers are "
                f"{some(self.names, quoted=True)}."
                if self.header
                else f" {self.name} has no header row, so give numbers from 1 to {len(self.names)}."
            )
            raise InputError(f"There is no column {header!r} for {purpose}.{heads}")
        return found[0]

    def handle(self, k: int) -> str | int:
        """Return what `locate` takes for this column."""
        name = self.names[k]
        return name if self.header and name and self.names.count(name) == 1 else k + 1

    def offer(self, mappings: Sequence[Mapping[str, int]], named: Columns) -> str:
        """Return roles as options to paste, with any label or arm that the user had named."""
        kept = {role: header for role, header in named.items() if role in ("study", "arm")}
        handles = [{role: self.handle(k) for role, k in x.items()} | kept for x in mappings]
        return choices("columns", handles)


def _is_code(key: str, keys: Collection[str], cells: Sequence[Any]) -> bool:
    """Say whether a column numbers the treatments, as t, or t1 and t2, do in a network."""
    if not re.fullmatch(r"t\d?", key) or f"n{key[1:]}" not in keys or "t0" in keys:
        return False
    return all(x % 1 == 0 and x <= 30 for x in (readings(cell).get(".", 1.0) for cell in cells))


def is_data(row: Row) -> bool:
    """Say whether a row holds at least two numbers."""
    count = 0
    for cell in row.cells[:200]:
        count += 1 if readings(cell) else 2 * holds_number(cell) if isinstance(cell, str) else 0
        if count > 1:
            return True
    return False


def is_textual(row: Row) -> bool:
    """Say whether a row holds no number, nor a mark for a missing one."""
    return not any(holds_number(text) or is_missing(text) for text in row.texts)


def familiarity(cells: Sequence[Any], columns: Columns) -> int:
    """Score a row as a header: 2 for each cell that we know, and 1 for a likely one."""
    named = {key_of(header) for header in columns.values() if not header.isdecimal()}
    score = 0
    # Cells such as Y and N repeat along a row of data, and headers rarely do.
    for text in {text for cell in cells[:2000] if (text := text_of(cell)) and not text.isdigit()}:
        words = words_of(text)
        unknown = [x for x in words if not (meaning_of(x) or side_of(x))]
        told = any(meaning_of(x) not in ("", "filler") for x in words)
        if key_of(text) in named or role_of(text) or ratio_named(text) or (told and not unknown):
            score += 2
        elif (told and len(unknown) < 3) or key_of(text) in LABELS:
            score += 1
    return score


def _may_be_header(row: Row) -> bool:
    """Say whether a row of numbers could number the columns, or begins as a header does."""
    numbers = [values["."] for cell in row.cells if "." in (values := readings(cell))]
    counts_up = len(numbers) > 2 and numbers[0] <= 2 and set(np.diff(numbers)) == {1}
    return counts_up or key_of(row.texts[0]) in (*LABELS, "ref", "reference")


def _header_span(rows: Sequence[Row], at: int) -> tuple[int, int]:
    """Return where a header starts and stops, given one of its rows."""
    edge = min(k for row in rows[at : at + 3] for k, x in enumerate(row.cells) if text_of(x))

    def spans(row: Row) -> int:
        return len(row.texts) - bool(text_of(row[edge])) if is_textual(row) else 0

    start = at
    stop = at + 1
    # A study's row has its label at the edge, and a lower header has nothing there.
    while stop < len(rows) and spans(rows[stop]) > 1:
        if text_of(rows[stop][edge]) and {*LABELS}.isdisjoint(map(key_of, rows[stop].texts)):
            break
        stop += 1
    repeats = len(set(rows[stop - 1].texts)) < len(rows[stop - 1].texts)
    while start and stop - start < 4 and spans(rows[start - 1]) > (not repeats):
        start -= 1
    return start, stop


def find_header(grid: Grid, rows: list[Row], reading: Reading) -> Sheet:
    """Return some rows as a sheet. A row of numbers is the header only if the user says so."""
    start = next((k for k, row in enumerate(rows) if row.texts), None)
    if start is None:
        raise InputError(f"{grid.name} is empty. Give a header and a row for each study.")
    top = rows[start : start + HEADER_REACH]
    known = [familiarity(row.cells, reading.columns) for row in top]
    # A DataFrame with no names has its columns' positions for a header.
    counted = rows[0].place == "the header" and rows[0].texts[-len(rows[0].cells) :] == [
        str(k) for k in range(len(rows[0].cells))
    ]
    data = [k for k, row in enumerate(top) if is_data(row) and known[k] < 6 and (k or not counted)]
    first = data[0] if data else len(top)
    merit = {
        k: (known[k], len(row.texts))
        for k, row in enumerate(top)
        if k not in data and (known[k] >= 4 or (k < first and (len(row.texts) > 1 or not data)))
    }
    if data and not merit:
        if reading.header is None and not reading.rows and _may_be_header(top[first]):
            raise InputError(
                f"Is {top[first].place} of {grid.name} ({some(top[first].texts)}) a "
                "header, or a study? Choose:",
                choices("header", [True, False]),
            )
        numbered = reading.rows and top[first].number not in reading.rows
        merit = (
            {first: (0, 0)} if reading.header or (numbered and _may_be_header(top[first])) else {}
        )
    stop = start = start + (max(merit, key=merit.__getitem__) if merit else first)
    if merit:
        start, stop = _header_span(rows, start)
    above = [row for row in rows[:start] if row.texts]
    return Sheet(grid.name, grid, rows[start:stop], rows[stop:], above)
