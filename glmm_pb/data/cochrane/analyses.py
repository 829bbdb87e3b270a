"""Cochrane exports, which hold many analyses: RevMan 5 CSV, data-rows.csv and .rm5."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from glmm_pb.data.cochrane.graph_labels import higher_is_better
from glmm_pb.data.cochrane.measures import own_measure
from glmm_pb.data.formats.rm5 import COUNTS, MEANS, NUMBERS, SETTINGS
from glmm_pb.data.grid import Row, text_of
from glmm_pb.data.table.numbers import readings
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import key_of, ratio_named
from glmm_pb.studies.kinds import MEAN_DIFFERENCE, ODDS_RATIO
from glmm_pb.studies.kinds.kind import Kind
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import some

Lookup = Callable[[Row, str], str]
_YES = ("yes", "true")

_CASES = ["Experimental cases", "Experimental N", "Control cases", "Control N"]


_MEANS = [f"{arm} {x}" for arm in ("Experimental", "Control") for x in ("mean", "SD", "N")]


class Member(NamedTuple):
    """A study's row in an analysis, with whether it counts overall and in its subgroup."""

    row: Row
    subgroup: str
    overall: bool = True
    in_subgroup: bool = True
    # Whether the review's authors kept its numbers, but left them out of the analysis.
    excluded: bool = False


@dataclass
class Analysis:
    """One analysis of a review. `roles` gives its headers, and is empty if it cannot be read."""

    name: str
    roles: dict[str, str]
    members: list[Member] = field(default_factory=list)
    measure: str = ""
    subtotals_only: bool = False
    no_totals: bool = False
    swapped: bool = False
    # Whether its estimates are ratios, which the review pools as logs.
    log_scale: bool = False
    # Whether the events are good, and the graph labels that show it.
    desirable: bool | None = None
    graph_labels: Sequence[str] = ()
    arms: Sequence[str] = ("", "")

    @property
    def binary(self) -> bool:
        """Whether it has events and totals, and is analysed by them."""
        return "y1" in self.roles

    @property
    def ratio(self) -> str:
        """The name of the ratio that its estimates are, or are the logs of, if they are."""
        if self.log_scale or "o_minus_e" in self.roles:
            return _ratio_in(self.measure) or "ratio"
        return ""

    @property
    def contradicts_itself(self) -> bool:
        """Whether its estimates are called a ratio, but were pooled as they stand."""
        named = ratio_named(self.measure)
        return "estimate" in self.roles and bool(named) and not self.log_scale

    def set_from(self, row: Row, get: Lookup) -> None:
        """Take the settings that a row holds."""
        self.measure = _setting(row, get, "EFFECT_MEASURE")
        overall = key_of(_setting(row, get, "TOTALS"))
        self.subtotals_only = overall.startswith("sub") or overall == "false"
        self.no_totals = self.subtotals_only or overall.startswith("no")
        self.swapped = key_of(_setting(row, get, "SWAP_EVENTS")) in _YES
        stated = key_of(_setting(row, get, "LOG_DATA"))
        self.log_scale = stated in _YES if stated else bool(_ratio_in(self.measure))
        graphs = [_setting(row, get, f"GRAPH_LABEL_{k}") for k in (1, 2)]
        groups = [_setting(row, get, f"GROUP_LABEL_{k}") for k in (1, 2)]
        self.arms = groups
        if (higher := higher_is_better(*graphs, *groups)) is not None:
            # The graph of a swapped analysis is that of the non-events.
            self.desirable = higher != (self.swapped and self.binary)
            self.graph_labels = graphs

    def settle_scale(self, get: Lookup) -> None:
        """Let the results that the review displays overrule its settings, where they show."""
        rows = [member.row for member in self.members]
        if "n1" in self.roles:
            headers = {role: x for role, x in self.roles.items() if role != "study"}
            values = {
                k: np.array([_value(get(row, x)) for row in rows]) for k, x in headers.items()
            }
            results = [_value(get(row, "Mean") or get(row, "Effect Estimate")) for row in rows]
            self.measure = own_measure(self.measure, values, np.array(results))
        shown = _shows_ratios(rows, get)
        self.log_scale = "se" in self.roles and (self.log_scale if shown is None else shown)
        if self.log_scale and self.roles["se"] == "SE":
            # The CSV gives a ratio itself, beside the standard error of its log.
            self.roles = {"study": "Name", "ratio": "Effect Estimate", "se": "SE"}


def _setting(row: Row, get: Lookup, name: str) -> str:
    return next(filter(None, (get(row, header) for header in SETTINGS[name])), "")


def _ratio_in(measure: str) -> str:
    """Return the ratio that a measure names, as "Hazard ratio (HR)" does."""
    return next(filter(None, map(ratio_named, [measure, *re.split(r"[()\[\],]", measure)])), "")


def _roles(kind: Kind, label: str, headers: Sequence[str]) -> dict[str, str]:
    return dict(zip(("study", *kind.columns), (label, *headers), strict=True))


def _revman_roles(kind: str, rows: Sequence[Row], get: Lookup) -> dict[str, str]:
    def has(header: str) -> bool:
        return any(get(row, header) for row in rows)

    if kind.startswith("DIC"):
        return _roles(ODDS_RATIO, "Name", COUNTS)
    if kind.startswith("CON") and has("SD 1"):
        return _roles(MEAN_DIFFERENCE, "Name", MEANS)
    if kind == "IPD" and has("O-E"):
        variance = "Var" if has("Var") else "Variance"
        return {"study": "Name", "o_minus_e": "O-E", "variance": variance}
    if kind == "INV" and has("GIV SE"):
        return {"study": "Name", "estimate": "GIV Mean", "se": "GIV SE"}
    described = any(_setting(row, get, x) for row in rows for x in ("EFFECT_MEASURE", "LOG_DATA"))
    if kind == "INV" and has("SE") and (described or has("CI Start")):
        return {"study": "Name", "estimate": "Effect Estimate", "se": "SE"}
    return {}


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
            own = [x for key, xs in groups.items() if key[:2] == (comparison, outcome) for x in xs]
            analyses[number] = Analysis(
                get(group[0], "Name"), _revman_roles(kind.upper(), own, get)
            )
            analyses[number].set_from(group[0], get)
        summed = _is_subgroup_sum(group, subgroup, get)
        name = (
            "" if subgroup in ("", "0") else get(group[0], "Name") if summed or kind else subgroup
        )
        analyses[number].members += [
            Member(row, name, excluded=key_of(get(row, "Excluded")) in _YES)
            for row in group[summed:]
            if not get(row, "Data Type")
        ]
    return analyses


def _number(row: Row, get: Lookup) -> str:
    group = _index(get(row, "Analysis group"))
    number = _index(get(row, "Analysis number"))
    return number if "." in number or not group else f"{group}.{number}"


def _is_petos(row: Row, get: Lookup) -> bool:
    """Say whether a row's O-E is only that of its counts, as in Peto's method."""
    y1, n1, y0, n0 = (_value(get(row, name)) for name in _CASES)
    return n1 + n0 > 0 and abs(y1 - (y1 + y0) * n1 / (n1 + n0) - _value(get(row, "O-E"))) < 0.02


def _data_roles(rows: Sequence[Row], stated: str, get: Lookup) -> dict[str, str]:
    """Return an analysis's headers, by the data type that its settings state, or else its cells."""

    def used(*names: str) -> bool:
        return any(_value(get(row, name)) for row in rows for name in names)

    dichotomous = stated.startswith("dichot")
    timed = used("O-E") and not all(_is_petos(row, get) for row in rows)
    if used("Variance") and not dichotomous and (timed or stated.startswith("oe")):
        return {"study": "Study", "o_minus_e": "O-E", "variance": "Variance"}
    by_arm = not any(x in stated for x in ("inverse", "giv", "contrast"))
    if used("Experimental SD", "Control SD") and (by_arm or not used("GIV SE")):
        return _roles(MEAN_DIFFERENCE, "Study", _MEANS)
    counted = used(*_CASES[::2]) and by_arm
    if used("GIV SE") and not (dichotomous or counted):
        return {"study": "Study", "estimate": "GIV Mean", "se": "GIV SE"}
    # Other outcomes have 0 cases, and would pass for trials with no events.
    other = used("Experimental mean", "Control mean", "GIV Mean", "GIV SE", "Variance")
    return (
        _roles(ODDS_RATIO, "Study", _CASES)
        if used(*_CASES[::2]) or (used(*_CASES[1::2]) and not other)
        else {}
    )


def _shows_ratios(rows: Sequence[Row], get: Lookup) -> bool | None:
    """Say whether the results that the review displays are ratios, or None if they do not show."""
    as_ratios = 0.0
    as_differences = 0.0
    for row in rows:
        if get(row, "Mean") and get(row, "GIV Mean") and _value(get(row, "GIV SE")):
            shown = _value(get(row, "Mean"))
            entered = _value(get(row, "GIV Mean"))
            as_ratios += abs(shown - math.exp(min(entered, 50)))
            as_differences += abs(shown - entered)
        elif get(row, "Effect Estimate") and get(row, "CI Start") != get(row, "CI End"):
            shown = _value(get(row, "Effect Estimate"))
            lower = _value(get(row, "CI Start"))
            upper = _value(get(row, "CI End"))
            as_ratios += abs(shown - math.sqrt(lower * upper)) if min(lower, upper) >= 0 else 1e9
            as_differences += abs(shown - 0.5 * (lower + upper))
    # Rounding of the displayed values can hide a small gap.
    if abs(as_ratios - as_differences) <= 3 * min(as_ratios, as_differences) + 0.002 * len(rows):
        return None
    return as_ratios < as_differences


def _data_rows(rows: Sequence[Row], get: Lookup, types: Mapping[str, str]) -> dict[str, Analysis]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(_number(row, get), []).append(row)
    analyses = {}
    for number, members in groups.items():
        roles = _data_roles(members, types.get(number, ""), get)
        analyses[number] = analysis = Analysis(get(members[0], "Analysis name"), roles)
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
    if sheet.grid.delimiter and (
        odd := [row.place for row in rows if any(map(text_of, row.cells[width:]))]
    ):
        raise InputError(f"{sheet.name}: more cells than headers on {some(odd)}. Export it again.")
    get = _lookup(settings or sheet)
    stated = {_number(row, get): row for row in (settings.rows if settings else ())}
    types = {number: key_of(get(row, "Data type")) for number, row in stated.items()}
    own = _lookup(sheet)
    analyses = _revman(rows, own) if has(*COUNTS) else _data_rows(rows, own, types)
    for number, analysis in analyses.items():
        if number in stated:
            analysis.set_from(stated[number], get)
        analysis.settle_scale(own)
    return analyses
