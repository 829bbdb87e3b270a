"""A grid whose header has been found: named columns, each with what its words and cells show."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from glmm_pb.data.grid import Coded, Grid, Row, text_of
from glmm_pb.data.options import Columns, Reading
from glmm_pb.data.table.cells import form_of, part_of
from glmm_pb.data.table.numbers import readings
from glmm_pb.data.table.words import Header, header_of, key_of, topic_of, words_of
from glmm_pb.support.advice import choices
from glmm_pb.support.arrays import Array
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import did_you_mean, some

# The header is looked for in this many rows, and a column is judged by this many.
HEADER_REACH = 50
_SAMPLE = 400


@dataclass(frozen=True, eq=False)
class Column:
    """One column. `form` is what its cells are, as `cells.form_of` names it."""

    index: int
    name: str
    header: Header
    form: str
    sample: Sequence[Any]

    def numbers(self, quantity: str = "y") -> Array:
        """Return the first rows' numbers, NaN where there is none. They serve only for guesses."""
        found = (readings(part_of(cell, self.form, quantity)) for cell in self.sample)
        return np.array(
            [
                max(values.values(), default=np.nan) if quantity == "n" else values.get(".", np.nan)
                for values in found
            ]
        )

    @property
    def is_wordy(self) -> bool:
        """Whether the cells can name things."""
        return (
            self.form == "words"
            or self.header.quantity == "code"
            or any(isinstance(cell, Coded) for cell in self.sample)
        )


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows under a header. With no header, the columns are named by their numbers from 1."""

    name: str
    names: list[str]
    rows: list[Row]
    delimiter: str = ""
    has_header: bool = True
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    left_out: Sequence[str] = ()
    # Places above the header that hold something.
    above: Sequence[str] = ()
    # In an export, the roles that its format fixes.
    fixed: Columns = field(default_factory=dict)
    # In an export, the ratio whose logs its estimates are.
    ratio: str = ""
    # Whether the events are good, where a review's graph labels show it.
    desirable: bool | None = None
    # In an export, the labels of every trial that the review includes.
    included: Sequence[str] = ()
    # In an export, the review's own measure, and its subgroups.
    measure: str = ""
    subgroups: Sequence[str] = ()
    # The row just above the header, which may state units or name outcomes.
    over: Row | None = None
    # The outcome's name, the roles that its headers prove, and the columns of other outcomes.
    outcome: str = ""
    suggested: Columns = field(default_factory=dict)
    hidden: frozenset[int] = frozenset()
    # The places of rows that only head others.
    headings: Collection[str] = ()

    def without(self, columns: Collection[int]) -> "Sheet":
        """Return the sheet as if these columns were blank. The rest keep their numbers."""
        names = ["" if k in columns else name for k, name in enumerate(self.names)]
        return replace(self, names=names, hidden=self.hidden.union(columns))

    @cached_property
    def year(self) -> int | None:
        """The column of years."""
        years = (k for k, name in enumerate(self.names) if topic_of(name) == "year")
        return next((k for k in years if not self.columns[k].header.quantity), None)

    @cached_property
    def columns(self) -> list[Column]:
        """Each column, with what its header and its first cells show."""
        rows = list(islice((row for row in self.rows if len(row.texts) > 1), _SAMPLE))
        columns = []
        for k, name in enumerate(self.names):
            cells = [None if k in self.hidden else row[k] for row in rows]
            header = self._header(name, cells)
            form = form_of(cells)
            # "11.2 (6.1)" could also be a count and its percentage.
            form = "spread" if form == "share" and header.quantity == "mean" else form
            columns.append(Column(k, name, header, form, cells))
        return columns

    def _header(self, name: str, cells: Sequence[Any]) -> Header:
        """Return what a header says, in the light of its neighbours."""
        if not self.has_header:
            return Header()
        header = header_of(name)
        words = words_of(name)
        # Beside "Events", "No events" is not their number.
        if (
            header.quantity == "y"
            and "no" in words
            and [w for w in words if w != "no"] in map(words_of, self.names)
        ):
            return replace(header, quantity="f")
        # Beside "N", "n" counts the events.
        capital = re.sub(r"(?<![^\W_])n(?![^\W_])", "N", name)
        if header.quantity == "n" and capital != name and capital in self.names:
            return replace(header, quantity="y", exact=False)
        # Network meta-analyses number their treatments under t, or t1, t2 and so on.
        if re.fullmatch(r"t\d?", key_of(name)) and "n" + key_of(name)[1:] in map(
            key_of, self.names
        ):
            values = [readings(cell).get(".", 1.0) for cell in cells]
            if all(x % 1 == 0 and x <= 30 for x in values) and "t0" not in map(key_of, self.names):
                return replace(header, quantity="code")
        return header

    def locate(self, header: str, purpose: str) -> int:
        """Return the column that a user named, by its header or else by its number from 1."""
        found = [k for k, name in enumerate(self.names) if name == header]
        found = found or [k for k, name in enumerate(self.names) if key_of(name) == key_of(header)]
        if len(found) > 1:
            raise InputError(
                f"Several columns are headed {header!r}. Give the number of one: "
                f"{some(str(k + 1) for k in found)}."
            )
        if not found and header.isdecimal() and 1 <= int(header) <= len(self.names):
            return int(header) - 1
        if not found:
            heads = (
                f"The headers are {some(self.names, quoted=True)}."
                if self.has_header
                else f"{self.name} has no header row, so give numbers from 1 to {len(self.names)}."
            )
            near = did_you_mean(header, self.names) * self.has_header
            raise InputError(f"There is no column {header!r} for {purpose}.{near} {heads}")
        return found[0]

    def handle(self, k: int) -> str | int:
        """Return what `locate` takes for this column."""
        name = self.names[k]
        return name if self.has_header and name and self.names.count(name) == 1 else k + 1


def _is_data(cells: Sequence[Any]) -> bool:
    count = 0
    for cell in cells[:200]:
        count += (
            1 if readings(cell) else {"fraction": 2, "share": 1, "ratio": 2}.get(form_of([cell]), 0)
        )
        if count >= 2:
            return True
    return False


def familiarity(cells: Sequence[Any], columns: Columns) -> int:
    """Score a row as a header: 2 for each cell that we know, and 1 for a likely one."""
    named = {key_of(header) for header in columns.values() if not header.isdecimal()}
    score = 0
    # Cells such as Y and N repeat along a row of data, and headers rarely do.
    for text in {text for cell in cells[:2000] if (text := text_of(cell))}:
        if text.isdigit():
            continue
        header = header_of(text)
        known = header.quantity not in ("", "measurement")
        score += (
            2
            if key_of(text) in named or (known and not header.rest)
            else known and len(header.rest) < 3
        )
    return score


def _with_arms_above(names: list[str], above: Row) -> list[str]:
    """Join the arms that are named in the row above to headers that would otherwise repeat."""
    plain = [name for name in names if bool(header_of(name).quantity) != bool(header_of(name).side)]
    if len({key_of(name) for name in plain}) == len(plain):
        return names
    joined = []
    arm = ""
    for k, name in enumerate(names):
        arm = text_of(above[k]) or arm
        joined.append(f"{arm} {name}".strip() if name in plain else name or text_of(above[k]))
    return joined


def _may_be_header(row: Row) -> bool:
    """Say whether a row of numbers could number the columns, or begins as a header does."""
    numbers = [values["."] for cell in row.cells if "." in (values := readings(cell))]
    counts_up = len(numbers) > 2 and numbers[0] <= 2 and set(np.diff(numbers)) == {1}
    return counts_up or key_of(row.texts[0]) in ("study", "trial", "author", "ref", "reference")


def find_header(grid: Grid, reading: Reading) -> Sheet:
    """Return the grid as a sheet. A row of numbers is the header only if the user says so."""
    columns = reading.columns
    rows = grid.rows
    start = next((k for k, row in enumerate(rows) if row.texts), None)
    if start is None:
        raise InputError(f"{grid.name} is empty. Give a header and a row for each study.")
    top = rows[start : start + HEADER_REACH]
    # A DataFrame with no names has its columns' positions for a header.
    counted = rows[0].place == "the header" and rows[0].texts[-len(rows[0].cells) :] == [
        str(k) for k in range(len(rows[0].cells))
    ]
    data = [
        k
        for k, row in enumerate(top)
        if _is_data(row.cells) and familiarity(row.cells, columns) < 6 and not (counted and k == 0)
    ]
    first = data[0] if data else len(top)
    merit = {
        k: (known, 0 if known else len(row.texts))
        for k, row in enumerate(top)
        if k not in data
        and (
            (known := familiarity(row.cells, columns)) >= 4
            or (k < first and (len(row.texts) > 1 or not data))
        )
    }
    if data and not any(known for known, _ in merit.values()):
        if reading.header is None and not merit and _may_be_header(top[first]):
            raise InputError(
                f"Is {top[first].place} of {grid.name} ({some(top[first].texts)}) a "
                "header, or a study? Choose:",
                choices("header", [True, False]),
            )
        merit = {first: (0, 0)} if reading.header and not merit else merit
    sheet = partial(Sheet, grid.name, delimiter=grid.delimiter, notes=grid.notes)
    at = start + (max(merit, key=merit.__getitem__) if merit else first)
    above = [row.place for row in rows[:at] if row.texts]
    if not merit:
        width = Counter(len(top[k].cells) for k in data).most_common(1)[0][0]
        return sheet([str(k + 1) for k in range(width)], rows[at:], has_header=False, above=above)
    names = [text_of(cell) for cell in rows[at].cells]
    over = rows[at - 1] if at else None
    if over is not None and (joined := _with_arms_above(names, over)) != names:
        names = joined
        # Over the arms there may be a row of outcomes.
        over = rows[at - 2] if at > 1 and len(rows[at - 2].texts) > 1 else over
    return sheet(names, rows[at + 1 :], above=above, over=over)
