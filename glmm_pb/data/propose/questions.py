"""What to ask when the columns cannot be told."""

from collections.abc import Mapping, Sequence

import numpy as np

from glmm_pb.data.grid import Percent, text_of
from glmm_pb.data.options import Columns
from glmm_pb.data.rows.audit import diagnostic_cells
from glmm_pb.data.table.quantities import Part, could_count
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import key_of
from glmm_pb.studies.kinds import KINDS, MEANINGS, role_name
from glmm_pb.support.advice import Advice, joined, option
from glmm_pb.support.text import capped, listing, only_if, some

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


def _catalogue(sheet: Sheet) -> str:
    """Return the columns by number, with their first values. Among many, numbers go first."""
    filled = [c for c in sheet.columns if c.form != "empty"]
    shown = filled if len(filled) <= 40 else sorted(filled, key=lambda c: c.form == "words")
    names = [only_if(sheet.header, f'"{c.name[:48]}"') for c in shown]
    lines = []
    for column, name in zip(shown, names, strict=True):
        values = [text[:16] for cell in column.sample if (text := text_of(cell))][:3]
        lines.append(f"{column.index + 1:>3}  {name:<{max(map(len, names))}}  {', '.join(values)}")
    return CATALOGUE + "".join(f"\n{line}" for line in capped(lines, 60))


def ask(
    sheet: Sheet, cause: str, named: Columns, mappings: Sequence[Mapping[str, int]] = ()
) -> Advice:
    """Return the question for a cause, with any roles to choose from and the sheet's columns."""
    lead = " Choose:" if mappings[1:] else " The headers give:"
    offers = Advice(lead, sheet.offer(mappings, named)) if mappings else ""
    return Advice(cause, offers, _catalogue(sheet), _FORM, _ROLES)


def unknown(sheet: Sheet, parts: Sequence[Part], named: Columns) -> Advice:
    """Return the question for a sheet whose columns fill no kind's roles."""
    if not any(row.texts for row in sheet.rows):
        return Advice(f"{sheet.name} has a header, but no row under it. Give one for each study.")
    if cells := diagnostic_cells(sheet):
        cause = (
            f"{sheet.name} is a diagnostic table, and not a trial of two arms. Sensitivity and "
            "specificity are not modelled together, but each is a proportion; the first below is "
            "sensitivity."
        )
        each = [{"y": cells["tp"], "f": cells["fn"]}, {"y": cells["tn"], "f": cells["fp"]}]
        return ask(sheet, cause, named, each)
    if not sheet.header:
        return ask(sheet, f"{sheet.name} has no header row, so name its columns by number.", named)
    if medians := [x.column.name for x in parts if x.quantity == "median"]:
        cause = (
            f"Columns {some(dict.fromkeys(medians), quoted=True)} hold medians or their spread, "
            "which are not pooled. Give means and SDs, or counts."
        )
        return ask(sheet, cause, named)
    found = {x.role for x in parts if x.quantity != "count" or x.is_worded} | named.keys()
    slots = max(
        (slots for kind in KINDS.values() for _, slots in kind.layouts),
        key=lambda slots: sum(1 + 9 * bool(named.keys() & {*x}) for x in slots if found & {*x}),
    )
    missing = [role_name(slot[0]) for slot in slots if not found & set(slot)]
    if not missing:
        return ask(sheet, "The headers do not show which columns belong together.", named)
    if len(missing) == len(slots) and sum(map(could_count, sheet.columns)) > 1:
        return ask(sheet, "No column was recognised as events, nor as a whole effect.", named)
    names = joined(" and ", filter(None, [joined(", ", missing[:-1]), missing[-1]]))
    return ask(sheet, Advice("No column was recognised as the ", names, "."), named)


def only_percentages(sheet: Sheet, roles: Mapping[str, int], named: Columns) -> Advice:
    """Return the question for percentages where events are needed."""

    def as_held(role: str) -> str:
        column = sheet.columns[roles[role]]
        marked = "perc" in key_of(column.name) or "pct" in key_of(column.name)
        marked = marked or any(isinstance(cell, Percent) for cell in column.sample)
        large = column.form == "percent" or np.any(column.numbers() > 1)
        return role if marked or large else role.replace("percent", "fraction")

    shares = {role: k for role, k in roles.items() if role.startswith("percent")}
    cause = (
        "No column was recognised as the count of "
        f"{listing([MEANINGS[role.replace('percent', 'y')] for role in shares])}: column "
        f"{some((sheet.names[k] for k in shares.values()), quoted=True)} holds percentages or "
        "fractions. The counts are best taken from the papers. Otherwise they can be worked out "
        "from the totals, and rounded."
    )
    return ask(sheet, cause, named, [{as_held(role): k for role, k in roles.items()}])
