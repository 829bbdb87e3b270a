"""Person-time in different units, as a header, the row above it or a column states them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.log import Log
from glmm_pb.data.rows.totals import Entry
from glmm_pb.data.table.sheet import Column, Sheet
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import listing, only_if, some

# Each unit's length in years, and its spellings.
_UNITS = {
    "years": (1.0, "years?|yrs?|pyears|pyrs?|pys?|pyar|pyo"),
    "months": (1 / 12, "months?|mos?|mths?|pmonths|pms?"),
    "weeks": (7 / 365.25, "weeks?|wks?|pweeks|pws?"),
    "days": (1 / 365.25, "days?|pdays|pds?"),
    "hours": (1 / 8766, "hours?|hrs?"),
}
_MULTIPLES = {"hundred": 100, "thousand": 1000, "million": 10**6}
# A unit's name, and how many of it a 1 stands for.
Unit = tuple[str, int]


def unit_in(text: str) -> str:
    """Return the unit of time that a header or a cell names, or ""."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    words = re.findall("[a-z]+", re.sub("person|patient", " ", text))
    named = [name for x in words for name, (_, known) in _UNITS.items() if re.fullmatch(known, x)]
    return named[-1] if named else ""


def _multiple_in(text: str) -> int:
    text = re.sub(r"(?<=\d)[,. ](?=000)", "", text.casefold())
    if power := re.search(r"(?<!\d)1(00+)(?!\d)|(?<=['’])(000)", text):
        return int(10 ** len(power[1] or power[2]))
    return next((size for word, size in _MULTIPLES.items() if word in text), 1)


def _unit_columns(sheet: Sheet) -> list[Column]:
    def names_units(column: Column) -> bool:
        texts = [text for cell in column.sample if (text := text_of(cell))]
        # "12 months" is a time point.
        bare = [x for x in texts if unit_in(x) and (_multiple_in(x) > 1 or not re.search(r"\d", x))]
        return column.form == "words" and 2 * len(bare) > len(texts)

    return list(filter(names_units, sheet.columns))


def _unit(sheet: Sheet, k: int, row: Row, columns: Sequence[Column]) -> Unit:
    own = sheet.columns[k]
    beside = [c for c in columns if c.side in ("", own.side)]
    texts = [
        text_of(row[c.index]) for c in sorted(beside, key=lambda c: abs(c.index - k - 0.6))[:1]
    ]
    texts += [text_of(row[k]) for row in reversed([*sheet.above[-1:], *sheet.header])]
    return next(filter(None, map(unit_in, texts)), ""), max(map(_multiple_in, texts))


def in_one_unit(
    sheet: Sheet, parts: Sequence[tuple[Mapping[str, int], Sequence[Entry]]], log: Log
) -> list[list[Entry]]:
    """Return the entries that each set of roles gave, with their times in years if units differ."""
    columns = _unit_columns(sheet) if any(r[0] == "t" for roles, _ in parts for r in roles) else []
    units = {
        (k, entry.row.place): _unit(sheet, k, entry.row, columns)
        for roles, entries in parts
        for role, k in roles.items()
        for entry in entries
        if role[0] == "t" and entry.values[role] > 0
    }
    kinds = list(dict.fromkeys(units.values()))
    names = {name for name, _ in kinds}
    if len(kinds) < 2:
        return [list(entries) for _, entries in parts]
    if "" in names and (len(kinds) > 2 or columns or len({size for _, size in kinds}) > 1):
        places = some(dict.fromkeys(place for (_, place), (name, _) in units.items() if not name))
        raise InputError(
            f"{sheet.name} gives person-time in more than one unit, or states none, on {places}. "
            "State the unit of every time, or put all in one unit."
        )
    if "" in names:
        log.doubts.append(
            f"Only one arm's time is stated to be in {max(names)}. Check the other's."
        )
        return [list(entries) for _, entries in parts]
    log.add(
        "converted", units=listing([only_if(size > 1, f"{size:,} ") + name for name, size in kinds])
    )

    def converted(roles: Mapping[str, int], entry: Entry) -> Entry:
        values = dict(entry.values)
        for role, k in roles.items():
            if role[0] == "t" and (unit := units.get((k, entry.row.place))):
                values[role] *= _UNITS[unit[0]][0] * unit[1]
        return replace(entry, values=values)

    return [[converted(roles, entry) for entry in entries] for roles, entries in parts]
