"""Mappings that the headers prove: two arms' headers match but for the arms' names."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from glmm_pb.data.columns.guesses import could_count, fits_under, quantities
from glmm_pb.data.table.sheet import Column
from glmm_pb.data.table.words import header_of, is_generic, meaning_of, words_of
from glmm_pb.support.text import only_if

Words = frozenset[str]
_MOST_COLUMNS = 120
_NEGATIONS = {"no", "non", "not", "without", "nonevent", "nonevents"}


class Twins(NamedTuple):
    """Two columns, and the words that they share."""

    shared: Words
    first: Column
    second: Column


class ArmPairing(NamedTuple):
    """Two arms' names, and their columns by role. The result comes first, and the size last."""

    names: tuple[Words, Words]
    roles: dict[str, Twins]

    @property
    def result(self) -> set[Column]:
        """The columns of events or means."""
        return set(next(iter(self.roles.values()))[1:])

    @property
    def size(self) -> set[Column]:
        """The columns of subjects, non-events or time."""
        return set(list(self.roles.values())[-1][1:])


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


def _size_role(pair: Twins, others: Sequence[Column]) -> str:
    """Return "n" or "t" if the headers say that a pair holds sizes, or it adds up to the total."""
    if (quantity := header_of(" ".join(sorted(pair.shared))).quantity) in ("n", "t"):
        return quantity
    total = pair.first.numbers("n") + pair.second.numbers("n")
    totals = [x for x in others if x.header.quantity == "n" and not x.header.rest]
    return only_if(any(np.array_equal(x.numbers("n"), total, equal_nan=True) for x in totals), "n")


def _topic(pair: Twins) -> Words:
    return frozenset(x for x in pair.shared if not is_generic(x) and meaning_of(x) != "t")


def _outcomes(pairs: Sequence[Twins], columns: Sequence[Column]) -> Iterator[dict[str, Twins]]:
    """Yield the roles of each outcome among pairs that have the same two arms."""
    sizes = [(pair, role) for pair in pairs if (role := _size_role(pair, columns))]
    for result in pairs:
        # The size that names the outcome comes before one that all outcomes share.
        own = [(x, role) for x, role in sizes if x is not result and _topic(x) <= result.shared]
        own = [x for x in own if _topic(x[0]) == _topic(result) or x[1] == "t"] or own
        if all(x.header.quantity == "mean" for x in result[1:]):
            spreads = [
                (held, x)
                for x in pairs
                for held in set(quantities(x.first)) & {"sd", "se"}
                if _topic(x) == _topic(result)
            ]
            for (held, spread), (size, role) in product(spreads[:1], own):
                yield {"mean": result, held: spread, role: size}
            continue
        if all(x.form == "fraction" and quantities(x) for x in result[1:]):
            yield {"y": result, "n": result}
        # A bare n may count events, as in n/N. "Analysed" does not.
        sized = header_of(" ".join(result.shared)).quantity == "n" and any(
            meaning_of(word) == "n" for word in result.shared
        )
        is_rest = any(negates(result.first, other.first) for other in pairs)
        if sized or is_rest or not all(map(could_count, result[1:])):
            continue
        own = [x for x in own if x[1] == "t" or all(map(fits_under, result[1:], x[0][1:]))]
        for size, role in own or [(x, "f") for x in pairs if negates(x.first, result.first)]:
            yield {"y": result, role: size}


def _is_sum(column: Column, sizes: Sequence[Column]) -> bool:
    others = [x.numbers("n") for x in sizes if x is not column]
    sums = [a + b for a, b in combinations(others, 2)] + only_if(len(others) > 2, [sum(others)])
    return any(np.array_equal(column.numbers("n"), total, equal_nan=True) for total in sums)


def _side(name: Words) -> str:
    return "" if any(map(str.isdecimal, name)) else header_of(" ".join([*name, "n"])).side


def proven(columns: Sequence[Column]) -> list[dict[str, int]]:
    """Return a mapping for each outcome, in both orders if the arms' names do not decide."""
    counted = [
        c for c in columns if could_count(c) or set(quantities(c)) & {"y", "t", "mean", "sd", "se"}
    ][:_MOST_COLUMNS]
    ways = [
        ArmPairing(names, roles)
        for names, pairs in _twins(counted).items()
        # "Cases" and "n" tell two roles apart, and not two arms.
        if not all(name and is_generic(" ".join(name)) for name in names)
        for roles in _outcomes(pairs, counted)
    ]
    sizes = [column for column in counted if any(column in way.size for way in ways)]
    sums = {column for column in sizes[:12] if _is_sum(column, sizes[:12])}
    ways = [way for way in ways if not way.size & sums]
    # Beside person-time, the totals of other events are not events themselves.
    ways = [way for way in ways if "t" not in way.roles or not way.result & set(sizes)]
    # Two outcomes differ in their names as two arms do, but only arms are told by a control.
    if any("0" in map(_side, way.names) for way in ways):
        ways = [way for way in ways if any(map(_side, way.names))]
    # "Rash control" is the control arm under one outcome, and no other arm.
    controls = {name for way in ways for name in way.names if _side(name) == "0"}
    ways = [way for way in ways if not any(x < name for x in controls for name in way.names)]
    arms = {name for way in ways for name in way.names}
    mappings = []
    for names, roles in ways:
        for treated, control in ((0, 1), (1, 0)):
            sides = _side(names[treated]), _side(names[control])
            # Among many groups, only a control shows which two belong together.
            if sides[0] == "0" or sides[1] == "1" or (len(arms) > 2 and sides[1] != "0"):
                continue
            mappings.append(
                {
                    role + side: pair[1:][arm].index
                    for side, arm in (("1", treated), ("0", control))
                    for role, pair in roles.items()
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
