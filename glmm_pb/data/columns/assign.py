"""Which column holds what. When that is in doubt, the user is shown the mappings to choose from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from glmm_pb.data.columns import hints
from glmm_pb.data.columns.effects import settle_scale
from glmm_pb.data.columns.guesses import (
    Arm,
    Found,
    arms_of,
    could_count,
    guess,
    is_overall,
    unused_pair,
)
from glmm_pb.data.columns.proofs import proven
from glmm_pb.data.grid import text_of
from glmm_pb.data.options import Columns, Reading
from glmm_pb.data.table.cells import SEVERAL
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import key_of, topic_of, words_of
from glmm_pb.studies.kinds import KINDS
from glmm_pb.studies.kinds.estimates import LIMITS
from glmm_pb.support.advice import option
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import only_if, some

Slots = tuple[tuple[str, ...], ...]
# Counts in some rows and ratios in others, which are read together only if all are named.
_MIXED = {"y1", "n1", "y0", "n0", "ratio", "lower", "upper"}
_LABELS = "study studlab slab studyname studylabel studyid studyorsubgroup name author authors "
_LABELS += "firstauthor trial trialname label id"
_NAMING = {"study", "author", "trial", "reference", "citation"}
# A header with one of these describes a study, and does not name it.
_DESCRIBING = {"rob", "bias", "quality", "design", "type", "risk", "grade", "country", "setting"}


@dataclass(frozen=True)
class Assignment:
    """How the columns are read: by `roles`, or if each row names or numbers its arms, by `arms`."""

    kind: str
    roles: dict[str, int]
    # Columns of non-events, by which the totals are checked.
    spare: dict[str, int] = field(default_factory=dict)
    arms: Sequence[Arm] = ()
    # Columns that may hold a further arm.
    unused: Sequence[Arm] = ()
    # The other kind's columns, in a sheet that has both counts in two arms and ratios.
    instead: dict[str, int] = field(default_factory=dict)

    @property
    def used(self) -> set[int]:
        """Every column whose numbers are read."""
        return {
            k
            for roles in (self.roles, self.spare, *(a.roles for a in self.arms))
            for k in roles.values()
        }


def _chosen(sheet: Sheet, columns: Columns) -> dict[str, int]:
    chosen: dict[str, int] = {}
    for role, header in columns.items():
        k = sheet.locate(header, role)
        if k in chosen.values() and sheet.columns[k].form not in (*SEVERAL, "share"):
            raise InputError(f"Column {header!r} is given two roles. Give each its own column.")
        # A cell that says "12%" is a percentage, whichever share it was called.
        chosen[
            role.replace("fraction", "percent") if sheet.columns[k].form == "percent" else role
        ] = k
    return {role: k for role, k in chosen.items() if role not in ("study", "arm")}


def _readings(
    sheet: Sheet, slots: Slots, found: Found, chosen: Mapping[str, int]
) -> list[dict[str, int]]:
    """Return every way to fill the slots. Of several, those whose headers agree are kept."""
    options = []
    for slot in slots:
        roles = [r for r in slot if r in chosen] or [r for r in slot if r in found]
        options.append([(role, k) for role in roles[:1] for k in found[role][:6]])
    ways = [dict(pairs) for pairs in product(*options)]
    return [way for way in ways if _agrees(sheet, way)] or ways


def _agrees(sheet: Sheet, way: Mapping[str, int]) -> bool:
    """Say whether both arms' events have the same other words, and each size no others."""
    words = [sheet.columns[k].header.rest for k in way.values()]
    pairs = zip(words[::2], words[1::2], strict=False)
    return all(n <= y for y, n in pairs) and len(set(words[::2])) == 1


def _search(
    sheet: Sheet, found: Found, chosen: Mapping[str, int]
) -> tuple[list[tuple[str, dict[str, int]]], list[str]]:
    """Return the readings of the first tier that is begun, or else the roles that it lacks."""
    # Two arms come before one, and counts before estimates, but never in place of a broken layout.
    tiers: dict[int, list[tuple[str, Slots]]] = {}
    for kind in KINDS.values():
        for rank, slots in kind.layouts:
            if set(chosen) <= {role for slot in slots for role in slot}:
                tiers.setdefault(rank, []).append((kind.name, slots))
    layouts = [tiers[rank] for rank in sorted(tiers)]
    if not any(layouts):
        raise InputError(
            f"The roles {list(chosen)} belong to no one kind of data. Give one kind's."
        )
    near = [layout for tier in layouts for layout in tier]
    for tier in layouts:
        ways = [
            (kind, way) for kind, slots in tier for way in _readings(sheet, slots, found, chosen)
        ]
        begun = {role for _, slots in tier for slot in slots for role in slot if role in found}
        # Percentages give way to anything that can be read as it stands.
        counted = [
            x for x in ways if not any(r.startswith("percent") and r not in chosen for r in x[1])
        ]
        has_estimates = bool({"estimate", "ratio", "difference", "mean1", "mean0"} & found.keys())
        if counted or (ways and not has_estimates):
            return counted or ways, []
        # Arms' totals alone begin a layout too, unless they merely stand beside estimates.
        counts = any(role[0] == "y" for role in begun) or (
            {"n1", "n0"} & begun and not has_estimates
        )
        if not ways and len(begun) >= 2 and counts:
            near = tier
            break
    slots = max(
        (slots for _, slots in near), key=lambda s: sum(bool(found.keys() & set(x)) for x in s)
    )
    return [], [slot[0] for slot in slots if not found.keys() & set(slot)]


def _by_arm(sheet: Sheet, arms: Sequence[Arm], reading: Reading) -> Assignment | None:
    """Return a layout of several arms in a row, if the rows name them or there are over two."""
    numbered = [arm for arm in arms if arm.numeral]
    numerals = [arm.numeral for arm in numbered]
    if len(set(numerals)) == len(numerals) >= 2 and all(
        arm.named_in is not None for arm in numbered
    ):
        chosen = numbered
    else:
        controls = [arm for arm in arms if arm.side == "0" and not arm.numeral]
        others = [
            x
            for x in arms
            if x not in controls and not any(is_overall(x, c, sheet.columns) for c in controls)
        ]
        if len(controls) != 1 or len(others) < 2 or any(x.name == "treated" for x in others):
            return None
        if reading.repeats != "combine":
            raise InputError(
                f"Beside the control arm, {sheet.name} has events and totals for "
                f"{some((x.name for x in others), quoted=True)}. To add them up as one "
                "treated arm, give ",
                option("repeats", "combine"),
                ". To use only one, name its columns and the control's.",
            )
        chosen = [*others, replace(controls[0], name="control")]
    if len({"t" in arm.roles for arm in chosen}) > 1:
        return None
    return Assignment("rate_ratio" if "t" in chosen[0].roles else "odds_ratio", {}, arms=chosen)


def _lend_side(sheet: Sheet, arms: Sequence[Arm], found: Found) -> Found:
    """Beside one arm that is known, take the one other pair as the other arm."""
    for known, other in ("01", "10"):
        have = [a for a in arms if a.side == known]
        free = [a for a in arms if not a.side]
        if len(have) == 1 and len(free) > 1:
            free = [arm for arm in free if not is_overall(arm, have[0], sheet.columns)]
        # pandas adds ".1" to the second of two equal headers, which says nothing of the arms.
        if (
            len(have) == len(free) == 1
            and have[0].numeral != "1"
            and not any(role + other in found for role in "ynft")
        ):
            if is_overall(free[0], have[0], sheet.columns):
                names = some((sheet.names[k] for k in free[0].roles.values()), quoted=True)
                cause = (
                    f"Columns {names} may hold one arm, or both together. If both, add columns for "
                    "the second arm. If one, name all four."
                )
                raise hints.stop(sheet, cause, {}, [])
            return found | {role: [k] for role, k in free[0].as_side(other).items()}
    return found


def _refuse_second_arm(
    sheet: Sheet, way: dict[str, int], arms: Sequence[Arm], reading: Reading
) -> None:
    others = [arm for arm in arms if not set(arm.roles.values()) & set(way.values())]
    if others := others or list(filter(None, [unused_pair(sheet.columns, way)])):
        cause = (
            f"{sheet.name} seems to have a second pair of events and total, in "
            f"{some((sheet.names[k] for k in others[0].roles.values()), quoted=True)}. If that is "
            "no arm, name the columns of the one group."
        )
        raise hints.stop(sheet, cause, reading.columns)


def _sole(sheet: Sheet, slots: Slots, found: Found) -> dict[str, int]:
    """Return the one way in which recognised columns fill the slots, or nothing."""
    ways = _readings(sheet, slots, found, {})
    return ways[0] if len(ways) == 1 else {}


def _refuse_several(sheet: Sheet, mappings: hints.Mappings, reading: Reading) -> None:
    names = [sheet.names[k] for k in {k for way in mappings for k in way.values()}]
    if len(set(names)) < len(names):
        cause = f"Some of the headers {some(sheet.names, quoted=True)} repeat."
        raise hints.stop(sheet, cause, reading.columns, [])
    if "y" in mappings[0] and (paired := proven(sheet.columns)):
        mappings = paired
    elif "y1" in mappings[0] and not all(sheet.columns[x["y1"]].header.exact for x in mappings):
        mappings = proven(sheet.columns)
    else:
        mappings = [way for way in mappings if _agrees(sheet, way)]
    raise hints.stop(
        sheet, "The columns can be read in more than one way.", reading.columns, mappings
    )


def _refuse_doubtful(
    sheet: Sheet, way: dict[str, int], found: Found, arms: Sequence[Arm], reading: Reading
) -> None:
    """Refuse a reading that the headers gave, if another is as likely."""
    if "y" in way:
        _refuse_second_arm(sheet, way, arms, reading)
        ratios = _sole(sheet, (("ratio",), *LIMITS[1:]), found)
        if ratios or "ratio" in found:
            cause = (
                f"{sheet.name} has counts of one group, and also ratios in "
                f'"{sheet.names[found["ratio"][0]]}". Either could be meant.'
            )
            raise hints.stop(sheet, cause, reading.columns, [*filter(None, [ratios]), way])
    elif not {"y1", "percent1", "mean1", "mean"} & way.keys():
        filled = np.isfinite([sheet.columns[k].numbers(role) for role, k in way.items()]).all(
            axis=0
        )
        counts = [c for c in sheet.columns if could_count(c) and c.index not in way.values()]
        if filled.mean() < 0.5 and sum(np.isfinite(c.numbers()).mean() > 0.5 for c in counts) > 1:
            cause = (
                f'Most rows have no value in "{sheet.names[next(iter(way.values()))]}", but do '
                "have counts."
            )
            raise hints.stop(sheet, cause, reading.columns)


def assign(sheet: Sheet, reading: Reading) -> Assignment:
    """Return how the sheet's columns are read."""
    own = reading.columns.keys() - {"study"}
    chosen = _chosen(sheet, reading.columns if own else sheet.fixed or sheet.suggested)
    if chosen.keys() == _MIXED:
        ratios = {role: chosen.pop(role) for role in ("ratio", "lower", "upper")}
        return Assignment("estimate", ratios | chosen)
    # If the user overrules a header, as when swapping arms, its neighbours cannot be trusted.
    overruled = any(
        sheet.columns[k].header.side + role[-1] in ("01", "10") for role, k in chosen.items()
    )
    free = [] if overruled else [c for c in sheet.columns if c.index not in chosen.values()]
    arms = [] if chosen else arms_of(sheet.columns)
    if layout := _by_arm(sheet, arms, reading):
        return layout
    missing: list[str] = []
    for lenient in (False, True):
        found = _lend_side(sheet, arms, guess(free, lenient=lenient)) | {
            role: [k] for role, k in chosen.items()
        }
        ways, lacking = _search(sheet, found, chosen)
        missing = missing or lacking
        if ways:
            break
    two_arms = bool(ways) and KINDS[ways[0][0]].two_arms
    if not two_arms and len(arms) > 1:
        events = some((sheet.names[arm.roles["y"]] for arm in arms), quoted=True)
        cause = (
            f"{sheet.name} has events in {events}, and which is the control is not clear. If they "
            "are not arms, name the columns of one group."
        )
        raise hints.stop(sheet, cause, reading.columns)
    if not ways:
        raise hints.unknown(sheet, missing, reading.columns)
    kind, way = ways[0]
    mappings = [way for _, way in ways]
    if any(role.startswith("percent") and role not in chosen for role in way):
        if counted := proven(sheet.columns):
            cause = f"{sheet.name} has percentages, and also counts, which are better."
            raise hints.stop(sheet, cause, reading.columns, counted)
        sound = [x for x in mappings if len(mappings) == 1 or _agrees(sheet, x)]
        raise (
            hints.only_percentages(sheet, sound, reading.columns)
            if sound
            else hints.unknown(sheet, ["y"], reading.columns)
        )
    if len(ways) > 1:
        _refuse_several(sheet, mappings, reading)
    if not chosen:
        _refuse_doubtful(sheet, way, found, arms, reading)
    if not sheet.fixed:
        way = settle_scale(sheet, way, bool(chosen), reading.columns)
    other = (("ratio",), *LIMITS[1:]) if "y1" in way else (("y1",), ("n1",), ("y0",), ("n0",))
    instead = _sole(sheet, other, found) if way.keys() < _MIXED else {}
    spare = {
        f"f{r[1:]}": found[f"f{r[1:]}"][0]
        for r in way
        if r[0] == "n" and r not in chosen and f"f{r[1:]}" in found
    }
    # A pair with a twin in the other arm is another outcome.
    names = [arm.name for arm in arms]
    unused = [
        a
        for a in arms
        if a.roles["y"] not in way.values() and (a.side or a.numeral) and names.count(a.name) == 1
    ]
    return Assignment(kind, way, spare, unused=unused, instead=instead)


def _describes(header: str) -> bool:
    return bool({*words_of(header), *re.split(r"[\W_]", header.casefold())} & _DESCRIBING)


def label_column(sheet: Sheet, layout: Assignment, columns: Columns) -> int | None:
    """Return the column of study labels."""
    if "study" in (named := {**sheet.fixed, **columns}):
        return sheet.locate(named["study"], "study")
    free = [
        c
        for c in sheet.columns
        if c.index not in {*layout.used, *sheet.hidden, *(arm.named_in for arm in layout.arms)}
    ]
    keys = {key_of(c.name): c.index for c in reversed(free)}
    known = [keys[key] for key in _LABELS.split() if key in keys]
    wordy = [c for c in free if c.is_wordy and not _describes(c.name)]
    likely = [c.index for c in wordy if set(words_of(c.name)) & _NAMING]
    # A study's number names it better than a word that many rows share.
    numbered = [
        c.index
        for c in free
        if (words := set(words_of(c.name))) & _NAMING
        and words <= {*_NAMING, "no", "number", "nr", "id"}
    ]
    others = [
        c.index
        for c in wordy
        if not topic_of(c.name) or len(set(map(text_of, c.sample))) == len(c.sample)
    ]
    # R's write.csv puts the row names in a first column with no header.
    return next(
        iter(
            [
                *known,
                *likely,
                *numbered,
                *others,
                *only_if(key_of(sheet.names[0]) in ("", "unnamed0"), [0]),
            ]
        ),
        None,
    )
