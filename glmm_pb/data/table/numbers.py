"""Numbers as people type them: decimal commas, thousands separators and missing values."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

from glmm_pb.data.grid import Coded, text_of
from glmm_pb.support.advice import Advice, option

_UNMEASURED = r"n[./]?m\.?|(not|never) (measured|assessed|collected)|unmeasured"
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(rf"\d{{4}}-\d\d-\d\d.*|\d+[-. ]+({_MONTHS})\w*|({_MONTHS})\w*[-. ]+\d+", re.I)
IS_A_DATE = (
    "is a date, which Excel makes of a cell such as 3/12. Format the column as text, and type the "
    "cell again"
)
_MISSING = re.compile(
    r"|[-‐‑‒–—―−]+|\.|#?n[./]?[ar]\.?|nan|<na>|null|none|missing|not "
    rf"(reported|available|stated|applicable)|unknown|withheld|omitted|unreported|{_UNMEASURED}",
    re.I,
)
_PLAIN = str.maketrans("−–－．，", "---.,")
_MARKS = {".": "point", ",": "comma"}


def _pattern(mark: str) -> re.Pattern[str]:
    group = "[" + ("," if mark == "." else ".") + " \u00a0\u202f\u2009'’]"
    grouped = rf"[1-9]\d{{0,2}}(?P<group>{group})\d{{3}}(?:(?P=group)\d{{3}})*"
    # The second form is the Indian one, 12,34,567.
    whole = rf"(?:\d+|{grouped}|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {mark: _pattern(mark) for mark in _MARKS}


class UnreadableError(Exception):
    """A cell is not one definite number. The message completes "the cell ..."."""


def is_missing(cell: Any) -> bool:
    """Say whether a cell is blank, NA, NR, a dash or the like."""
    if type(cell) is int or type(cell) is float:
        return math.isnan(cell) if type(cell) is float else False
    if isinstance(cell, Coded) and not float(cell):
        return False  # "None" is a common label for no events.
    return _MISSING.fullmatch(text_of(cell)) is not None


def is_unmeasured(cell: Any) -> bool:
    """Say whether a cell says that the outcome was never measured."""
    return isinstance(cell, str) and re.fullmatch(_UNMEASURED, cell.strip(), re.I) is not None


def folded(text: str) -> str:
    """Return text in lower case, with single spaces."""
    return " ".join(text.casefold().split())


def is_same(cell: Any, wanted: str) -> bool:
    """Say whether a cell holds what a user typed, in any case or spelling of a number."""
    if folded(text_of(cell)) == folded(wanted):
        return True
    number = readings(wanted).get(".")
    return number is not None and readings(cell).get(".") == number


def readings(cell: Any) -> dict[str, float]:
    """Return a cell's value under each decimal mark for which it is a number."""
    if type(cell) is str and len(cell) < 16 and cell.isascii() and cell.isdigit():
        return dict.fromkeys(_MARKS, float(cell))
    is_number = type(cell) in (int, float) or (
        isinstance(cell, Real | Decimal) and not isinstance(cell, bool)
    )
    if is_number and (type(cell) is int or not is_missing(cell)):
        # A comparison, since a huge integer would overflow isfinite.
        return dict.fromkeys(_MARKS, float(cell)) if -1e300 < cell < 1e300 else {}
    text = text_of(cell).translate(_PLAIN)
    values = {}
    for mark, pattern in _PATTERNS.items():
        if isinstance(cell, str) and pattern.fullmatch(text):
            bare = re.sub(rf"[^-+\deE{mark}]", "", text)
            if math.isfinite(value := float(bare.replace(",", "."))):
                values[mark] = value
    return values


def decimal_mark(cells: Iterable[tuple[Any, bool]], delimiter: str) -> str | None:
    """Return the decimal mark that the cells show, given each with whether it is a count."""
    plain = Counter[str]()
    padded = Counter[str]()
    counts = Counter[str]()
    for cell, is_count in cells:
        values = readings(cell)
        if len(values) == 1:
            ((mark, value),) = values.items()
            # "12.0" can come from a program that ignores the file's own convention.
            (padded if value % 1 == 0 and is_count else plain)[mark] += 1
        elif is_count and len(whole := [m for m, value in values.items() if value % 1 == 0]) == 1:
            counts[whole[0]] += 1
    if shown := plain or padded:
        return shown.most_common(1)[0][0]
    if delimiter == ",":
        return "."
    return next(iter(counts)) if len(counts) == 1 else None


def parse(cell: Any, mark: str | None, is_count: bool) -> float:
    """Return a cell's value, or NaN if it is missing."""
    if is_missing(cell):
        return math.nan
    values = readings(cell)
    if not values and _DATE.fullmatch(text_of(cell)):
        raise UnreadableError(IS_A_DATE)
    if not values:
        raise UnreadableError("is not a number. Correct it, or leave it blank if it is unknown")
    if is_count:
        # A count that a formula made, such as 0.07 * 100, can miss by a rounding error.
        values = {m: float(round(x)) if abs(x - round(x)) < 1e-6 else x for m, x in values.items()}
    if mark in values:
        return values[mark]
    if len(set(values.values())) > 1:
        low, high = sorted(values.values(), key=abs)
        raise UnreadableError(
            Advice(
                f"could mean {low:g} or {high:g}. Give the decimal mark: ",
                option("decimal", "."),
                " or ",
                option("decimal", ","),
            )
        )
    value = next(iter(values.values()))
    if mark is not None and not (is_count and value % 1 == 0):
        raise UnreadableError(f"does not fit the table's decimal {_MARKS[mark]}. Use one style")
    return value
