"""From rows of cells to checked numbers."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from glmm_pb.data.grid import Percent, Row, text_of
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.rows.totals import Entry, calls_itself_total, misshapen
from glmm_pb.data.rows.units import unit_in
from glmm_pb.data.table.cells import disagrees, part_of
from glmm_pb.data.table.layout import Layout
from glmm_pb.data.table.numbers import (
    IS_A_DATE,
    UnreadableError,
    decimal_mark,
    is_missing,
    is_same,
    parse,
)
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.studies.checks import NOT_WHOLE, faults, is_count
from glmm_pb.studies.kinds import MEANINGS
from glmm_pb.support.advice import Advice, choices, joined, option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, count_of, listing, only_if, some

# Codes and notes that people type for a value that is unknown.
_CODE = re.compile(r"-\d+|9{3,}|[^\d=]{1,20}|[^\W\d_]{3}[^=]{1,120}")


@dataclass(frozen=True)
class Parser:
    """Reads the columns of one group's roles, `own`, and any that check them."""

    layout: Layout
    own: Mapping[str, int]
    reading: Reading
    log: Log
    # The places of rows that will be left out, and so may hold anything.
    dropped: Collection[str] = ()
    # Each count that was rounded, in words.
    rounded: list[str] = field(default_factory=list)

    @cached_property
    def roles(self) -> dict[str, int]:
        """The column of each role that is parsed."""
        return {**self.own, **{x: k for x, k in self.layout.spare.items() if x not in self.own}}

    @property
    def sheet(self) -> Sheet:
        """The sheet that the rows come from."""
        return self.layout.sheet

    def _cell(self, row: Row, role: str) -> Any:
        k = self.roles[role]
        if role in self.layout.spare.keys() & self.own and all(
            is_missing(row[j]) for j in self.own.values()
        ):
            # A trial with no result has only the size that all outcomes share.
            k = self.layout.spare[role]
        if any(is_same(row[k], code) for code in self.reading.missing):
            return None
        if isinstance(row[k], Percent) and role.startswith("percent"):
            return round(100 * row[k], 10)
        return part_of(row[k], self.sheet.columns[k].form, role.rstrip("01"))

    def _entry(self, row: Row, mark: str | None) -> tuple[Entry, list[tuple[str, str]]]:
        entry = Entry(
            row, text_of(row[self.layout.roles.get("study")]), dict.fromkeys(self.roles, math.nan)
        )
        wrong = []
        for role in self.roles:
            try:
                entry.values[role] = parse(self._cell(row, role), mark, is_count(role))
            except UnreadableError as error:
                wrong.append((role, error.args[0]))
        for role in (x for x in self.roles if x[0] == "y" and entry.values.get(f"n{x[1:]}", 0) > 0):
            if text_of(self._cell(row, role)).casefold() == "none" and isinstance(
                row[self.roles[role]], str
            ):
                wrong.append((role, "could mean no events, or no result. Type 0 for no events"))
        for role, value in entry.values.items() if self.reading.round_counts else ():
            if is_count(role) and value > 0 and value % 1:
                entry.values[role] = (value + 0.5) // 1
                change = f"{value:g} to {entry.values[role]:.0f} in {entry.label or row.place}"
                self.rounded.extend(only_if(row.place not in self.dropped, [change]))
        wrong += faults(entry.values)
        for role, k in self.roles.items():
            total = entry.values.get(f"n{role[1:]}", math.nan) if role[0] == "y" else math.nan
            if disagrees(row[k], self.sheet.columns[k].form, entry.values[role], total):
                wrong.append(
                    (role, f"is not that percentage of the {total:g} subjects. Correct one")
                )
        if wrong and calls_itself_total(row, entry.label):
            # What a total holds does not matter, once it cannot be mistaken for a study.
            return replace(entry, values=dict.fromkeys(self.roles, math.nan)), []
        return entry, wrong

    def _are_fractions(self, k: int) -> bool:
        values = self.sheet.columns[k].numbers()
        return not np.any(values > 1) and bool(np.any(values % 1 > 0))

    def _remedy_for_parts(self, roles: Collection[str]) -> str:
        """Return what can be done about counts that are not whole."""
        columns = [self.sheet.columns[self.roles[role]] for role in roles]
        events = all(role[0] == "y" for role in roles)
        if events and all(self._are_fractions(column.index) for column in columns):
            mapping = {f"fraction{r[1:]}" if r in roles else r: k for r, k in self.roles.items()}
            options = self.sheet.offer([mapping], self.reading.columns)
            return Advice("\nIf these are fractions of the total, give:", options)
        if events and np.mean([column.numbers() % 1 > 0 for column in columns]) > 0.5:
            return Advice(
                "\nIf these are percentages, give their columns the role percent. If they "
                "are adjusted counts, ",
                option("round_counts"),
                " rounds them.",
            )
        return Advice(
            "\nTo round imputed or adjusted counts, give:", choices("round_counts", [True])
        )

    def entries(self, rows: Sequence[Row]) -> list[Entry]:
        """Parse and check every row, and report all the bad cells together."""
        sheet = self.sheet
        names = self.sheet.names
        long, short = (
            misshapen(rows, len(names), self.roles.values()) if sheet.grid.delimiter else ([], [])
        )
        cells = ((self._cell(row, role), is_count(role)) for row in rows for role in self.roles)
        mark = self.reading.decimal or decimal_mark(cells, sheet.grid.delimiter)
        entries = []
        errors = []
        codes = []
        parted = set()
        shifted = {row.place for row in long}
        for row in rows:
            entry, wrong = self._entry(row, mark)
            entries.append(entry)
            if row.place in self.dropped:
                continue
            self.log.faults |= {(row.place, self.roles[role]) for role, _ in wrong}
            if row.place in shifted:
                errors.append(
                    f"{entry.name} has {len(row.cells)} cells under {len(names)} headers. Quote "
                    f"any label or number that holds a {sheet.grid.delimiter!r}, and give every "
                    "column a header"
                )
                continue
            for role, why in wrong:
                text = text_of(row[self.roles[role]])
                errors.append(
                    Advice(f'{entry.name}, column "{names[self.roles[role]]}": "{text[:60]}" ', why)
                )
                # A row of units is no missing value, and to drop it would hide that they differ.
                meant = why == IS_A_DATE or role[:2] == "sd" or (role[0] == "t" and unit_in(text))
                codes += only_if(_CODE.fullmatch(text) and not meant, [text])
                parted |= {role} if why == NOT_WHOLE else set()
        if errors := list(dict.fromkeys(errors)):
            lines = joined("", ("\n  " + error + "." for error in capped(errors, 20)))
            if 0 < len(codes := list(dict.fromkeys(codes))) <= 12:
                given = [*self.reading.missing, *codes]
                lines += Advice(
                    f"\nIf {listing([f'{x!r}' for x in codes], last='or')} is a code for a "
                    "missing value, give:",
                    choices("missing", [given]),
                )
            lines += self._remedy_for_parts(parted) if parted else ""
            raise InputError(f"{sheet.name} has {count_of(len(errors), 'problem')}:", lines)
        if self.rounded:
            self.log.add("rounded", cells=some(self.rounded))
            self.log.doubts += [
                f'Column "{names[k]}" was rounded as counts, but may hold fractions of the total.'
                for role, k in self.roles.items()
                if is_count(role) and self._are_fractions(k)
            ]
        elif self.reading.round_counts:
            self.log.add("idle", option=option("round_counts"), reason="every count is whole")
        if short := [row for row in short if row.place not in self.dropped]:
            places = some(row.place for row in short)
            self.log.doubts.append(
                f"There are fewer cells than headers on {places}. Check that none has shifted."
            )
        return entries


def why_unusable(entry: Entry) -> str | None:
    """Return why an entry in its kind's roles is no study, if it is none."""
    if missing := [MEANINGS[role] for role, value in entry.values.items() if math.isnan(value)]:
        return f"{entry.name} has no value for {listing(missing)}"
    if any(role[0] == "n" and value == 0 for role, value in entry.values.items()):
        return f"{entry.name} has an arm with no subjects"
    if "sd1" in entry.values and (entry.values["sd1"] * entry.values["sd0"] == 0):
        return f"{entry.name} has an SD of 0"
    if "sd1" in entry.values and min(entry.values["n1"], entry.values["n0"]) < 2:
        return f"{entry.name} has an arm of one subject, which has no SD"
    return None
