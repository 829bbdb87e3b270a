"""From rows of cells to checked numbers."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glmm_pb.data.checks import faults, is_count
from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.kinds import MEANINGS
from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading, choices
from glmm_pb.data.rows.totals import Entry, calls_itself_total, misshapen
from glmm_pb.data.table.cells import disagrees, part_of
from glmm_pb.data.table.numbers import UnreadableError, decimal_mark, is_same, parse
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, count_of, listing, some

# Codes that people type for a value that is unknown.
_CODE = re.compile(r"-\d+|9{3,}|[^\d=]{1,20}")


@dataclass(frozen=True)
class Parser:
    """Reads the columns of `roles` in a sheet's rows."""

    sheet: Sheet
    roles: Mapping[str, int]
    label: int | None
    reading: Reading
    log: Log

    def _cell(self, row: Row, role: str) -> Any:
        k = self.roles[role]
        if any(is_same(row[k], code) for code in self.reading.missing):
            return None
        return part_of(row[k], self.sheet.columns[k].form, role.rstrip("01"))

    def _entry(self, row: Row, mark: str | None) -> tuple[Entry, list[tuple[str, str]]]:
        entry = Entry(row, text_of(row[self.label]), dict.fromkeys(self.roles, math.nan))
        wrong = []
        for role in self.roles:
            try:
                entry.values[role] = parse(self._cell(row, role), mark, is_count(role))
            except UnreadableError as error:
                wrong.append((role, str(error)))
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

    def entries(self, rows: Sequence[Row]) -> list[Entry]:
        """Parse and check every row, and report all the bad cells together."""
        sheet = self.sheet
        names = self.sheet.names
        long, short = (
            misshapen(rows, len(names), self.roles.values()) if sheet.delimiter else ([], [])
        )
        cells = ((self._cell(row, role), is_count(role)) for row in rows for role in self.roles)
        mark = self.reading.decimal or decimal_mark(cells, sheet.delimiter)
        entries = []
        errors = []
        codes = []
        shifted = {row.place for row in long}
        for row in rows:
            entry, wrong = self._entry(row, mark)
            entries.append(entry)
            if row.place in shifted:
                errors.append(
                    f"{entry.name} has {len(row.cells)} cells under {len(names)} headers. Quote "
                    "any "
                    f"label or number that holds a {sheet.delimiter!r}, and give every column a "
                    "header"
                )
                continue
            for role, why in wrong:
                text = text_of(row[self.roles[role]])
                errors.append(
                    f'{entry.name}, column "{names[self.roles[role]]}": "{text[:60]}" {why}'
                )
                codes += [text] * bool(_CODE.fullmatch(text))
        if errors:
            lines = "".join(f"\n  {error}." for error in capped(errors, 20))
            if 0 < len(codes := list(dict.fromkeys(codes))) <= 4:
                given = [*self.reading.missing, *codes]
                lines += (
                    f"\nIf {listing(codes, last='or')} is a code for a missing value, "
                    f"give:{choices('missing', [given])}"
                )
            raise InputError(f"{sheet.name} has {count_of(len(errors), 'problem')}:{lines}")
        if short:
            places = some(row.place for row in short)
            self.log.doubts.append(
                f"There are fewer cells than headers on {places}. Check that none has shifted."
            )
        return entries


def standard(entry: Entry, z: float) -> Entry:
    """Return the entry in the roles of its kind. `z` is half an interval, in standard errors."""
    values = dict(entry.values)
    for arm in ("", "1", "0"):
        if f"percent{arm}" in values:
            values[f"y{arm}"] = float(
                np.floor(values.pop(f"percent{arm}") * values.get(f"n{arm}", math.nan) / 100 + 0.5)
            )
        if f"f{arm}" in values:
            values.setdefault(f"n{arm}", values[f"y{arm}"] + values[f"f{arm}"])
            del values[f"f{arm}"]
    if "variance" in values:
        values["se"] = math.sqrt(values.pop("variance"))
    if "ratio" in values:
        values = {
            "estimate": math.log(values["ratio"]),
            "se": math.log(values["upper"] / values["lower"]) / (2 * z),
        }
    return replace(entry, values=values)


def lopsided(entry: Entry) -> bool:
    """Say whether a ratio's interval is far from symmetric on the log scale."""
    if "ratio" not in entry.values:
        return False
    lower, ratio, upper = (math.log(entry.values[role]) for role in ("lower", "ratio", "upper"))
    # The last term allows for a limit rounded to two decimals.
    return abs(lower + upper - 2 * ratio) > 0.2 * (upper - lower) + 0.02 / entry.values["lower"]


def why_unusable(entry: Entry) -> str | None:
    """Return why an entry in its kind's roles is no study, if it is none."""
    if missing := [MEANINGS[role] for role, value in entry.values.items() if math.isnan(value)]:
        return f"{entry.name} has no value for {listing(missing)}"
    if any(role[0] == "n" and value == 0 for role, value in entry.values.items()):
        return f"{entry.name} has an arm with no subjects"
    return None
