"""One analysis of a Cochrane export as a sheet. Subgroups are pooled where that is sound."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from typing import Any

from glmm_pb.data.cochrane.analyses import Analysis, Member
from glmm_pb.data.grid import text_of
from glmm_pb.data.notes import note
from glmm_pb.data.options import Reading
from glmm_pb.data.table.numbers import is_same, readings
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import key_of
from glmm_pb.support.advice import choices, option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, did_you_mean, only_if, some

_TIMED = re.compile(r"\b(hours?|days?|weeks?|months?|years?|term|follow|discharge|end of)\b", re.I)
_AGED = re.compile(r"\b(aged?|old|older|younger|gestation)", re.I)


def _choose(analyses: dict[str, Analysis], wanted: Any, name: str) -> str:
    binary = [number for number, analysis in analyses.items() if analysis.binary]
    offered = [number for number, analysis in analyses.items() if analysis.is_offered]
    if isinstance(wanted, str) and wanted.strip() in analyses and analyses[wanted.strip()].roles:
        return wanted.strip()
    if not offered:
        raise InputError(
            f"{name} has no binary analysis, and none by O-E or generic inverse variance. Export "
            "one with events and totals."
        )
    if wanted is None and len(binary or offered) == 1:
        return (binary or offered)[0]
    if wanted is None:
        cause = f"{name} has several {only_if(binary == offered, 'binary ')}analyses"
    elif not isinstance(wanted, str):
        cause = f"analysis = {wanted!r} must be text, since 4.10 is not 4.1"
    elif wanted in analyses:
        cause = f"Analysis {wanted} ({analyses[wanted].name}) is not binary, and has no estimates"
    else:
        cause = f"{name} has no analysis {wanted}"
    lines = capped(
        [f"{n}  {analyses[n].name} ({len(analyses[n].members)} rows)" for n in offered], 25
    )
    listed = "".join(f"\n    {line}" for line in lines)
    raise InputError(
        f"{cause}. The command screen lists and fits them all. Or choose one, as in "
        f"{option('analysis', offered[0])}:{listed}"
    )


def subgroups_of(analysis: Analysis) -> list[str]:
    """Return the names of the subgroups that have studies."""
    return list(dict.fromkeys(x.subgroup for x in analysis.members if x.subgroup and x.in_subgroup))


def _counts(sheet: Sheet, analysis: Analysis, member: Member) -> list[float]:
    cells = (
        member.row[sheet.locate(header, "an export")]
        for header in list(analysis.roles.values())[1:]
    )
    return [max(readings(cell).values(), default=math.nan) for cell in cells]


def why_not_pooled(sheet: Sheet, analysis: Analysis, reading: Reading) -> str | None:
    """Return why the analysis must be read one subgroup at a time, if it must."""
    names = subgroups_of(analysis)
    overall = [x for x in analysis.members if x.overall]
    if reading.repeats == "keep" or not names:
        return None
    if reading.by_subgroup:
        overall = [x for x in analysis.members if x.in_subgroup]
    elif not overall or (analysis.subtotals_only and len(names) > 1):
        return "the review itself shows only the subgroups' subtotals"
    if not analysis.binary:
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
            _, *ours = _counts(sheet, analysis, a)
            _, *theirs = _counts(sheet, analysis, b)
            slack = 0.2 * ({a.subgroup, b.subgroup} <= timed)
            same = all(
                math.isclose(x, y, rel_tol=slack)
                for x, y in zip(ours[::2], theirs[::2], strict=True)
            )
            shared = not slack and (
                reading.repeats == "sum"
                or (reading.repeats == "combine" and ours[1:] == theirs[1:])
            )
            twice += only_if(same and a.subgroup != b.subgroup and not shared, [study])
    return (
        f"its subgroups hold the same subjects, in {some(dict.fromkeys(twice))}" if twice else None
    )


def _members(name: str, sheet: Sheet, analysis: Analysis, reading: Reading) -> list[Member]:
    names = subgroups_of(analysis)
    offer = f"Its subgroups are {some(names, quoted=True)}. Choose one:{choices('subgroup', names)}"
    if reading.subgroup is None:
        if not any(key_of(header) == "subgroup" for header in reading.where) and (
            reason := why_not_pooled(sheet, analysis, reading)
        ):
            raise InputError(
                f"{name} is not pooled, because {reason}. {offer}\nTo pool them all the same, give "
                f"{option('repeats', 'keep')}."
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
    offer = (
        f" Its subgroups are {some(names, quoted=True)}. To use one:{choices('subgroup', names)}"
    )
    return [doubt + offer * (len(names) > 1)]


def one_analysis(sheet: Sheet, analyses: dict[str, Analysis], reading: Reading) -> Sheet:
    """Return the chosen analysis, or its chosen subgroup, as a plain sheet."""
    number = _choose(analyses, reading.analysis, sheet.name)
    analysis = analyses[number]
    notes = list(sheet.notes)
    name = f"{sheet.name}, analysis {number} ({analysis.name})"
    members = _members(name, sheet, analysis, reading)
    label = sheet.locate(analysis.roles["study"], "an export")
    if reading.subgroup is not None:
        notes.append(note("selected", rows=f'subgroup "{members[0].subgroup}"'))
    elif len(names := subgroups_of(analysis)) > 1 and not reading.by_subgroup:
        notes.append(note("pooled", subgroups=some(names, quoted=True)))
    if analysis.binary and key_of(analysis.measure) in ("rr", "riskratio"):
        notes.append(note("other_measure", option=option("measure", "RR")))
    elif analysis.binary and key_of(analysis.measure) in ("rd", "riskdifference"):
        notes.append(note("risk_difference", option=option("measure", "RR")))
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
    kept = [k for k, header in enumerate(sheet.names) if key_of(header) != "subgroup"]
    return Sheet(
        name,
        [*(sheet.names[k] for k in kept), "Subgroup"],
        [
            replace(x.row, cells=[*(x.row[k] for k in kept), x.subgroup])
            for x in members
            if x.overall
        ],
        notes=notes,
        doubts=doubts,
        ratio=analysis.ratio,
        desirable=analysis.desirable,
        elsewhere={text_of(row[label]) for row in sheet.rows},
        left_out=[
            f'{x.row.place} ("{text_of(x.row[label])}") counts only in '
            + (
                "the overall analysis"
                if reading.by_subgroup
                else "a subgroup, not in the overall analysis"
            )
            for x in members
            if not x.overall
        ],
        fixed=analysis.roles,
    )
