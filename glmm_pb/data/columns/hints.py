"""When the columns cannot be told, whole mappings that their cells would allow."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from glmm_pb.data.columns.guesses import Arm, could_count, fits_under
from glmm_pb.data.kinds import MEANINGS
from glmm_pb.data.options import Columns, choices
from glmm_pb.data.table.sheet import Column, Sheet
from glmm_pb.data.table.words import key_of
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import listing, some

Mappings = list[dict[str, int]]


def offer(sheet: Sheet, mappings: Mappings, columns: Columns) -> str:
    """Return the mappings as options to paste, with any label or arm that the user had named."""
    kept = {role: header for role, header in columns.items() if role in ("study", "arm")}
    return choices(
        "columns", [{role: sheet.handle(k) for role, k in x.items()} | kept for x in mappings]
    )


def both_ways(arms: Sequence[Arm]) -> Mappings:
    """Return each way to take one arm as treated and another as control, that their names allow."""
    arms = [replace(arm, side="") if arm.numeral else arm for arm in arms]
    pairs = [
        (a, b)
        for a, b in permutations(arms, 2)
        if (a.side != "0" or b.side == "0") and (b.side != "1" or a.side == "1")
    ]
    return [
        a.as_side("1") | b.as_side("0") for a, b in pairs if ("t" in a.roles) == ("t" in b.roles)
    ]


def _totals(counts: Sequence[Column]) -> list[Column]:
    """Return the one or two columns that are likeliest to hold subjects."""
    named = [c for c in counts if c.header.quantity == "n"]
    for pool in (named, [c for c in counts if c.header.quantity in ("", "n")]):
        pool = sorted(pool, key=lambda c: -np.nansum(c.numbers("n")))
        if pool and (pool is named or len(pool) > 1):
            sums = [np.nansum(c.numbers("n")) for c in pool]
            if len(counts) >= 4 and len(pool) > 1 and sums[1] > sums[0] / 4:
                return sorted(pool[:2], key=lambda c: c.index)
            if len(counts) < 4 or (
                len(named) == 1
                and max(np.nansum(c.numbers("n")) for c in counts if c not in named) < sums[0] / 1.5
            ):
                return pool[:1]
    return []


def possible(sheet: Sheet) -> Mappings:
    """Return mappings that fit the cells. None leaves what could be an arm unused."""
    columns = sheet.columns
    if len(fractions := [c for c in columns if c.form == "fraction"]) > 1:
        return both_ways([Arm({"y": c.index, "n": c.index}, c.header.side) for c in fractions])
    counts = [c for c in columns if could_count(c)][:30]
    if [key_of(c.name) for c in counts] == list("abcd"):
        return [dict(zip(("y1", "f1", "y0", "f0"), (c.index for c in counts), strict=True))]
    totals = _totals(counts)
    under = [
        [
            c
            for c in counts
            if c not in totals and fits_under(c, n) and {c.header.side, n.header.side} != {"0", "1"}
        ]
        for n in totals
    ]
    if len(totals) == 1:
        sided = any(c.header.side for c in counts)
        return [] if sided else [{"y": c.index, "n": totals[0].index} for c in under[0]]
    mappings = []
    for a, b in product(*under) if totals else ():
        # Sheets keep one order in both arms.
        if a.index - totals[0].index == b.index - totals[1].index or (
            len(counts) == 4 and a.index < b.index
        ):
            pairs = zip((a, b), totals, strict=True)
            mappings += both_ways(
                [
                    Arm({"y": y.index, "n": n.index}, y.header.side or n.header.side)
                    for y, n in pairs
                ]
            )
    return mappings


def unknown(sheet: Sheet, missing: Sequence[str], columns: Columns) -> InputError:
    """Return the error for roles that no column was seen to fill."""
    if sheet.has_header:
        names = listing([f"{MEANINGS[role]} ({role})" for role in missing])
        cause = (
            f"No column was recognised as the {names}. The headers are "
            f"{some(sheet.names, quoted=True)}."
        )
    else:
        cause = f"{sheet.name} has no header row, so name its columns by their numbers from 1."
    roles = (
        "\ncolumns (--column) takes the roles y1 n1 y0 n0 for events and totals in the treated and "
        "control arms, with f for n if a column counts non-events, or t for person-time; y and n, "
        "f or t for one group; estimate and se; or ratio, lower and upper."
    )
    if mappings := possible(sheet):
        return InputError(
            f"{cause} The cells would allow the following. Check which is right, and give "
            f"it:{offer(sheet, mappings, columns)}{roles}"
        )
    return InputError(cause + roles)


def only_percentages(sheet: Sheet, mappings: Mappings, columns: Columns) -> InputError:
    """Return the error for percentages where events are needed."""
    shares = {role: k for role, k in mappings[0].items() if role.startswith("percent")}
    wanted = listing([MEANINGS["y" + role.removeprefix("percent")] for role in shares])
    return InputError(
        f"{sheet.name} has no count of {wanted}: column "
        f"{some((sheet.names[k] for k in shares.values()), quoted=True)} holds percentages. "
        "The counts are best taken from the papers. To work them out as percentage × total / 100, "
        f"rounded to whole numbers, give:{offer(sheet, mappings, columns)}"
    )


def which_control(sheet: Sheet, arms: Sequence[Arm], columns: Columns) -> InputError:
    """Return the error for arms whose names do not say which is the control."""
    names = some((sheet.names[arm.roles["y"]] for arm in arms), quoted=True)
    offers = offer(sheet, both_ways(arms), columns)
    return InputError(
        f"{sheet.name} has events in {names}, and which is the control is not clear. If they are "
        "not "
        "arms, name the columns of one group. Otherwise say which is treated (1) and which is "
        f"control (0):{offers}"
    )


def ambiguous(sheet: Sheet, mappings: Mappings, columns: Columns) -> InputError:
    """Return the error for headers that allow several readings."""
    names = [sheet.names[k] for k in {k for way in mappings for k in way.values()}]
    if len(set(names)) == len(names):
        return InputError(
            "The columns can be read in more than one way. Choose "
            f"one:{offer(sheet, mappings, columns)}"
        )
    offers = offer(sheet, possible(sheet), columns)
    remedy = f", or give:{offers}" if offers else "."
    return InputError(
        f"Some of the headers {some(sheet.names, quoted=True)} repeat. Give each column its own "
        f"name{remedy}"
    )
