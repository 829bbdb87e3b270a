"""From the parts that columns hold to the roles of a kind of data, one outcome at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from glmm_pb.data.table.quantities import Part, has_small_n, negates, share_of
from glmm_pb.studies.kinds import KINDS

Slots = tuple[tuple[str, ...], ...]
_EFFECTS = ("estimate", "ratio", "difference", "o_minus_e")


@dataclass(frozen=True)
class Filling:
    """A part for each role of one outcome. Its result comes first."""

    tier: int
    parts: dict[str, Part]
    spare: dict[str, Part]

    @property
    def result(self) -> Part:
        """The events, mean or effect."""
        return next(iter(self.parts.values()))

    @property
    def roles(self) -> dict[str, int]:
        """Each role's column."""
        return {role: part.column.index for role, part in self.parts.items()}

    @property
    def nature(self) -> str:
        """Whether it holds "events", "percentages", "means" or an "effect"."""
        names = {"y": "events", "count": "events", "percent": "percentages", "mean": "means"}
        return names.get(self.result.quantity, "effect")


def _settled(part: Part, others: Sequence[Part]) -> Part:
    """Return a part in the light of its arm's other columns."""
    kin = {x.quantity for x in others if x.topic == part.topic}
    if part.quantity in ("count", "value") and kin & {"sd", "se"} and "mean" not in kin:
        return replace(part, quantity="mean") if part.side or "sd" in kin else part
    if part.quantity in ("y", "count"):
        whole = [x for x in others if x.quantity != "n" and negates(part.column, x.column)]
        return replace(part, quantity="f", name=whole[0].name) if whole else part
    results = {"y", "count", "mean", "value"}
    if part.quantity != "n" or any(
        x.quantity in results and x.topic >= part.topic and (x.topic == part.topic or part.topic)
        for x in others
    ):
        return part
    # "Total deaths" and "Deaths, n" count events, if they are smaller than another size.
    for size in (x for x in others if x.quantity == "n" and x.topic <= part.topic):
        told = part.is_worded or (has_small_n(part.column) and not has_small_n(size.column))
        share = share_of(part.column, size.column)
        if (told and share < 0.9) or (part.topic and share < 0.7):
            return replace(part, quantity="y" if told and not part.topic else "count")
    return part


def settled(parts: Sequence[Part]) -> list[Part]:
    """Return the parts, with each quantity that the headers left open decided by its neighbours."""
    return [
        _settled(part, [x for x in parts if x.side == part.side and x.column is not part.column])
        for part in parts
    ]


def _nearest(result: Part, slot: Sequence[str], parts: Sequence[Part], sole: bool) -> list[Part]:
    """Return the parts that could fill a slot beside this result, by the slot's order."""
    found = [part for role in slot for part in parts if part.role == role]
    is_effect = result.quantity in _EFFECTS
    # A size that all outcomes share serves one that has none of its own.
    shared = is_effect or slot[0].rstrip("01") in ("n", "t")
    near = [x for x in found if x.topic == result.topic or (shared and x.topic < result.topic)]
    if not near and sole and len(found) == 1:
        lone = found[0]
        unnamed = not (lone.topic and result.topic) and lone.is_worded and result.is_worded
        return found if is_effect or (unnamed and not shared) else []
    return near


def _best(near: Sequence[Part], beside: Sequence[Part]) -> list[Part]:
    def rank(part: Part) -> tuple[int, ...]:
        # Events that come with their total in one cell keep that total.
        one_cell = any(part.column is x.column for x in beside)
        numeric = part.column.form not in ("words", "empty")
        return (
            numeric,
            one_cell,
            part.role == near[0].role,
            len(part.topic),
            part.quantity != "count",
        )

    return [part for part in near if rank(part) == max(map(rank, near))]


def _fillings(tier: int, slots: Slots, parts: Sequence[Part]) -> Iterator[Filling]:
    results = [part for role in slots[0] for part in parts if part.role == role]
    for result in results:
        if result not in _best([x for x in results if x.topic == result.topic], ()):
            continue
        sole = len({x.topic for x in results}) == 1
        near = [_nearest(result, slot, parts, sole) for slot in slots[1:]]
        beside = [result, *(x for own in near for x in own if x.quantity in ("y", "mean"))]
        beside = [x for x in beside if x.topic == result.topic]
        for chosen in product(*(_best(own, beside)[:4] for own in near)):
            way = {part.role: part for part in (result, *chosen)}
            others = [x for own in near for x in own if x not in chosen]
            spare = {x.role: x for x in others if _can_stand_in(x, way)}
            # Only the numbers show that an unexplained column counts events.
            if all(
                share_of(x.column, way[f"n{x.side}"].column) < 1
                for x in way.values()
                if x.quantity == "count" and not x.is_worded and f"n{x.side}" in way
            ):
                yield Filling(tier, way, spare)


def _can_stand_in(part: Part, way: dict[str, Part]) -> bool:
    result = next(iter(way.values()))
    if part.quantity == "n":
        return part.role in way and part.column.form == "number"
    return part.topic == result.topic and (
        part.quantity == "f" or (part.quantity == "se" and result.quantity == "mean")
    )


def fillings(parts: Sequence[Part]) -> list[Filling]:
    """Return every way in which the parts fill a kind's roles, in the order of their columns."""
    found = [
        filling
        for kind in KINDS.values()
        for tier, slots in kind.layouts
        for filling in _fillings(tier, slots, parts)
    ]
    return sorted(found, key=lambda filling: filling.result.column.index)
