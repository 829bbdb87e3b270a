"""Which column holds what. When that is in doubt, the user is shown the mappings to choose from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

from glmm_pb.data.columns import hints
from glmm_pb.data.columns.guesses import Arm, Found, arms_of, guess, is_overall, unused_pair
from glmm_pb.data.grid import text_of
from glmm_pb.data.options import Columns, Reading, option
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import key_of, topic_of, words_of
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import some

# Each layout is a kind and its slots. A slot takes any one of its roles, and prefers the first.
Slots = tuple[tuple[str, ...], ...]
# Two arms come before one, and counts before estimates, but never in place of a broken layout.
TIERS: tuple[tuple[tuple[str, Slots], ...], ...] = (
    (
        ("odds_ratio", (("y1", "percent1"), ("n1", "f1"), ("y0", "percent0"), ("n0", "f0"))),
        ("rate_ratio", (("y1",), ("t1",), ("y0",), ("t0",))),
    ),
    (("proportion", (("y", "percent"), ("n", "f"))), ("rate", (("y",), ("t",)))),
    (("estimate", (("estimate",), ("se", "variance"))),),
    (("estimate", (("ratio",), ("lower",), ("upper",))),),
)
_LABELS = "study studlab slab studyname studylabel studyid studyorsubgroup name author authors "
_LABELS += "firstauthor trial trialname label id"


@dataclass(frozen=True)
class Layout:
    """How the columns are read: by `roles`, or if each row names or numbers its arms, by `arms`."""

    kind: str
    roles: dict[str, int]
    # Columns of non-events, by which the totals are checked.
    spare: dict[str, int] = field(default_factory=dict)
    arms: Sequence[Arm] = ()
    # Columns that may hold a further arm.
    unused: Sequence[Arm] = ()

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
        if k in chosen.values() and sheet.columns[k].form not in ("fraction", "ratio", "limits"):
            raise InputError(f"Column {header!r} is given two roles. Give each its own column.")
        chosen[role] = k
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

    def agrees(way: dict[str, int]) -> bool:
        words = [sheet.columns[k].header.rest for k in way.values()]
        return (
            all(n <= y for y, n in zip(words[::2], words[1::2], strict=False))
            and len(set(words[::2])) == 1
        )

    return [way for way in ways if agrees(way)] or ways


def _search(
    sheet: Sheet, found: Found, chosen: Mapping[str, int]
) -> tuple[list[tuple[str, dict[str, int]]], list[str]]:
    """Return the readings of the first tier that is begun, or else the roles that it lacks."""
    layouts = [
        [x for x in tier if set(chosen) <= {r for slot in x[1] for r in slot}] for tier in TIERS
    ]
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
        has_estimates = bool({"estimate", "ratio"} & found.keys())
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


def _by_arm(sheet: Sheet, arms: Sequence[Arm], reading: Reading) -> Layout | None:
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
                f"{some((x.name for x in others), quoted=True)}. "
                f"To add them up as one treated arm, give {option('repeats', 'combine')}. To use "
                "only one, name its columns and the control's."
            )
        chosen = [*others, replace(controls[0], name="control")]
    if len({"t" in arm.roles for arm in chosen}) > 1:
        return None
    return Layout("rate_ratio" if "t" in chosen[0].roles else "odds_ratio", {}, arms=chosen)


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
                raise InputError(
                    "Columns "
                    f"{some((sheet.names[k] for k in free[0].roles.values()), quoted=True)} may "
                    "hold one arm, or both together. "
                    "If both, add columns for the second arm. If one, "
                    f"give:{hints.offer(sheet, hints.both_ways([*free, *have]), {})}"
                )
            return found | {role: [k] for role, k in free[0].as_side(other).items()}
    return found


def _refuse_second_arm(
    sheet: Sheet, way: dict[str, int], arms: Sequence[Arm], reading: Reading
) -> None:
    ours = Arm(way, sheet.columns[way["y"]].header.side)
    others = [arm for arm in arms if not set(arm.roles.values()) & set(way.values())]
    if others := others or list(filter(None, [unused_pair(sheet.columns, way)])):
        raise InputError(
            f"{sheet.name} seems to have a second pair of events and total, in "
            f"{some((sheet.names[k] for k in others[0].roles.values()), quoted=True)}. If that is "
            "no arm, name the columns of the one group. "
            "Otherwise say which arm is treated (1) and which is control "
            f"(0):{hints.offer(sheet, hints.both_ways([ours, *others]), reading.columns)}"
        )


def assign(sheet: Sheet, reading: Reading) -> Layout:
    """Return how the sheet's columns are read."""
    own = reading.columns.keys() - {"study"}
    chosen = _chosen(sheet, reading.columns if own else sheet.fixed)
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
    two_arms = bool(ways) and ways[0][0] in ("odds_ratio", "rate_ratio")
    if not two_arms and hints.both_ways(arms):
        raise hints.which_control(sheet, arms, reading.columns)
    if not ways:
        raise hints.unknown(sheet, missing, reading.columns)
    mappings = [way for _, way in ways]
    kind, way = ways[0]
    if any(role.startswith("percent") and role not in chosen for role in way):
        raise hints.only_percentages(sheet, mappings, reading.columns)
    if len(ways) > 1:
        raise hints.ambiguous(sheet, mappings, reading.columns)
    if not two_arms and "y" in way and not chosen:
        _refuse_second_arm(sheet, way, arms, reading)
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
    return Layout(kind, way, spare, unused=unused)


def label_column(sheet: Sheet, layout: Layout, columns: Columns) -> int | None:
    """Return the column of study labels."""
    if "study" in (named := {**sheet.fixed, **columns}):
        return sheet.locate(named["study"], "study")
    free = [
        c
        for c in sheet.columns
        if c.index not in layout.used | {arm.named_in for arm in layout.arms}
    ]
    keys = {key_of(c.name): c.index for c in reversed(free)}
    known = [keys[key] for key in _LABELS.split() if key in keys]
    wordy = [c for c in free if c.is_wordy]
    likely = [
        c.index
        for c in wordy
        if set(words_of(c.name)) & {"study", "author", "trial", "reference", "citation"}
    ]
    others = [
        c.index
        for c in wordy
        if not topic_of(c.name) or len(set(map(text_of, c.sample))) == len(c.sample)
    ]
    # R's write.csv puts the row names in a first column with no header.
    return next(
        iter([*known, *likely, *others, *[0] * (key_of(sheet.names[0]) in ("", "unnamed0"))]), None
    )
