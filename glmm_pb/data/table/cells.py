"""Cells that hold several numbers, such as 6/153, 14 (17.3%) and 0.65 (0.50 to 0.86)."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any

from glmm_pb.data.grid import text_of
from glmm_pb.data.table.numbers import is_missing, readings

_NUMBER = r"\d[\d.,'’ \u00a0\u202f]*?"
_SHARE = r"\s*[(\[]\s*(?P<percent>\d[\d.,]*)\s*%?\s*[)\]]"
_LIMITS = (
    r"(?P<lower>\d+(?:[.,]\d+)?)\s*(?:to|[-–—;]|,\s|(?<=\.\d\d),)\s*(?P<upper>\d+(?:[.,]\d+)?)"
)
# Each form's groups are named for the quantities that they hold.
FORMS = {
    "fraction": re.compile(
        rf"(?P<y>{_NUMBER}|(?i:n[ar])|[-–.])\s*(?:/|of)\s*(?P<n>{_NUMBER})(?:{_SHARE})?"
    ),
    "share": re.compile(rf"(?P<count>{_NUMBER}){_SHARE}"),
    "percent": re.compile(r"(?P<percent>\d[\d.,]*)\s*%"),
    "ratio": re.compile(rf"(?P<ratio>\d[\d.,]*)\s*[(\[]\s*{_LIMITS}\s*[)\]]"),
    "limits": re.compile(rf"[(\[]?\s*{_LIMITS}\s*[)\]]?"),
    "spread": re.compile(
        r"(?P<mean>[-−–+]?\d[\d.,]*)\s*(?:±|\+/?-|\(\s*±?)\s*(?P<kind>(?i:SD|SEM?))?[ =:]*"
        r"(?P<sd>[-−]?\d[\d.,]*)\s*\)?"
    ),
}


# The forms whose every number has a role.
SEVERAL = ("fraction", "ratio", "limits", "spread")


def form_of(cells: Sequence[Any]) -> str:
    """Return what most of a column's cells are: "number", "words", "empty" or a key of FORMS."""
    counts = Counter[str]()
    words = set()
    for cell in cells:
        if readings(cell):
            counts["number"] += 1
        elif not is_missing(cell):
            text = text_of(cell)[:80]
            if form := next((form for form, x in FORMS.items() if x.fullmatch(text)), ""):
                counts[form] += 1
            else:
                words.add(text)
    # One word may stand for every missing number, so each counts once.
    counts["words"] = len(words)
    # "5.1 (2.1)" is no count with its percentage, and so nor is the "6 (2.3)" under it.
    shares = (FORMS["share"].fullmatch(text_of(x)[:80]) for x in cells if counts["share"])
    decimal = any(x and re.search(r"[.,](\d\d?|\d{4,})$", x["count"].strip()) for x in shares)
    if decimal or (counts["spread"] and counts["share"]):
        counts["spread"] += counts.pop("share")
    # A zero is often written without its percentage.
    counts["share"] += counts.pop("number", 0) if counts["share"] else 0
    return (+counts).most_common(1)[0][0] if +counts else "empty"


def holds_number(cell: Any) -> bool:
    """Say whether a cell is a number, or several in a form that we know."""
    return bool(readings(cell)) or any(x.fullmatch(text_of(cell)[:80]) for x in FORMS.values())


def is_numeric(cells: Sequence[Any]) -> bool:
    """Say whether a row holds more than one number, as a study's does."""
    return len(list(islice(filter(holds_number, cells), 2))) > 1


def spread_named(cell: Any) -> str:
    """Return "sd" or "se" if a cell such as "5.5 (SE 0.9)" says which it holds, or else ""."""
    match = FORMS["spread"].fullmatch(text_of(cell)[:80])
    return (match["kind"] or "").lower()[:2] if match else ""


def part_of(cell: Any, form: str, quantity: str) -> Any:
    """Return the part of a cell that holds this quantity, or the cell if it has no parts."""
    # "5 (2.1)" has the form of a count with its percentage, until a header calls it a mean.
    form = "spread" if form == "share" and quantity in ("mean", "sd", "se") else form
    if form not in FORMS or not (match := FORMS[form].fullmatch(text_of(cell)[:80])):
        # One number where two belong must not be taken for both.
        whole = form in SEVERAL and readings(cell)
        return f"{text_of(cell)}?" if whole else cell
    parts = match.groupdict()
    parts["se"] = parts.get("sd")
    return parts.get(quantity) or (parts.get("count") if quantity in "ynf" else None) or cell


def disagrees(cell: Any, form: str, events: float, total: float) -> bool:
    """Say whether a percentage beside a count is not that of the total, as it would be rounded."""
    match = FORMS[form].fullmatch(text_of(cell)[:80]) if form in ("fraction", "share") else None
    if not (match and match["percent"] and total > 0):
        return False
    whole, _, decimals = match["percent"].replace(",", ".").partition(".")
    # A whole unit in the last place allows for those who cut digits off.
    stated = readings(f"{whole}.{decimals}0").get(".", math.inf)
    return abs(100 * events / total - stated) > 10.0 ** -len(decimals)
