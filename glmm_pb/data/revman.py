"""Cochrane exports, which hold many analyses: RevMan 5 CSV, data-rows.csv and .rm5."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from glmm_pb.data.columns import key_of
from glmm_pb.data.grid import Grid, Row, text_of
from glmm_pb.data.numbers import readings
from glmm_pb.support.errors import InputError

Lookup = Callable[[Row, str], str]

_COUNTS = ["Events 1", "Total 1", "Events 2", "Total 2"]
_NUMBERS = ["Comparison Number", "Outcome Number", "Subgroup Number"]
_REVMAN = [*_NUMBERS, "Name", "Data Type", *_COUNTS]
_CASES = ["Experimental cases", "Experimental N", "Control cases", "Control N"]


@dataclass
class _Analysis:
    name: str
    binary: bool
    rows: list[Row] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def _rm5_outcome(outcome: Element, number: str, labels: dict[str, str]) -> list[list[str]]:
    kind = "DIC" if outcome.tag == "DICH_OUTCOME" else outcome.tag
    head = [number, outcome.get("NO", "")]
    name = "".join(part for node in outcome.findall("NAME") for part in node.itertext())
    if outcome.get("SWAP_EVENTS") == "YES":
        name += " (events as entered; the review itself analyses the non-events)"
    rows = [[*head, "0", name, kind]]
    for data in outcome.iter("DICH_DATA"):
        study = data.get("STUDY_ID", "")
        counts = [data.get(count.upper().replace(" ", "_"), "") for count in _COUNTS]
        rows.append([*head, "0", labels.get(study, study), "", *counts])
    return rows


def read_rm5(content: bytes, name: str) -> Grid:
    """Return a review's outcomes, laid out as RevMan's own CSV export."""
    try:
        review = ElementTree.fromstring(content, forbid_entities=True, forbid_external=True)
    except DefusedXmlException:
        raise InputError(
            f"{name} defines XML entities, which are refused. Export it again."
        ) from None
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{name} is not sound XML ({error}). Export it again.") from None
    labels = {study.get("ID"): study.get("NAME", "") for study in review.iter("STUDY")}
    rows = [Row("the header", list(_REVMAN))]
    for comparison in review.iter("COMPARISON"):
        for outcome in comparison:
            if outcome.tag.endswith(("_OUTCOME", "OTHER_DATA")):
                cells = _rm5_outcome(outcome, comparison.get("NO", ""), labels)
                rows += [Row(f"entry {k}", row) for k, row in enumerate(cells)]
    return Grid(name, rows)


def _value(text: str) -> float:
    return next(iter(readings(text).values()), 0.0)


def _index(text: str) -> str:
    """Return a number in the review's outline, which a data frame may have saved as 1.0."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _is_subgroup_sum(rows: Sequence[Row], subgroup: str, get: Lookup) -> bool:
    parts = ([_value(get(row, name)) for row in rows] for name in _COUNTS)
    return subgroup not in ("", "0") and all(x[0] == sum(x[1:]) for x in parts)


def _revman(rows: Sequence[Row], get: Lookup) -> dict[str, _Analysis]:
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(_index(get(row, name)) for name in _NUMBERS), []).append(row)
    analyses: dict[str, _Analysis] = {}
    for (comparison, outcome, subgroup), group in groups.items():
        if outcome == "0":
            continue
        kind, number = get(group[0], "Data Type"), f"{comparison}.{outcome}"
        if number not in analyses and not kind:
            raise InputError(
                f"{group[0].place} belongs to no outcome row with a Data Type, so it may not be "
                "binary. Export the file again, with that column."
            )
        binary = kind.upper().startswith("DIC")
        analysis = analyses.setdefault(number, _Analysis(get(group[0], "Name"), binary))
        studies = group[1:] if _is_subgroup_sum(group, subgroup, get) else group
        analysis.rows += [row for row in studies if not get(row, "Data Type")]
    return analyses


def _data_rows(rows: Sequence[Row], get: Lookup) -> dict[str, _Analysis]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        group, number = _index(get(row, "Analysis group")), _index(get(row, "Analysis number"))
        key = number if "." in number or not group else f"{group}.{number}"
        groups.setdefault(key, []).append(row)

    def used(members: Sequence[Row], *names: str) -> bool:
        return any(_value(get(row, name)) for row in members for name in names)

    analyses = {}
    for number, members in groups.items():
        # Other outcomes have 0 cases, and would pass for trials with no events.
        other = used(members, "Experimental mean", "Control mean", "GIV Mean", "GIV SE", "Variance")
        binary = not used(members, "Experimental SD", "Control SD") and (
            used(members, *_CASES[::2]) or (used(members, *_CASES[1::2]) and not other)
        )
        analyses[number] = analysis = _Analysis(get(members[0], "Analysis name"), binary)
        for row in members:
            if key_of(get(row, "Applicability")) == "subgrouponly":
                reason = "counts only in a subgroup, not in the overall analysis"
                analysis.left_out.append(f'{row.place} ("{get(row, "Study")}") {reason}')
            else:
                analysis.rows.append(row)
    return analyses


def _choose(analyses: dict[str, _Analysis], wanted: Any, name: str) -> str:
    binary = [number for number, analysis in analyses.items() if analysis.binary]
    if not binary:
        raise InputError(f"{name} has no binary analysis. Export one with events and totals.")
    if wanted is None and len(binary) == 1:
        return binary[0]
    if isinstance(wanted, str) and wanted.strip() in binary:
        return wanted.strip()
    if wanted is None:
        cause = f"{name} has several binary analyses"
    elif not isinstance(wanted, str):
        cause = f"analysis = {wanted!r} must be text, since 4.10 is not 4.1"
    elif wanted in analyses:
        cause = f"Analysis {wanted} ({analyses[wanted].name}) is not binary"
    else:
        cause = f"{name} has no analysis {wanted}"
    choices = "".join(
        f"\n    {n}  {analyses[n].name} ({len(analyses[n].rows)} rows)" for n in binary
    )
    raise InputError(f'{cause}. Choose one, as in analysis="{binary[0]}" (--analysis):{choices}')


def one_analysis(grid: Grid, at: int, names: list[str], wanted: Any) -> Grid | None:
    """Return one analysis of a Cochrane export as a plain table, or None if it is no export."""
    where = {key_of(name): k for k, name in enumerate(names)}

    def has(*headers: str) -> bool:
        return all(key_of(header) in where for header in headers)

    def get(row: Row, header: str) -> str:
        return text_of(row[where.get(key_of(header))])

    rows = [row for row in grid.rows[at + 1 :] if row.texts]
    if has(*_NUMBERS[:2], *_COUNTS):
        analyses, kept = _revman(rows, get), ["Name", *_COUNTS]
    elif has("Analysis number", *_CASES):
        analyses, kept = _data_rows(rows, get), ["Study", *_CASES]
    elif has("Data Type", *_COUNTS):
        raise InputError(f"{grid.name} lacks the columns {_NUMBERS}. Export it again, with them.")
    elif wanted is not None:
        raise InputError(f"analysis = {wanted!r} applies only to a Cochrane export. Leave it out.")
    else:
        return None
    if grid.delimiter and (
        odd := [row.place for row in rows if any(map(text_of, row.cells[len(names) :]))]
    ):
        raise InputError(
            f"{grid.name}: more cells than headers on {', '.join(odd)}. Export it again."
        )
    number = _choose(analyses, wanted, grid.name)
    analysis, columns = analyses[number], [where.get(key_of(header)) for header in kept]
    labels = [get(row, kept[0]) for row in analysis.rows]
    repeated = sorted({label for label in labels if labels.count(label) > 1})
    notes = [f"Check that no subject counts twice in {', '.join(repeated)}."] * bool(repeated)
    table = [Row(row.place, [row[k] for k in columns]) for row in analysis.rows]
    name = f"{grid.name}, analysis {number} ({analysis.name})"
    return Grid(
        name, [Row("the header", list(kept)), *table], "", grid.notes + notes, analysis.left_out
    )
