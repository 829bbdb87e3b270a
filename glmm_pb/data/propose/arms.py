"""Arms that stand side by side, found from what varies between the headers.

Two headers that differ in a few words suggest those words as the arms' names. The suggestion holds
if, without them, the columns of both arms fill the roles of an outcome.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, takewhile

import numpy as np

from glmm_pb.data.options import Reading
from glmm_pb.data.propose.roles import Filling, fillings, settled
from glmm_pb.data.table.layout import other_side, subject_of
from glmm_pb.data.table.quantities import Part, split
from glmm_pb.data.table.sheet import Column
from glmm_pb.data.table.words import (
    EVENT_NOUNS,
    NEGATIONS,
    Word,
    as_typed,
    is_control,
    is_likely,
    is_sure,
    key_of,
    meaning_of,
    side_of,
    stem,
    words_of,
)

# An arm's words. "1" and "0" in a list of their own stand for any word of that side.
Name = tuple[str | tuple[str], ...]
Axis = tuple[Name, Name]
SIDES: Axis = ((("1",),), (("0",),))
_MOST_COLUMNS = 160
_MOST_AXES = 24


@dataclass(frozen=True)
class Pairing:
    """Two arms, treated and then control, with the outcomes that they give."""

    axis: Axis
    parts: Sequence[Part]
    ways: Sequence[Filling]
    names: tuple[str, str]

    def columns_of(self, side: str) -> set[int]:
        """Return the columns of one arm."""
        return {x.column.index for way in self.ways for x in way.parts.values() if x.side == side}

    def is_called(self, side: str, wanted: Sequence[str]) -> bool:
        """Say whether a user gave one arm's name, which may have words that both arms share."""
        name = self.names[side == "0"]
        header = {
            w.key for x in self.ways[0].parts.values() if x.side == side for w in x.column.words
        }
        other = set(words_of(self.names[side == "1"]))
        return any(
            key_of(x) == key_of(name) or (own <= told <= header and not told <= other)
            for x in wanted
            for own, told in [(set(words_of(name)), set(words_of(x)))]
            if own
        )


def _is_name(word: str) -> bool:
    return not meaning_of(word)


def _differences(a: list[str], b: list[str]) -> Iterator[tuple[list[str], list[str]]]:
    """Yield the words in which two headers differ: in their middles, and in any order."""
    shortest = min(len(a), len(b))
    start = next((k for k in range(shortest) if a[k] != b[k]), shortest)
    end = next((k for k in range(shortest - start) if a[~k] != b[~k]), shortest - start)
    # The names may go on in shared words, as "High dose" and "Aspirin plus clopidogrel" do.
    before = len(list(takewhile(_is_name, reversed(a[:start]))))
    after = len(list(takewhile(_is_name, a[len(a) - end :])))
    for left, right in {(0, 0), (0, after), (0, min(after, 1)), (before, 0), (min(before, 1), 0)}:
        yield a[start - left : len(a) - end + right], b[start - left : len(b) - end + right]
    if all(own[0] in ("number", "num", "no") for own in (a, b)):
        # A bare number is a size only once every other word is known to be the arm's.
        yield list(filter(_is_name, a)), list(filter(_is_name, b))
    yield list((Counter(a) - Counter(b)).elements()), list((Counter(b) - Counter(a)).elements())


def _axes(columns: Sequence[Column]) -> list[Axis]:
    """Return the differences that recur most, as they were typed and by their sides."""
    counts = Counter[Axis]()
    keys = [[word.key for word in column.words] for column in columns]
    for a, b in combinations(keys, 2):
        found: set[Axis] = {(tuple(x), tuple(y)) for x, y in _differences(a, b)}
        # "Events" and "Total" tell two roles apart, and not two arms.
        for axis in sorted(found):
            named = [any(side_of(str(x)) or not meaning_of(str(x)) for x in own) for own in axis]
            if any(named) and all(x or not own for x, own in zip(named, axis, strict=True)):
                counts[axis[::-1] if axis[::-1] in counts else axis] += 1
    typed = sorted(counts, key=lambda x: (-counts[x], len(x[0] + x[1]), str(x)))[:_MOST_AXES]

    def loosely(name: Name) -> Name:
        return tuple((side,) if (side := side_of(str(word))) else word for word in name)

    loose = [(loosely(a), loosely(b)) for a, b in typed]
    return [x for x in dict.fromkeys([*typed, *loose, SIDES]) if x[0] != x[1]]


def _occurrences(column: Column, name: Name) -> list[tuple[Word, ...]]:
    runs = (column.words[k : k + len(name)] for k in range(len(column.words) - len(name) + 1))
    return [
        run
        for run in runs
        if all(x in (word.key, (side_of(word.key),)) for x, word in zip(name, run, strict=True))
    ]


def arms_in(column: Column, axis: Axis) -> list[tuple[str, tuple[Word, ...]]]:
    """Return each side that a header could be on, with the words that say so."""
    named = [(side, name) for side, name in zip("10", axis, strict=True) if name]
    found = [(side, run) for side, name in named for run in _occurrences(column, name)]
    found.sort(key=lambda x: (-len(x[1]), any(meaning_of(word.key) for word in x[1])))
    return found or [(side, ()) for side, name in zip("10", axis, strict=True) if not name]


def parts_on(columns: Sequence[Column], axis: Axis) -> list[Part]:
    """Return the parts of each arm. "Pain control, drug" goes to the side where it has a twin."""
    options = [[split(c, run, side) for side, run in arms_in(c, axis)] for c in columns]

    def marks(part: Part) -> list[object]:
        in_order = tuple(word.key for word in part.name if not meaning_of(word.key))
        return [part.topic, in_order, (part.topic, part.quantity)]

    seen = {(x.side, mark) for own in options for parts in own for x in parts for mark in marks(x)}

    def twins(parts: list[Part]) -> int:
        return sum((other_side(x.side), mark) in seen for x in parts[:1] for mark in marks(x))

    return settled([x for own in options if own for x in max(own, key=twins)])


def _shared_words(parts: Sequence[Part], sure: bool) -> set[str]:
    """Return the words that every column has beside its arm's, as in "High dose" and "Low dose"."""
    shared = set.intersection(*({word.key for word in x.name} for x in parts))
    shared = {x for x in shared if stem(x) not in EVENT_NOUNS}
    if not all(x.arm for x in parts):
        return shared
    negated = any(x.arm[0].key in NEGATIONS for x in parts)
    found = set()
    for word in (x for x in parts[0].column.words if x.start >= parts[0].arm[-1].end):
        if word.key not in shared or "\n" in parts[0].column.text[parts[0].arm[0].end : word.start]:
            break
        found.add(word.key)
    return found if negated or not sure else set()


def _pairing(columns: Sequence[Column], axis: Axis) -> Pairing | None:
    def names_of(way: Filling) -> tuple[str, str]:
        first = [next(x for x in way.parts.values() if x.side == side) for side in "10"]
        treated, control = (as_typed(x.column.text, x.arm) for x in first)
        return treated, control

    parts = parts_on(columns, axis)
    if not (ways := fillings(parts)):
        return None
    names = names_of(ways[0])
    used = [x for way in ways for x in way.parts.values()]
    sure = is_sure(*names) or is_sure(*names[::-1]) or all(len(x) < 2 for x in names)
    if shared := _shared_words(used, sure):
        parts = [
            replace(
                x,
                name=tuple(w for w in x.name if w.key not in shared),
                arm=tuple(w for w in x.column.words if w in x.arm or w.key in shared),
            )
            for x in parts
        ]
        ways = fillings(parts) or ways
    return Pairing(axis, parts, ways, names_of(ways[0]))


def _sizes(pairing: Pairing) -> list[np.ndarray]:
    parts = pairing.ways[0].parts.values()
    return [x.column.numbers("n") for x in parts if x.quantity in ("n", "t", "f")]


def _holds_a_sum(pairing: Pairing, columns: Sequence[Column]) -> bool:
    """Say whether one arm is the other and a third together."""
    first, second = _sizes(pairing)
    rest = np.abs(first - second)
    known = np.isfinite(rest)
    others = [
        x for x in columns if x.index not in pairing.columns_of("1") | pairing.columns_of("0")
    ]
    return np.sum(rest[known] > 0) > 1 and any(
        np.array_equal(x.numbers("n")[known], rest[known]) for x in others
    )


def is_told(pairing: Pairing, reading: Reading) -> int:
    """Return how many of the user's names for the arms this pairing has, each on its side."""
    return pairing.is_called("1", reading.treated) + pairing.is_called("0", reading.control)


def is_proven(pairing: Pairing) -> bool:
    """Say whether the names, or a program's conventions, leave no doubt which is the control."""
    control = next(x for x in pairing.ways[0].parts.values() if x.side == "0")
    return is_sure(*pairing.names) or control.column.role.endswith("0")


def _merit(pairing: Pairing, reading: Reading) -> tuple[float, ...]:
    """Rank a pairing. With two outcomes and two arms, either pair of words could be the arms."""
    topics = [(way.result.topic, way.nature) for way in pairing.ways]
    first, second = _sizes(pairing)
    twinned = [
        way
        for way in pairing.ways
        if all(
            x.topic == way.result.topic
            for x in way.parts.values()
            if x.quantity == way.result.quantity
        )
    ]
    return (
        is_told(pairing, reading),
        is_proven(pairing) * (1 + is_control(pairing.names[1])),
        subject_of(str(reading.analysis)) in (topic for topic, _ in topics),
        len(set(topics)) == len(topics),
        len({k for way in twinned for k in way.roles.values()}),
        # Outcomes share their subjects, and arms do not.
        bool(np.sum(first == second) < 0.95 * first.size),
        -len(pairing.axis[0] + pairing.axis[1]) * (len(topics) == 1),
        is_likely(*pairing.names),
        -abs(min(pairing.columns_of("1")) - min(pairing.columns_of("0"))),
        min(pairing.columns_of("1")) < min(pairing.columns_of("0")),
    )


def pairings(columns: Sequence[Column], reading: Reading) -> list[Pairing]:
    """Return every two arms that the headers give, both ways round, and the likeliest first."""
    numeric = [x for x in columns if x.words and (x.form not in ("words", "empty") or x.side)]
    numeric = numeric[:_MOST_COLUMNS]
    found: list[Pairing] = []
    for axis in _axes(numeric):
        if (pairing := _pairing(numeric, axis)) and not _holds_a_sum(pairing, numeric):
            found += filter(None, [pairing, _pairing(numeric, axis[::-1])])
    return sorted(found, key=lambda pairing: _merit(pairing, reading), reverse=True)
