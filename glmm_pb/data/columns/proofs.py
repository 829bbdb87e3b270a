"""Mappings that the headers prove: two arms' headers match but for the arms' names."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from glmm_pb.data.columns.guesses import could_count, fits_under
from glmm_pb.data.table.sheet import Column
from glmm_pb.data.table.words import header_of, meaning_of, words_of
from glmm_pb.support.text import only_if

Words = frozenset[str]
_NEGATIONS = {"no", "non", "not", "without", "nonevent", "nonevents"}


class Twins(NamedTuple):
    """Two columns, and the words that they share."""

    shared: Words
    first: Column
    second: Column


class ArmPairing(NamedTuple):
    """Two arms' names, their events, and their sizes with the sizes' role."""

    names: tuple[Words, Words]
    events: Twins
    size: Twins
    role: str


def _words(column: Column, others: Sequence[Column]) -> list[str]:
    """Return a header's words. A last letter is a word if another header differs only in that."""
    name = column.name
    glued = re.fullmatch(r"[a-z]{4,}", name) and any(
        x.name != name and x.name[:-1] == name[:-1] for x in others
    )
    return [*words_of(name[:-1]), name[-1]] if glued else words_of(name)


def _twins(columns: Sequence[Column]) -> dict[tuple[Words, Words], list[Twins]]:
    """Return the pairs of columns by the two names in which they differ."""
    words = {column: Counter(_words(column, columns)) for column in columns}
    found: dict[tuple[Words, Words], list[Twins]] = {}
    for a, b in combinations(columns, 2):
        names = frozenset(words[a] - words[b]), frozenset(words[b] - words[a])
        shared = frozenset(words[a] & words[b])
        if shared and any(names):
            turned = names[::-1] in found
            pair = Twins(shared, b, a) if turned else Twins(shared, a, b)
            found.setdefault(names[::-1] if turned else names, []).append(pair)
    return found


def negates(column: Column, other: Column) -> bool:
    """Say whether a header is another's with "no" or the like, and so counts the rest."""
    own, theirs = (set(words_of(x.name)) for x in (column, other))
    return bool(theirs) and theirs < own and own - theirs <= _NEGATIONS


def _outcomes(pairs: Sequence[Twins]) -> list[tuple[Twins, Twins, str]]:
    """Return each pair of events with its pair of sizes, and the sizes' role."""
    found = []
    for size in pairs:
        header = header_of(" ".join(sorted(size.shared)))
        for events in pairs if header.quantity in ("n", "t") else ():
            # A bare n may count events, as in n/N. "Analysed" does not.
            sized = header_of(" ".join(events.shared)).quantity == "n" and any(
                meaning_of(word) == "n" for word in events.shared
            )
            counts = all(map(could_count, events[1:])) and not sized and events is not size
            within = header.quantity == "t" or all(map(fits_under, events[1:], size[1:]))
            rest = any(negates(events.first, other.first) for other in pairs)
            if counts and within and header.rest <= events.shared and not rest:
                found.append((events, size, header.quantity))
    return found


def _is_sum(column: Column, sizes: Sequence[Column]) -> bool:
    others = [x.numbers("n") for x in sizes if x is not column]
    sums = [a + b for a, b in combinations(others, 2)] + only_if(len(others) > 2, [sum(others)])
    return any(np.array_equal(column.numbers("n"), total, equal_nan=True) for total in sums)


def _side(name: Words) -> str:
    return "" if any(map(str.isdecimal, name)) else header_of(" ".join([*name, "n"])).side


def proven(columns: Sequence[Column]) -> list[dict[str, int]]:
    """Return a mapping for each outcome, in both orders if the arms' names do not decide."""
    counted = [c for c in columns if could_count(c) or c.header.quantity == "t"][:60]
    ways = [
        ArmPairing(names, *x) for names, pairs in _twins(counted).items() for x in _outcomes(pairs)
    ]
    sizes = list(dict.fromkeys(column for way in ways for column in way.size[1:]))
    sums = [column for column in sizes[:12] if _is_sum(column, sizes[:12])]
    ways = [way for way in ways if not set(way.size[1:]) & set(sums)]
    # Beside person-time, the totals of other events are not events themselves.
    ways = [x for x in ways if x.role == "n" or not set(x.events[1:]) & set(sizes)]
    arms = {name for names, *_ in ways for name in names}
    mappings = []
    for names, events, size, role in ways:
        for treated, control in ((0, 1), (1, 0)):
            sides = _side(names[treated]), _side(names[control])
            # Among many groups, only a control shows which two belong together.
            if sides[0] == "0" or sides[1] == "1" or (len(arms) > 2 and sides[1] != "0"):
                continue
            mappings.append(
                {
                    "y1": events[1:][treated].index,
                    f"{role}1": size[1:][treated].index,
                    "y0": events[1:][control].index,
                    f"{role}0": size[1:][control].index,
                }
            )
    return mappings


def count_beside(share: Column, columns: Sequence[Column]) -> Column | None:
    """Return the column of counts whose header is that of a percentage, but for saying so."""

    def topic(column: Column) -> set[str]:
        words = words_of(column.name)
        return {x for x in words if x != "n" and meaning_of(x) not in ("percent", "filler")}

    twins = [c for c in columns if c is not share and could_count(c) and topic(c) == topic(share)]
    twins = [c for c in twins if topic(c) and (c.header.quantity != "n" or c.header.rest)]
    return twins[0] if len(twins) == 1 else None
