"""A layout as the user's options change it. What the user names is never overruled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from glmm_pb.data.log import Log
from glmm_pb.data.options import Reading
from glmm_pb.data.propose import questions
from glmm_pb.data.propose.arms import SIDES, pairings, parts_on
from glmm_pb.data.propose.columns import arms_called
from glmm_pb.data.propose.effects import with_scale
from glmm_pb.data.propose.labels import arm_column, why_not_groups
from glmm_pb.data.rows.selecting import select
from glmm_pb.data.table.cells import SEVERAL
from glmm_pb.data.table.layout import NAMING, Layout, kind_with, other_side
from glmm_pb.data.table.quantities import Part, split
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import is_generic, key_of, words_of
from glmm_pb.studies.kinds import KINDS
from glmm_pb.studies.studies import ARMS
from glmm_pb.support.advice import option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import only_if


def chosen_in(layout: Layout, reading: Reading) -> dict[str, int]:
    """Return the columns that the user named."""
    sheet = layout.sheet
    chosen: dict[str, int] = {}
    for role, header in reading.columns.items():
        k = sheet.locate(header, role, layout.used)
        if k in chosen.values() and sheet.columns[k].form not in (*SEVERAL, "share", "empty"):
            raise InputError(f"Column {header!r} is given two roles. Give each its own column.")
        # A cell that says "12%" is a percentage, whichever share it was called.
        is_percent = sheet.columns[k].form == "percent"
        chosen[role.replace("fraction", "percent") if is_percent else role] = k
    return chosen


def _completed(layout: Layout, chosen: dict[str, int], reading: Reading) -> Layout:
    """Return the layout with these roles, and the others that their kind needs."""
    sheet = layout.sheet
    fitting = [
        slots
        for _, slots in sorted(
            (x for kind in KINDS.values() for x in kind.layouts), key=lambda x: x.tier
        )
        if chosen.keys() <= {role for slot in slots for role in slot}
    ]
    if not fitting:
        raise InputError(
            f"The roles {list(chosen)} belong to no one kind of data. Give one kind's."
        )
    # If the user overrules a header, as when swapping arms, its neighbours cannot be trusted.
    overruled = any(sheet.columns[k].side + role[-1] in ("01", "10") for role, k in chosen.items())
    free = [c for c in sheet.columns if c.index not in chosen.values() and not overruled]
    parts: list[Part] = [*parts_on(free, SIDES), *(x for c in free for x in split(c))]
    parts = [x for x in parts if x.quantity != "count" or x.is_worded]
    proposed = {role: k for role, k in layout.numbers.items() if sheet.columns[k] in free}
    for slots in fitting:
        roles: dict[str, int] = {}
        for slot in slots:
            found = [{x.role: x.column.index} for role in slot for x in parts if x.role == role]
            given = [
                {role: own[role]} for own in (chosen, proposed) for role in slot if role in own
            ]
            roles |= next(iter(given or only_if(len(found) == 1, found)), {})
        if len(roles) == len(slots):
            return replace(layout, roles=roles, question="")
    return replace(layout, roles=chosen, question=questions.unknown(sheet, parts, reading.columns))


def _arms_of(sheet: Sheet, roles: Mapping[str, int]) -> tuple[str, str]:
    """Return the names that the chosen columns' headers give the arms."""
    columns = [sheet.columns[k] for k in sorted(set(roles.values()))]
    sides = [{k for role, k in roles.items() if role.endswith(side)} for side in "10"]
    for pairing in pairings(columns, Reading()) if all(sides) else ():
        if pairing.columns_of("1") <= sides[0] and pairing.columns_of("0") <= sides[1]:
            return arms_called(*pairing.names)
    return ARMS


def _with_columns(layout: Layout, reading: Reading) -> Layout:
    sheet = layout.sheet
    chosen = chosen_in(layout, reading)
    numbers = {role: k for role, k in chosen.items() if role not in NAMING}
    names = {
        role: k for role, k in layout.roles.items() if role == "study" and k not in chosen.values()
    }
    names = {} if reading.is_exact else names
    names |= {role: k for role, k in chosen.items() if role in NAMING}
    if not numbers:
        question = only_if("arm" not in chosen or not layout.numbers, layout.question)
        return replace(layout, roles={**layout.roles, **names}, question=question)
    before = layout
    layout = replace(layout, groups=(), spare={}, instead={}, guesses=())
    if kind_with(numbers):
        layout = replace(layout, roles=numbers, question="")
    elif (layout := _completed(layout, numbers, reading)).question:
        return replace(layout, roles={**layout.roles, **names})
    numbers = layout.numbers
    if numbers == before.numbers and not reading.is_exact:
        spare = {role: k for role, k in before.spare.items() if role[0] != "f"}
        layout = replace(layout, spare=spare, instead=before.instead)
    if {other_side(role): k for role, k in numbers.items()} == before.numbers != numbers:
        layout = replace(layout, arms=before.arms[::-1])
    elif numbers != before.numbers or before.question:
        layout = replace(layout, arms=_arms_of(sheet, numbers))
    kind = KINDS[kind_with(numbers)]
    if "arm" not in names and not reading.is_exact and (kind.one_group or "mean" in numbers):
        label = names.get("study")
        free = [c for c in sheet.columns if c.index not in (*numbers.values(), label)]
        if reading.repeats != "keep" or reading.control or reading.treated or "mean" in numbers:
            size = next((k for role, k in numbers.items() if role in "nft"), None)
            if (arm := arm_column(sheet, label, free, size, reading)) is not None:
                names["arm"] = arm
            else:
                layout = replace(
                    layout, question=why_not_groups(sheet, label, numbers.values(), reading)
                )
    return with_scale(replace(layout, roles={**numbers, **names}), reading)


def _with_rows(layout: Layout, numbers: Sequence[int]) -> Layout:
    """Return the layout with these rows, which keeps its name if most of them were its own."""
    grid = layout.sheet.grid
    wanted = set(numbers)
    own = {row.place: row for row in layout.rows}
    rows = [own.get(row.place, row) for row in grid.rows if row.number in wanted and row.texts]
    if not rows:
        raise InputError(
            f"{grid.name} has nothing on those rows. Its last is {grid.rows[-1].place}."
        )
    kept = sum(row.place in own for row in rows) > 0.75 * len(rows)
    sheet = replace(layout.sheet, rows=rows, name=layout.sheet.name if kept else grid.name)
    return replace(
        layout,
        sheet=sheet,
        rows=rows,
        outcome=only_if(kept, layout.outcome),
        headings=(),
        left_out=(),
    )


def _of_subgroup(layout: Layout, subgroup: str) -> Layout:
    sheet = layout.sheet
    if "subgroup" not in map(key_of, sheet.names):
        raise InputError(
            f"{sheet.name} has no column of subgroups. Choose its rows with ", option("where"), "."
        )
    log = Log(sheet.name)
    rows = select(sheet, layout.rows, {"subgroup": [subgroup]}, log)
    notes = [*layout.notes, *log.notes]
    return replace(layout, rows=rows, notes=notes, doubts=[*layout.doubts, *log.doubts])


def _called(name: str, side: str, told: Sequence[str]) -> str:
    """Return an arm's name. The user's serves if the sheet has none, or only a part of it."""
    fuller = bool(told) and set(words_of(name)) < set(words_of(told[0]))
    return " or ".join(told) if told and (is_generic(name, side) or fuller) else name


def edited(layout: Layout, reading: Reading) -> Layout:
    """Return a layout with the rows, the columns and the arms' names that the user gave."""
    if reading.subgroup is not None and not layout.export:
        layout = _of_subgroup(layout, reading.subgroup)
    layout = _with_rows(layout, reading.rows) if reading.rows else layout
    layout = _with_columns(layout, reading) if reading.columns else layout
    if layout.groups or "arm" in layout.roles:
        return layout
    crossed = zip((reading.control, reading.treated), layout.arms, strict=True)
    if any(key_of(name) in map(key_of, told) for told, name in crossed) and reading.names_numbers:
        cause = "The arms' names contradict the columns that were named. Give one or the other."
        return replace(layout, question=cause)
    treated = _called(layout.arms[0], "1", reading.treated)
    return replace(layout, arms=(treated, _called(layout.arms[1], "0", reading.control)))
