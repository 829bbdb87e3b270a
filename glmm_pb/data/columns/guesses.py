"""The roles that columns could have, from their headers' words, checked against their cells."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from glmm_pb.data.grid import Percent, text_of
from glmm_pb.data.table.sheet import Column
from glmm_pb.data.table.words import is_control, key_of, meaning_of, topic_of, words_of
from glmm_pb.studies.kinds import MEANINGS

Found = dict[str, list[int]]


@dataclass(frozen=True)
class Arm:
    """Columns that hold one group's events and size, by the roles "y" and "n", "f" or "t"."""

    roles: dict[str, int]
    side: str = ""
    name: str = ""
    numeral: str = ""
    # The column that names this arm in each row, if there is one.
    named_in: int | None = None

    def as_side(self, side: str) -> dict[str, int]:
        """Return the roles of a treated ("1") or a control ("0") arm."""
        return {role + side: k for role, k in self.roles.items()}


def quantities(column: Column, *, lenient: bool = False) -> list[str]:
    """Return what a column holds. `lenient` lets a conventional header vouch for bad cells."""
    header = column.header
    form = column.form
    if form in ("words", "empty"):
        return [header.quantity] if lenient and header.quantity and not header.rest else []
    if header.quantity in ("measurement", "code"):
        return []
    if form == "spread":
        error = "se" if "se" in map(meaning_of, words_of(column.name)) else "sd"
        return ["mean", error] if header.quantity == "mean" or not header.rest else []
    if header.quantity in ("", "y") and any(isinstance(cell, Percent) for cell in column.sample):
        return ["percent"]
    if form == "share":
        if key_of(column.name) == "n" or (
            header.quantity == "n" and "total" in words_of(column.name)
        ):
            return ["n"]
        # In "Control, n (%)" the n counts events, but "Smokers, n (%)" may be any baseline count.
        return [] if header.rest and "y" not in map(meaning_of, words_of(column.name)) else ["y"]
    if form == "fraction" and (
        {"m", "f"} <= header.rest or np.mean(column.numbers() > column.numbers("n")) > 0.2
    ):
        return []
    parts = {"fraction": ["y", "n"], "percent": ["percent"], "limits": ["lower", "upper"]}
    if form == "ratio":
        return ["ratio", "lower", "upper"] if header.quantity == "ratio" else []
    return parts.get(form, [header.quantity] if header.quantity else [])


def fits_under(events: Column, total: Column) -> bool:
    """Say whether one column's counts are within another's, give or take a slip."""
    y = events.numbers()
    n = total.numbers("n")
    both = np.isfinite(y + n)
    return bool(both.any() and np.mean(y[both] <= n[both]) > 0.9 and np.any(y[both] < n[both]))


def could_count(column: Column) -> bool:
    """Say whether a column could hold counts: whole numbers that are no years or row numbers."""
    if column.form not in ("number", "share") or (
        column.header.quantity not in ("", "y", "n", "f") and column.form != "share"
    ):
        return False
    x = column.numbers()
    x = x[np.isfinite(x)]
    years = np.all((x > 1900) & (x < 2100))
    serial = len(x) > 2 and np.all(np.diff(x) == 1)
    told = column.header.quantity or column.header.side
    is_name = set(words_of(column.name)) & {"id", "year", "study", "quality", "jadad"} or topic_of(
        column.name
    ) in ("time", "dose")
    return bool(
        np.all(np.abs(x - np.round(x)) < 1e-6) and (told or not (years or serial or is_name))
    )


def _names_arm(column: Column, numeral: str) -> bool:
    kind = topic_of(column.name) == "arm" or set(words_of(column.name)) & {"name", "label"}
    return (
        column.is_wordy
        and column.header.numeral == numeral
        and bool(kind or any(is_control(text_of(x)) for x in column.sample))
    )


def arms_of(columns: Sequence[Column]) -> list[Arm]:
    """Return each set of columns with one count of events and a size, and the same other words."""
    groups: dict[tuple[Any, ...], Found] = {}
    for column in columns:
        header = column.header
        for quantity in set(quantities(column)) & set("ynft"):
            key = (
                header.side,
                header.rest,
                header.numeral,
                column.index if column.form == "fraction" else None,
            )
            groups.setdefault(key, {}).setdefault(quantity, []).append(column.index)
    arms = []
    for (side, rest, numeral, _), found in groups.items():
        size = next((quantity for quantity in "nft" if quantity in found), None)
        if size and len(found.get("y", ())) == len(found[size]) == 1:
            named_in = next((c.index for c in columns if numeral and _names_arm(c, numeral)), None)
            name = " ".join(sorted(rest)) or {"0": "control", "1": "treated"}.get(side, "")
            arms.append(
                Arm({"y": found["y"][0], size: found[size][0]}, side, name, numeral, named_in)
            )
    return arms


def guess(columns: Sequence[Column], *, lenient: bool = False) -> Found:
    """Return the columns that could fill each role."""
    candidates: dict[str, list[Column]] = defaultdict(list)
    has_nc = any(key_of(column.name) == "nc" for column in columns)
    has_means = any("mean" in quantities(column) for column in columns)
    for column in columns:
        # Beside n_c, the i of n_i stands for the intervention.
        side = "1" if has_nc and key_of(column.name) == "ni" else column.header.side
        # A kind's own roles need no vocabulary, since each is its own header.
        if not column.header.quantity and column.name in MEANINGS.keys() - {"study", "arm"}:
            candidates[column.name].append(column)
            continue
        for quantity in quantities(column, lenient=lenient):
            sided = quantity in (*"ynft", "percent", "mean", "sd") or (
                quantity == "se" and has_means
            )
            candidates[quantity + (side if sided else "")].append(column)
    for side in "10":
        # An outcome that we have no word for, if it is the one thing counted in each arm.
        unknown = [
            c for c in columns if c.header.side == side and not c.header.quantity and could_count(c)
        ]
        totals = candidates.get(f"n{side}", [])
        if (
            f"y{side}" not in candidates
            and len(unknown) == len(totals) == 1
            and fits_under(unknown[0], totals[0])
        ):
            candidates[f"y{side}"] = unknown
    found = {}
    for role, options in candidates.items():
        results = candidates.get("y" + role[1:]) or candidates.get("mean" + role[1:], [])
        events = results if role[0] in "nft" else []
        # Events that come with their total in one cell keep that total.
        own = [c for c in options if c in ([y for y in events if not y.header.rest] or events)]
        plain = [c for c in options if not c.header.rest]
        # A size with other words, such as "N male", counts only beside events with the same ones.
        others = [
            c
            for c in options
            if role[0] not in "nft" or any(c.header.rest <= y.header.rest for y in events)
        ]
        if kept := own or plain or others:
            found[role] = [column.index for column in kept]
    return found


def is_overall(arm: Arm, other: Arm, columns: Sequence[Column]) -> bool:
    """Say whether an unnamed pair could be both arms together, of which `other` is one."""
    if (
        arm.name not in ("", "overall", "both", "combined")
        or arm.roles.keys() != other.roles.keys()
    ):
        return False
    for role, column in arm.roles.items():
        # Both arms have at least one arm's events. Their size must be a fifth larger than its
        # size, since a second arm that happens to be a little larger would otherwise pass.
        least = 1.0 if role == "y" else 1.2
        if np.any(columns[column].numbers(role) < least * columns[other.roles[role]].numbers(role)):
            return False
    return True


def unused_pair(columns: Sequence[Column], used: Mapping[str, int]) -> Arm | None:
    """Return columns that could be a second arm beside a proportion. They are a reason to stop."""
    if "n" not in used:
        return None
    n = columns[used["n"]].numbers("n")
    free = [c for c in columns if c.index not in used.values() and could_count(c)]
    for events, total in permutations(free[:30], 2):
        a = events.numbers()
        b = total.numbers("n")
        alike = np.all(~((b > 3.5 * n) | (b < n / 3.5))) and np.isfinite(a + b).mean() > 0.5
        # Parts of the one group, such as its men, are never larger than it, and an arm often is.
        told = events.header.quantity == "y" or (total.header.quantity == "n" and np.any(b > n))
        near = events.index - total.index == used.get("y", -9) - used["n"] and np.any(b > n)
        sided = events.header.side and events.header.side == total.header.side
        if fits_under(events, total) and (
            sided or (alike and (told or near) and total.header.quantity != "y")
        ):
            return Arm({"y": events.index, "n": total.index})
    return None
