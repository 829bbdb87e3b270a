"""The layouts that a sheet's columns may have: one for each outcome that stands across it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from glmm_pb.data.grid import text_of
from glmm_pb.data.options import Reading
from glmm_pb.data.propose import questions
from glmm_pb.data.propose.arms import (
    SIDES,
    Pairing,
    arms_in,
    is_proven,
    is_told,
    pairings,
    parts_on,
)
from glmm_pb.data.propose.effects import with_scale
from glmm_pb.data.propose.labels import arm_column, why_not_groups
from glmm_pb.data.propose.questions import ask
from glmm_pb.data.propose.roles import Filling, fillings, settled
from glmm_pb.data.table.layout import Group, Layout, other_side, subject_of
from glmm_pb.data.table.quantities import DESCRIBING, Part, could_count, quantities, share_of, split
from glmm_pb.data.table.sheet import Column, Sheet
from glmm_pb.data.table.words import as_typed, is_control, is_generic, is_likely, topic_of, words_of
from glmm_pb.studies.studies import ARMS
from glmm_pb.support.advice import Advice, choices, option
from glmm_pb.support.text import did_you_mean, only_if, some

# What an outcome is called if its headers give it no name.
PLAIN = {"events": "Events", "percentages": "Events", "means": "Means", "effect": "Effect"}


def arms_called(treated: str, control: str) -> tuple[str, str]:
    """Return the names for results. One that says only which side it is on becomes our own."""
    if {treated, control} in ({"1", "2"}, {"", "2"}):
        return f"group {treated or 1}", f"group {control or 1}"
    first = ARMS[0] if is_generic(treated, "1") else treated
    return first, ARMS[1] if is_generic(control, "0") else control


def _layout(base: Layout, ways: Sequence[Filling], reading: Reading) -> Layout:
    """Return one outcome's layout, with a question if its columns could be read in several ways."""
    way = ways[0]
    sheet = base.sheet
    name = as_typed(way.result.column.text, way.result.name) if way.result.topic else ""
    spare = {role: part.column.index for role, part in way.spare.items()}
    layout = replace(base, roles={**way.roles, **base.roles}, spare=spare, outcome=name)
    if ways[1:]:
        names = [sheet.names[k] for k in {k for x in ways for k in x.roles.values()}]
        if len(set(names)) < len(names):
            cause = f"Some of the headers {some(sheet.names, quoted=True)} repeat."
            return replace(layout, question=ask(sheet, cause, reading.columns))
        cause = "The columns can be read in more than one way."
        return replace(layout, question=ask(sheet, cause, reading.columns, [x.roles for x in ways]))
    if way.nature == "percentages":
        return replace(
            layout, question=questions.only_percentages(sheet, way.roles, reading.columns)
        )
    return with_scale(layout, reading)


def _by_outcome(ways: Sequence[Filling], reading: Reading) -> list[list[Filling]]:
    """Return each outcome's ways. Baseline data are an outcome only if the user names them."""
    wanted = subject_of(str(reading.analysis))
    groups: dict[tuple[frozenset[str], str], list[Filling]] = {}
    for way in ways:
        if not way.result.topic & DESCRIBING or way.result.topic == wanted:
            groups.setdefault((way.result.topic, way.nature), []).append(way)
    return [[x for x in own if x.tier == min(x.tier for x in own)] for own in groups.values()]


def _naming_column(sheet: Sheet, pairing: Pairing, side: str) -> int | None:
    """Return the column that names one of a row's numbered arms, as "Treatment 1" does."""
    for column in (c for c in sheet.columns if c.is_wordy and len(pairing.names[side == "0"]) < 2):
        told = topic_of(column.name) == "arm" or {"name", "label"} & set(words_of(column.name))
        last = [own for own, run in arms_in(column, pairing.axis) if run[-1:] == column.words[-1:]]
        if side in last and (told or any(is_control(text_of(x)) for x in column.sample)):
            return column.index
    return None


def _group(sheet: Sheet, pairing: Pairing, way: Filling, side: str) -> Group:
    roles = {x.role[:-1]: x.column.index for x in way.parts.values() if x.side == side}
    column = _naming_column(sheet, pairing, side)
    return Group(roles, pairing.names[side == "0"] or "treated" if column is None else column)


def _groups(sheet: Sheet, way: Filling, found: Sequence[Pairing]) -> list[Group]:
    """Return an outcome's control, its treated arm, and any others that face that control."""
    control = _group(sheet, found[0], way, "0")
    groups = [control, _group(sheet, found[0], way, "1")]
    taken = found[0].columns_of("1") | found[0].columns_of("0")
    for other in found[1:]:
        for own in other.ways:
            group = _group(sheet, other, own, "1")
            faces = _group(sheet, other, own, "0").roles == control.roles
            faces = faces and other.names[1] == found[0].names[1]
            if faces and taken.isdisjoint(group.roles.values()) and group not in groups:
                groups.append(group)
    return list({tuple(x.roles.values()): x for x in reversed(groups)}.values())[::-1]


def _may_be_both(way: Filling) -> bool:
    """Say whether an unnamed arm could be both arms together."""
    numbers = {role: part.column.numbers(role[:-1]) for role, part in way.parts.items()}
    # A second arm that happens to be a little larger than the first must not pass for both.
    least = {"y": 1.0, "n": 1.2, "t": 1.2, "f": 1.0}
    return not any(
        np.any(numbers[x + "1"] < k * numbers[x + "0"])
        for x, k in least.items()
        if x + "1" in numbers and x + "0" in numbers
    )


def _oriented(layout: Layout, way: Filling, pairing: Pairing, reading: Reading) -> Layout:
    """Return the layout with its arms' names, and a doubt or a question if they may be swapped."""
    sheet = layout.sheet
    names = pairing.names
    layout = replace(layout, arms=arms_called(*names))
    both = f'"{names[0] or layout.arms[0]}" and "{names[1]}"'
    if not way.result.arm and not names[0] and _may_be_both(way) and way.nature != "means":
        cause = (
            f'Column "{way.result.column.name}" may hold one arm, or both together. If both, add '
            "columns for the second arm. If one, name all four."
        )
        return replace(layout, question=ask(sheet, cause, reading.columns))
    for side, wanted, name in zip("10", (reading.treated, reading.control), names, strict=True):
        if wanted and not pairing.is_called(side, wanted) and not is_generic(name, side):
            near = did_you_mean(wanted[0], names)
            cause = f'{sheet.name} has no arm called "{wanted[0]}".{near} Its arms are {both}.'
            return replace(layout, question=ask(sheet, cause, reading.columns))
    if is_told(pairing, reading) or is_proven(pairing):
        return layout
    swapped = {other_side(role): k for role, k in way.roles.items()}
    offers = sheet.offer([way.roles, swapped], reading.columns)
    offers = choices("control", names[::-1]) if all(names) else offers
    if is_likely(*names):
        doubt = (
            f'The headers do not say which arm is the control. "{layout.arms[0]}" was taken as '
            f'treated, and "{layout.arms[1]}" as the control. To confirm or change that, give:'
        )
        return replace(layout, guesses=[Advice(doubt, offers)])
    cause = (
        f"{sheet.name} has the arms {both}, and which is the control is not clear. If they are "
        "not arms, name the columns of one group. Otherwise choose:"
    )
    return replace(layout, question=ask(sheet, Advice(cause, offers), reading.columns))


def _of_arms(layout: Layout, way: Filling, found: Sequence[Pairing], reading: Reading) -> Layout:
    """Return the layout of an outcome whose arms stand side by side."""
    sheet = layout.sheet
    control, *treated = groups = _groups(sheet, way, found)
    labelled = {role: k for role, k in layout.roles.items() if role == "study"}
    if all(isinstance(x.name, int) for x in groups):
        ordered = sorted(groups, key=lambda x: x.name)
        return replace(layout, roles=labelled, groups=ordered, spare={})
    layout = _oriented(layout, way, found[0], reading)
    if not treated[1:] or layout.question or len(reading.treated) == 1:
        return layout
    names = [str(x.name) for x in treated]
    if reading.repeats == "combine" or reading.treated:
        control = replace(control, name=next(iter(reading.control), "control"))
        return replace(layout, roles=labelled, groups=[*treated, control], spare={})
    if layout.arms[0] == ARMS[0]:
        headers = some((sheet.names[k] for x in treated[1:] for k in x.roles.values()), quoted=True)
        doubt = f"Columns {headers} may hold a further arm, and were not used."
        return replace(layout, guesses=[*layout.guesses, doubt])
    question = Advice(
        f"Beside the control arm, {sheet.name} has the arms {some(names, quoted=True)}. To add "
        "them up as one treated arm, give ",
        option("repeats", "combine"),
        ". To use only one:",
        choices("treated", names),
    )
    return replace(layout, question=question)


def _second_set(sheet: Sheet, way: Filling, used: set[int]) -> Sequence[Column]:
    """Return unused columns that could be a second arm beside one group."""
    unused = [c for c in sheet.columns if c.index not in used]
    free = [c for c in unused if could_count(c) and quantities(c) <= {"y", "n", "count", "f"}][:30]
    sided = [c for c in free if c.side]
    named = [c for c in unused if "y" in quantities(c) and c.form in ("number", "fraction")]
    if sided[1:] or (way.result.topic and named) or "n" not in way.parts:
        return sided if sided[1:] else only_if(way.result.topic, named)
    n = way.parts["n"].column.numbers("n")
    for events, total in permutations(free, 2):
        size = total.numbers("n")
        alike = not np.any((size > 3.5 * n) | (size < n / 3.5)) and np.isfinite(size).mean() > 0.5
        # Parts of the one group, such as its men, are never larger than it, and an arm often is.
        placed = events.index - total.index == way.result.column.index - way.roles["n"]
        told = any(x.is_worded for x in split(events)) or (
            np.any(size > n) and (placed or "n" in quantities(total))
        )
        if share_of(events, total) < 1 and alike and told and "y" not in quantities(total):
            return events, total
    return ()


def _of_one_group(layout: Layout, way: Filling, used: set[int], reading: Reading) -> Layout:
    """Return the layout of an outcome with one group on a row, which may be an arm of a study."""
    sheet = layout.sheet
    label = layout.roles.get("study")
    free = [c for c in sheet.columns if c.index not in {*used, label}]
    apart = reading.repeats == "keep" and not (reading.control or reading.treated)
    if apart and way.nature != "means":
        return layout
    arm = arm_column(sheet, label, free, list(way.roles.values())[-1], reading)
    if arm is not None:
        return replace(layout, roles={**layout.roles, "arm": arm})
    if second := _second_set(sheet, way, used):
        cause = (
            f"{sheet.name} seems to have a second pair of events and total, in "
            f"{some((c.name for c in second), quoted=True)}. If that is no arm, name the columns "
            "of the one group."
        )
        return replace(layout, question=ask(sheet, cause, reading.columns))
    return replace(layout, question=layout.question or why_not_groups(sheet, label, used, reading))


def _unsided(parts: Sequence[Part], reading: Reading) -> list[list[Filling]]:
    """Return the outcomes of one group or of effects, where no two arms stand side by side."""
    found = _by_outcome(fillings(parts), reading)
    effects = [own for own in found if own[0].nature == "effect"]
    groups = [own for own in found if own[0].nature != "effect"]
    groups = [own for own in groups if own[0].nature != "percentages"] or groups
    worded = [own for own in groups if own[0].nature == "events" and own[0].result.is_worded]
    return effects if effects and not worded else groups


def _beside_effects(
    layout: Layout, way: Filling, parts: Sequence[Part], reading: Reading
) -> Layout:
    """Return the layout in the light of any effects that the sheet has as well as counts."""
    sheet = layout.sheet
    ratios = [x for x in fillings(parts) if {"ratio", "lower"} <= x.roles.keys()]
    ratio = next(
        (x.column for x in parts if x.quantity == "ratio" and not x.topic & DESCRIBING), None
    )
    if "y" in way.roles and "arm" not in layout.roles and ratio is not None:
        cause = (
            f'{sheet.name} has counts of one group, and also ratios in "{ratio.name}". Either '
            "could be meant."
        )
        mappings = [*(x.roles for x in ratios[:1]), way.roles]
        return replace(layout, question=ask(sheet, cause, reading.columns, mappings))
    if way.nature == "effect":
        filled = np.isfinite([x.column.numbers(role) for role, x in way.parts.items()]).all(axis=0)
        counts = [c for c in sheet.columns if could_count(c) and c.index not in layout.used]
        half = filled.size / 2
        if filled.sum() < half and sum(np.isfinite(c.numbers()).sum() > half for c in counts) > 1:
            cause = f'Most rows have no value in "{way.result.column.name}", but do have counts.'
            return replace(layout, question=ask(sheet, cause, reading.columns))
    mixed = len(ratios) == 1 and {"y1", "n1"} <= way.roles.keys()
    return replace(layout, instead=ratios[0].roles) if mixed else layout


def _side_by_side(columns: Sequence[Column], by_rows: bool, reading: Reading) -> list[Pairing]:
    """Return the ways in which arms may stand side by side, the likeliest first."""
    filled = [c for c in columns if c.form != "empty"]
    # Columns that these rows leave blank belong to another outcome, unless there are no others.
    found = pairings(filled, reading) or pairings(columns, reading)
    if not found or is_proven(found[0]) or is_told(found[0], reading):
        return found
    # Names that are not known to be arms are outcomes, if the arms are rows or the user says so.
    is_outcome = subject_of(str(reading.analysis)) in map(subject_of, found[0].names)
    return only_if(not by_rows and not is_outcome, found)


class _Found(NamedTuple):
    """Each outcome's ways, the pairings of its arms if it has any, and the parts with no arm."""

    outcomes: list[list[Filling]]
    pairings: list[Pairing]
    parts: list[Part]


def _outcomes(sheet: Sheet, label: int | None, reading: Reading) -> _Found:
    columns = [c for c in sheet.columns if c.index != label]
    wordy = [c for c in columns if c.is_wordy or topic_of(c.name) == "arm"]
    by_rows = arm_column(sheet, label, wordy, None, reading) is not None
    found = _side_by_side(columns, by_rows, reading)
    outcomes = _by_outcome(found[0].ways, reading) if found else []
    outcomes = [own for own in outcomes if own[0].nature != "percentages"] or outcomes
    sided = parts_on(columns, SIDES)
    # A count beside the name of an arm is part of a layout that is broken.
    is_begun = any(x.quantity == "y" and x.column.form != "empty" and x.column.side for x in sided)
    parts = settled([part for c in columns if c.form != "empty" for part in split(c)])
    parts = [x for x in parts if by_rows or not x.column.side or x.quantity not in ("y", "count")]
    others = [] if is_begun and not (outcomes or by_rows) else _unsided(parts, reading)
    # Counts are preferred to effects, and those to the means that they were worked out from.
    has_effects = any(own[0].nature == "effect" for own in others)
    if outcomes and not (has_effects and len(outcomes) == 1 and outcomes[0][0].nature != "events"):
        return _Found(outcomes, found, parts)
    blank = [x for c in columns if not is_begun and not c.side for x in split(c)]
    return _Found(others or _by_outcome(fillings(blank), reading), [], parts)


def across(base: Layout, reading: Reading) -> list[tuple[Layout, Filling | None]]:
    """Return a layout for each outcome of a sheet's columns, or else one that only asks."""
    sheet = base.sheet
    label = base.roles.get("study")
    outcomes, found, parts = _outcomes(sheet, label, reading)
    if not outcomes:
        sided = parts_on([c for c in sheet.columns if c.index != label], SIDES)
        question = questions.unknown(sheet, [*sided, *parts], reading.columns)
        return [(replace(base, question=question), None)]
    ways = [way for own in outcomes for way in own]
    used = {k for way in ways for k in way.roles.values()}
    named = [way for way in ways if way.result.quantity != "count" or way.result.is_worded]
    worded = {k for way in named for k in way.roles.values()}
    layouts: list[tuple[Layout, Filling | None]] = []
    for own in outcomes:
        way = own[0]
        layout = _layout(base, own, reading)
        if found and not layout.question:
            layout = _of_arms(layout, way, found, reading)
        elif not found and way.nature != "effect":
            layout = _of_one_group(layout, way, worded | set(way.roles.values()), reading)
        layout = layout if layout.question else _beside_effects(layout, way, parts, reading)
        layouts.append((replace(layout, elsewhere=used - layout.used), way))
    return layouts
