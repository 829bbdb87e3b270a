"""One analysis of a Cochrane export as a layout. Subgroups are pooled where that is sound."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

from glmm_pb.data.cochrane.analyses import Analysis, Member, analyses_of
from glmm_pb.data.grid import Grid, text_of
from glmm_pb.data.options import Reading
from glmm_pb.data.table.layout import Book, Export, Layout, Outcome
from glmm_pb.data.table.numbers import is_same, readings
from glmm_pb.data.table.sheet import Sheet, find_header
from glmm_pb.data.table.words import is_generic, key_of
from glmm_pb.studies.notes import note
from glmm_pb.studies.studies import ARMS
from glmm_pb.support.advice import Advice, choices, option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import did_you_mean, only_if, some

_UNREAD = "It has no counts, means or estimates. Other data are not read."
_TIMED = re.compile(r"\b(hours?|days?|weeks?|months?|years?|term|follow|discharge|end of)\b", re.I)
# Two subgroups are time points only if their names differ in such a word.
_WHEN = re.compile(
    rf"{_TIMED.pattern}|\d|\b(short|medium|long|early|late|one|two|three|four|five|six|twelve)",
    re.I,
)
_AGED = re.compile(r"\b(aged?|old|older|younger|gestation)", re.I)


def subgroups_of(analysis: Analysis) -> list[str]:
    """Return the names of the subgroups that have studies."""
    return list(dict.fromkeys(x.subgroup for x in analysis.members if x.subgroup and x.in_subgroup))


def _numbers(sheet: Sheet, analysis: Analysis, member: Member) -> dict[str, float]:
    cells = {role: member.row[sheet.locate(x, "an export")] for role, x in analysis.roles.items()}
    return {role: max(readings(x).values(), default=math.nan) for role, x in cells.items()}


def why_not_pooled(sheet: Sheet, analysis: Analysis, reading: Reading) -> str | None:
    """Return why the analysis must be read one subgroup at a time, if it must."""
    names = subgroups_of(analysis)
    overall = [x for x in analysis.members if x.overall and not x.excluded]
    if reading.repeats == "keep" or not names:
        return None
    if reading.by_subgroup:
        overall = [x for x in analysis.members if x.in_subgroup]
    elif not overall or (analysis.subtotals_only and len(names) > 1):
        return "the review itself shows only the subgroups' subtotals"
    if "n1" not in analysis.roles:
        return None
    # Subjects are lost between time points, so their totals need only be close.
    timed = {name for name in names if _TIMED.search(name) and not _AGED.search(name)}
    label = sheet.locate(analysis.roles["study"], "an export")
    studies = defaultdict(list)
    for member in overall:
        studies[text_of(member.row[label])].append(member)
    twice = []
    for study, members in studies.items():
        for a, b in combinations(members[:40], 2):
            ours = _numbers(sheet, analysis, a)
            theirs = _numbers(sheet, analysis, b)
            differing = " ".join({*a.subgroup.lower().split()} ^ {*b.subgroup.lower().split()})
            slack = 0.2 * ({a.subgroup, b.subgroup} <= timed and bool(_WHEN.search(differing)))
            same = all(math.isclose(ours[x], theirs[x], rel_tol=slack) for x in ("n1", "n0"))
            one_control = all(ours[x] == theirs[x] for x in ours if x.endswith("0"))
            shared = not slack and (
                reading.repeats == "sum" or (reading.repeats == "combine" and one_control)
            )
            twice += only_if(same and a.subgroup != b.subgroup and not shared, [study])
    return (
        f"its subgroups hold the same subjects, in {some(dict.fromkeys(twice))}" if twice else None
    )


def _members(name: str, sheet: Sheet, analysis: Analysis, reading: Reading) -> list[Member]:
    names = subgroups_of(analysis)
    offer = Advice(
        f"Its subgroups are {some(names, quoted=True)}. Choose one:", choices("subgroup", names)
    )
    if reading.subgroup is None:
        if not any(key_of(header) == "subgroup" for header in reading.where) and (
            reason := why_not_pooled(sheet, analysis, reading)
        ):
            raise InputError(
                f"{name} is not pooled, because {reason}. ",
                offer,
                "\nTo pool them all the same, give ",
                option("repeats", "keep"),
                ".",
            )
        if reading.by_subgroup and names:
            return [
                x._replace(overall=x.in_subgroup and bool(x.subgroup)) for x in analysis.members
            ]
        return analysis.members
    found = [x for x in names if x == reading.subgroup] or [
        x for x in names if is_same(x, reading.subgroup)
    ]
    if not found:
        raise InputError(
            f"{name} has no subgroup {reading.subgroup!r}.{did_you_mean(reading.subgroup, names)} "
            + (offer if names else "It has none, so leave that out.")
        )
    return [
        x._replace(overall=True)
        for x in analysis.members
        if x.subgroup == found[0] and x.in_subgroup
    ]


def _unpooled(analysis: Analysis, reading: Reading) -> list[str]:
    """Return a doubt if the studies are pooled here, though the review's authors chose not to."""
    names = subgroups_of(analysis)
    apart = (
        reading.subgroup is not None
        or reading.by_subgroup
        or "subgroup" in map(key_of, reading.where)
    )
    if not analysis.no_totals or reading.repeats == "keep" or apart:
        return []
    if analysis.subtotals_only and names:
        # The one subgroup's subtotal is the total.
        return []
    doubt = (
        "The review's authors did not pool this analysis, so its studies may not belong together."
    )
    offer = Advice(
        f" Its subgroups are {some(names, quoted=True)}. To use one:", choices("subgroup", names)
    )
    return [doubt + offer if len(names) > 1 else doubt]


def _layout(
    sheet: Sheet, number: str, analysis: Analysis, included: Sequence[str], reading: Reading
) -> Layout:
    """Return an analysis, or its chosen subgroup."""
    notes = list(sheet.grid.notes)
    name = f"{sheet.name}, analysis {number} ({analysis.name})"
    members = _members(name, sheet, analysis, reading)
    label = sheet.locate(analysis.roles["study"], "an export")
    if reading.subgroup is not None:
        notes.append(note("selected", rows=f'subgroup "{members[0].subgroup}"'))
    elif len(names := subgroups_of(analysis)) > 1 and not reading.by_subgroup:
        notes.append(note("pooled", subgroups=some(names, quoted=True)))
    if analysis.measure == "SMD" and "mean1" in analysis.roles:
        notes.append(note("own_measure"))
    elif analysis.binary and analysis.measure == "RR":
        notes.append(note("other_measure", option=option("measure", "RR")))
    elif analysis.binary and analysis.measure == "RD":
        notes.append(note("risk_difference", option=option("measure", "RR")))
    if analysis.desirable is not None:
        things = "higher values" if "mean1" in analysis.roles else "the events"
        notes.append(
            note(
                "desirable",
                labels=some(analysis.graph_labels, quoted=True, between=" and "),
                meaning=f"{things} are {'good' if analysis.desirable else 'bad'}",
                option=option("desirable", not analysis.desirable),
            )
        )
    doubts = _unpooled(analysis, reading)
    if analysis.swapped:
        doubts.append(
            "The review itself analyses the non-events. These are the events as entered, so the "
            "effect points the other way from the review's."
        )
    if analysis.contradicts_itself:
        doubts.append(
            f'The measure is "{analysis.measure}", but the review did not pool it on the log '
            "scale, so the estimates are taken as differences from 0. If they are ratios, enter "
            "them in a sheet with their limits."
        )
    # RevMan 5 names a subgroup once, on a row of its own.
    keys = list(map(key_of, sheet.names))
    k = keys.index("subgroup") if "subgroup" in keys else len(keys)
    rows = [x.row.having(k, x.subgroup) for x in members if x.overall and not x.excluded]
    only = (
        "the overall analysis" if reading.by_subgroup else "a subgroup, not in the overall analysis"
    )
    treated, control = (
        usual if is_generic(own, side) else own
        for own, usual, side in zip(analysis.arms, ARMS, "10", strict=True)
    )
    measure = only_if("n1" in analysis.roles, analysis.measure)
    return Layout(
        Sheet(name, sheet.grid, [sheet.header[-1].having(k, "Subgroup")], rows),
        rows,
        {role: sheet.locate(header, role) for role, header in analysis.roles.items()},
        outcome=": ".join(filter(None, [analysis.name or f"Analysis {number}", reading.subgroup])),
        arms=(treated, control),
        notes=notes,
        doubts=doubts,
        left_out=[
            f'{x.row.place} ("{text_of(x.row[label])}") '
            + ("is excluded in the review itself" if x.excluded else f"counts only in {only}")
            for x in members
            if x.excluded or not x.overall
        ],
        export=Export(
            analysis.ratio, measure, analysis.desirable, included, subgroups_of(analysis)
        ),
    )


def book_of_review(
    grid: Grid, reading: Reading, edited: Callable[[Layout, Reading], Layout]
) -> Book | None:
    """Return the analyses of a Cochrane export, or None if it is no export."""
    if reading.is_exact and reading.analysis is None:
        return None
    sheet = find_header(grid, grid.rows, reading)
    settings = find_header(grid.settings, grid.settings.rows, Reading()) if grid.settings else None
    if (analyses := analyses_of(sheet, settings)) is None:
        return None
    included = dict.fromkeys(grid.included)
    for analysis in (x for x in analyses.values() if x.roles):
        label = sheet.locate(analysis.roles["study"], "an export")
        included |= dict.fromkeys(text_of(member.row[label]) for member in analysis.members)

    def opened(number: str, own: Reading) -> Layout:
        return edited(_layout(sheet, number, analyses[number], list(included), own), own)

    outcomes = {
        number: Outcome(partial(opened, number), x.name, number, only_if(not x.roles, _UNREAD))
        for number, x in analyses.items()
    }
    pooled = [number for number, x in analyses.items() if x.roles and len(x.members) > 1]
    binary = [number for number, x in analyses.items() if x.binary]
    estimated = [number for number in pooled if "mean1" not in analyses[number].roles]
    if not (likely := binary or estimated or pooled):
        raise InputError(
            f"{sheet.name} has no analysis of events, means, O-E or generic inverse variance. "
            "Export one that has."
        )
    return Book(sheet.name, None if likely[1:] else outcomes[likely[0]].open, outcomes)
