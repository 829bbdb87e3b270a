"""Cochrane exports, which hold many analyses: RevMan 5 CSV, data-rows.csv and .rm5."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from glmm_pb.data.formats.rm5 import COUNTS, NUMBERS, SETTINGS
from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.table.numbers import readings
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import key_of
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import some

Lookup = Callable[[Row, str], str]

_CASES = ["Experimental cases", "Experimental N", "Control cases", "Control N"]


class Member(NamedTuple):
    """A study's row in an analysis, with whether it counts overall and in its subgroup."""

    row: Row
    subgroup: str
    overall: bool = True
    in_subgroup: bool = True


@dataclass
class Analysis:
    """One analysis of a review. `headers` are those of its label and its four counts."""

    name: str
    binary: bool
    headers: list[str]
    members: list[Member] = field(default_factory=list)
    measure: str = ""
    subtotals_only: bool = False
    swapped: bool = False

    def set_from(self, row: Row, get: Lookup) -> None:
        """Take the settings that a row holds."""
        self.measure, overall, swapped = (key_of(get(row, name)) for name in SETTINGS)
        self.subtotals_only = overall in ("sub", "false")
        self.swapped = swapped in ("yes", "true")


def _value(text: str) -> float:
    return next(iter(readings(text).values()), 0.0)


def _index(text: str) -> str:
    """Return a number in the review's outline, which a data frame may have saved as 1.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _is_subgroup_sum(rows: Sequence[Row], subgroup: str, get: Lookup) -> bool:
    parts = ([_value(get(row, name)) for row in rows] for name in COUNTS)
    return subgroup not in ("", "0") and all(x[0] == sum(x[1:]) for x in parts)


def _revman(rows: Sequence[Row], get: Lookup) -> dict[str, Analysis]:
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(_index(get(row, name)) for name in NUMBERS), []).append(row)
    analyses: dict[str, Analysis] = {}
    for (comparison, outcome, subgroup), group in groups.items():
        if outcome == "0":
            continue
        kind = get(group[0], "Data Type")
        number = f"{comparison}.{outcome}"
        if number not in analyses and not kind:
            raise InputError(
                f"{group[0].place} belongs to no outcome row with a Data Type, so it may not be "
                "binary. Export the file again, with that column."
            )
        if number not in analyses:
            analyses[number] = Analysis(
                get(group[0], "Name"), kind.upper().startswith("DIC"), ["Name", *COUNTS]
            )
            analyses[number].set_from(group[0], get)
        summed = _is_subgroup_sum(group, subgroup, get)
        name = (
            "" if subgroup in ("", "0") else get(group[0], "Name") if summed or kind else subgroup
        )
        analyses[number].members += [
            Member(row, name) for row in group[summed:] if not get(row, "Data Type")
        ]
    return analyses


def _number(row: Row, get: Lookup) -> str:
    group = _index(get(row, "Analysis group"))
    number = _index(get(row, "Analysis number"))
    return number if "." in number or not group else f"{group}.{number}"


def _data_rows(rows: Sequence[Row], get: Lookup) -> dict[str, Analysis]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(_number(row, get), []).append(row)

    def used(members: Sequence[Row], *names: str) -> bool:
        return any(_value(get(row, name)) for row in members for name in names)

    analyses = {}
    for number, members in groups.items():
        # Other outcomes have 0 cases, and would pass for trials with no events.
        other = used(members, "Experimental mean", "Control mean", "GIV Mean", "GIV SE", "Variance")
        binary = not used(members, "Experimental SD", "Control SD") and (
            used(members, *_CASES[::2]) or (used(members, *_CASES[1::2]) and not other)
        )
        analyses[number] = analysis = Analysis(
            get(members[0], "Analysis name"), binary, ["Study", *_CASES]
        )
        for row in members:
            scope = key_of(get(row, "Applicability"))
            analysis.members.append(
                Member(row, get(row, "Subgroup"), scope != "subgrouponly", scope != "overallonly")
            )
    return analyses


def _lookup(sheet: Sheet) -> Lookup:
    where = {key_of(name): k for k, name in enumerate(sheet.names)}
    return lambda row, header: text_of(row[where.get(key_of(header))])


def analyses_of(sheet: Sheet, settings: Sheet | None) -> dict[str, Analysis] | None:
    """Return the analyses of a Cochrane export by their numbers, or None if it is no export."""

    def has(*headers: str) -> bool:
        return set(map(key_of, headers)) <= set(map(key_of, sheet.names))

    if not (has(*NUMBERS[:2], *COUNTS) or has("Analysis number", *_CASES)):
        if has("Data Type", *COUNTS):
            raise InputError(
                f"{sheet.name} lacks the columns {NUMBERS}. Export it again, with them."
            )
        return None
    rows = [row for row in sheet.rows if row.texts]
    width = len(sheet.names)
    if sheet.delimiter and (
        odd := [row.place for row in rows if any(map(text_of, row.cells[width:]))]
    ):
        raise InputError(f"{sheet.name}: more cells than headers on {some(odd)}. Export it again.")
    analyses = (_revman if has(*COUNTS) else _data_rows)(rows, _lookup(sheet))
    if settings:
        get = _lookup(settings)
        for row in settings.rows:
            if analysis := analyses.get(_number(row, get)):
                analysis.set_from(row, get)
    return analyses
