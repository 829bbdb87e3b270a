"""What to say when the columns cannot be told. Only what the headers prove is offered."""

from collections.abc import Sequence

import numpy as np

from glmm_pb.data.columns.guesses import could_count
from glmm_pb.data.columns.proofs import count_beside, proven
from glmm_pb.data.grid import Percent, text_of
from glmm_pb.data.options import Columns
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import key_of
from glmm_pb.studies.checks import is_count
from glmm_pb.studies.kinds import MEANINGS, role_name
from glmm_pb.support.advice import Advice, choices, joined, option, typed
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, listing, only_if, some

Mappings = list[dict[str, int]]

# What follows this in a message stands in for a look at the sheet.
CATALOGUE = "\nThe columns are:"
_FORM = Advice("\nGive each role a column's number or header, as in ", option("columns", {"y1": 2}))
_ROLES = """:
  two arms     y1 n1 y0 n0, for events and total in the treated (1) and control (0) arms
  means        mean1 sd1 n1 mean0 sd0 n0
  one group    y n
  an effect    ratio lower upper; difference lower upper; or estimate se
For n, give f if the column counts non-events, or t for person-time.
For y, give percent or fraction if it holds a share of the total."""


def offer(sheet: Sheet, mappings: Mappings, columns: Columns) -> str:
    """Return the mappings as options to paste, with any label or arm that the user had named."""
    kept = {role: header for role, header in columns.items() if role in ("study", "arm")}
    handles = [{role: sheet.handle(k) for role, k in x.items()} | kept for x in mappings]
    return choices("columns", handles)


def _catalogue(sheet: Sheet) -> str:
    """Return the columns by number, with their first values. Among many, numbers go first."""
    filled = [c for c in sheet.columns if c.form != "empty"]
    shown = filled if len(filled) <= 40 else sorted(filled, key=lambda c: c.form == "words")
    names = [only_if(sheet.has_header, f'"{c.name[:48]}"') for c in shown]
    lines = []
    for column, name in zip(shown, names, strict=True):
        values = [text[:16] for cell in column.sample if (text := text_of(cell))][:3]
        lines.append(f"{column.index + 1:>3}  {name:<{max(map(len, names))}}  {', '.join(values)}")
    return CATALOGUE + "".join(f"\n{line}" for line in capped(lines, 60))


def stop(
    sheet: Sheet, cause: str, columns: Columns, mappings: Mappings | None = None
) -> InputError:
    """Return the error for a cause, with these mappings or else those that the headers prove."""
    if mappings is None:
        mappings = proven(sheet.columns) if sheet.has_header else []
    offers = ""
    if mappings:
        which = Advice(
            "Choose which arm is treated", typed(" (1)"), " and which is control", typed(" (0)")
        )
        lead = (
            "The headers give" if len(mappings) == 1 else which if "y1" in mappings[0] else "Choose"
        )
        offers = Advice(" ", lead, ":", offer(sheet, mappings, columns))
    return InputError(cause + offers + _catalogue(sheet) + _FORM + _ROLES)


def diagnostic_cells(sheet: Sheet) -> dict[str, int]:
    """Return the columns "tp", "fp", "fn" and "tn", if the sheet has all four."""
    short = {"true": "t", "false": "f", "positives": "p", "positive": "p", "negatives": "n"}
    found = {}
    for column in sheet.columns:
        key = key_of(column.name)
        for word, letter in (short | {"negative": "n"}).items():
            key = key.replace(word, letter)
        found[key] = column.index
    cells = "tp", "fp", "fn", "tn"
    return {key: found[key] for key in cells} if found.keys() >= set(cells) else {}


def unknown(sheet: Sheet, missing: Sequence[str], columns: Columns) -> InputError:
    """Return the error for roles that no column was seen to fill."""
    if cells := diagnostic_cells(sheet):
        cause = (
            f"{sheet.name} is a diagnostic table, and not a trial of two arms. Sensitivity and "
            "specificity are not modelled together, but each is a proportion; the first below is "
            "sensitivity."
        )
        each = [{"y": cells["tp"], "f": cells["fn"]}, {"y": cells["tn"], "f": cells["fp"]}]
        return stop(sheet, cause, columns, each)
    if not sheet.has_header:
        return stop(
            sheet, f"{sheet.name} has no header row, so name its columns by number.", columns
        )
    if not columns and not any(map(is_count, missing)) and sum(map(could_count, sheet.columns)) > 1:
        return stop(sheet, "No column was recognised as events, nor as a whole effect.", columns)
    *most, last = map(role_name, missing)
    names = joined(", ", most) + " and " + last if most else last
    return stop(sheet, "No column was recognised as the " + names + ".", columns)


def _from_share(sheet: Sheet, role: str, k: int) -> tuple[str, int]:
    """Return the role and column that give the events for which a column holds shares."""
    column = sheet.columns[k]
    side = role.removeprefix("percent")
    if count := count_beside(column, sheet.columns):
        return f"y{side}", count.index
    marked = (
        "perc" in key_of(column.name) or "pct" in key_of(column.name) or column.form == "percent"
    )
    marked = marked or any(isinstance(cell, Percent) for cell in column.sample)
    return role if marked or np.nanmax(column.numbers()) > 1 else f"fraction{side}", k


def only_percentages(sheet: Sheet, mappings: Mappings, columns: Columns) -> InputError:
    """Return the error for percentages where events are needed."""
    shares = {role: k for role, k in mappings[0].items() if role.startswith("percent")}
    wanted = listing([MEANINGS["y" + role.removeprefix("percent")] for role in shares])
    offers = [
        dict(_from_share(sheet, *x) if x[0].startswith("percent") else x for x in way.items())
        for way in mappings
    ]
    cause = (
        f"No column was recognised as the count of {wanted}: column "
        f"{some((sheet.names[k] for k in shares.values()), quoted=True)} holds percentages or "
        "fractions."
    )
    if not all(role[0] in "ynft" and len(role) < 3 for role in offers[0]):
        cause += (
            " The counts are best taken from the papers. Otherwise they can be worked out from the "
            "totals, and rounded."
        )
    return stop(sheet, cause, columns, offers)
