"""What a column holds, and of what: a header without its arm, split into quantity and topic."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from glmm_pb.data.grid import Percent
from glmm_pb.data.table.sheet import Column
from glmm_pb.data.table.words import (
    EVENT_NOUNS,
    NEGATIONS,
    Word,
    key_of,
    meaning_of,
    ratio_named,
    stem,
    topic_of,
    words_of,
)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# A header with one of these describes the subjects, and holds no result.
DESCRIBING = _set("age bmi dose baseline sex gender male female men women followup date")
_UNCOUNTED = _set("id year study quality jadad weight score duration p difference")
_MEDIANS = _set("median iqr min max range")
_LIMITS = dict.fromkeys(_set("lower low lcl lci ll lb lo cill"), "lower") | dict.fromkeys(
    _set("upper high ucl uci ul ub hi ciul"), "upper"
)
_ABOUT_EFFECTS = _set("ci cl limit bound confidence interval log ln") | _LIMITS.keys()
# An outcome's own name may end in one of these, as "Adverse events" and "Heart rate" do.
_NOUNS = _set("events event cases rate risk size time")
_BY_FORM = {"fraction": ("y", "n"), "percent": ("percent",), "limits": ("lower", "upper")}


@dataclass(frozen=True, eq=False)
class Part:
    """One quantity in a column, with the words for its outcome and for its arm."""

    column: Column
    # A role without its side; "median"; or "count" for whole numbers that no word explains.
    quantity: str
    name: tuple[Word, ...] = ()
    side: str = ""
    arm: tuple[Word, ...] = ()

    @cached_property
    def topic(self) -> frozenset[str]:
        """The words that the columns of one outcome share."""
        return frozenset(stem(word.key) for word in self.name if not meaning_of(word.key))

    @property
    def role(self) -> str:
        """The role that it could have."""
        return ("y" if self.quantity == "count" else self.quantity) + self.side

    @property
    def is_worded(self) -> bool:
        """Whether its header says that it counts events."""
        meanings = {meaning_of(word.key) for word in self.column.words}
        return self.quantity == "y" or "y" in meanings or bool(self.topic & EVENT_NOUNS)


def share_of(events: Column, total: Column) -> float:
    """Return the usual ratio of one column to another, or infinity if it often exceeds it."""
    y = events.numbers()
    n = total.numbers("n")
    both = np.isfinite(y + n) & (n > 0)
    if not both.any() or np.mean(y[both] <= n[both]) < 0.8:
        return np.inf
    return float(np.mean(np.minimum(y[both] / n[both], 1)))


def could_count(column: Column) -> bool:
    """Say whether a column could hold counts: whole numbers that are no years or row numbers."""
    if column.form not in ("number", "share"):
        return False
    x = column.numbers()
    x = x[np.isfinite(x)]
    years = np.all((x > 1900) & (x < 2100))
    serial = len(x) > 2 and np.all(np.diff(x) == 1)
    words = set(words_of(column.name))
    named = words & (_UNCOUNTED | _MEDIANS) or (
        topic_of(column.name) in ("time", "dose") and len(words) < 3 and not column.side
    )
    plain = not (years or serial) or column.side or any(map(meaning_of, words))
    return bool(np.all(np.abs(x - np.round(x)) < 1e-6) and plain and not named)


def _run(words: Iterable[Word]) -> list[Word]:
    return list(takewhile(lambda word: meaning_of(word.key), words))


def _named_in(run: Sequence[Word]) -> Word | None:
    """Return the word of a run that names its quantity. In "SE of mean" that is not the last."""
    named = [word for word in run if meaning_of(word.key) != "filler"]
    named = [word for word in named if len(word.key) > 1 or word.key == "n"] or named

    def rank(word: Word) -> tuple[int, int]:
        meaning = meaning_of(word.key)
        order = {"sd": 4, "se": 3, "variance": 3, "mean": 2}.get(meaning, 0)
        return order or int(meaning == "percent" and word.key.startswith("p")), word.start

    return max(named, key=rank, default=None)


def _by_words(words: Sequence[Word]) -> tuple[str, tuple[Word, ...]]:
    """Return the quantity that either end of a header names, and the words that are left."""
    head = _run(words)
    tail = _run(reversed(words))[::-1]
    rest = len(head) < len(words)
    # In "N mean arterial pressure", the mean is the outcome's.
    first = _named_in(head[:-1] if rest and head[1:] and head[-1].key == "mean" else head)
    last = _named_in(tail)
    # A time with other words, such as an operating time, is no person-time.
    weak = last is not None and rest and last.key in _NOUNS and (first or last.key == "time")
    word, run = (first, head) if last is None or weak else (last, tail)
    left = [x for x in words if x not in run or (rest and x.key in _NOUNS and x != word)]
    for edge in (0, -1):
        while left and meaning_of(left[edge].key) == "filler":
            del left[edge]
    if word is None or (rest and word.key in ("time", "t")):
        counted = not rest and any(x.key in ("number", "num", "no") for x in words)
        return "n" if counted else "", tuple(left if word is None else words)
    return meaning_of(word.key), tuple(left)


def _effect(column: Column) -> tuple[str, tuple[Word, ...]]:
    """Return which part of an effect a header names, if any, and the words that are left."""
    keys = [word.key for word in column.words]
    meanings = set(map(meaning_of, keys))
    ratios = [
        word
        for word in column.words
        # "Death or stroke" and "Allocation ratio" hold none.
        if ratio_named(word.key) and column.text[word.start : word.end] not in ("or", "ratio")
    ]
    quantity = ""
    if limits := [_LIMITS[key] for key in keys if key in _LIMITS]:
        quantity = "" if meanings & {"y", "n", "mean", "sd"} else limits[0]
    elif spreads := meanings & {"se", "variance"}:
        quantity = "" if "sd" in meanings else spreads.pop()
    elif (ratios and not meanings & {"mean", "sd"}) or ratio_named(column.text):
        quantity = "estimate" if {"log", "ln"} & set(keys) else "ratio"
    return quantity, tuple(
        word
        for word in column.words
        if not (word in ratios or word.key in _ABOUT_EFFECTS or meaning_of(word.key))
        and not (word.key.isdecimal() or word.key == "ratio")
    )


def split(column: Column, arm: Sequence[Word] = (), side: str = "") -> list[Part]:
    """Return what a column holds, given the words that name its arm."""
    words = [word for word in column.words if word not in arm]
    keys = {word.key for word in words}
    form = column.form
    quantity, name = _by_words(words)
    effect, subject = _effect(column) if not side else ("", ())
    held: tuple[str, ...] = (quantity,)
    if column.role and form != "limits":
        held = (column.role.rstrip("01"),) if not words else ()
    elif keys & _MEDIANS:
        held = ("median",)
    elif form == "ratio":
        held = ("ratio", "lower", "upper") if effect == "ratio" else ()
        name = subject
    elif form == "spread" or (form == "share" and quantity in ("mean", "sd", "se")):
        held = "mean", "se" if quantity == "se" else "sd"
    elif form == "fraction" and ({"m", "f"} <= keys or share_of(column, column) > 1):
        held = ()
    elif form in _BY_FORM:
        held = _BY_FORM[form]
        name = subject if form == "limits" else name
    elif form == "share":
        # In "Control, n (%)" the n counts events.
        held = ("n" if "total" in keys or key_of(column.name) == "n" else "count" if name else "y",)
    elif quantity in ("", "y") and any(isinstance(cell, Percent) for cell in column.sample):
        held = ("percent",)
    elif effect:
        held = (effect,)
        name = subject
    elif not quantity and (EVENT_NOUNS & set(map(stem, keys)) and not keys & _UNCOUNTED):
        held = ("count",)
    elif not quantity:
        held = ("count" if could_count(column) else "value",)
    # A plain header vouches for cells that are all bad, so that they can be reported.
    if form == "code" or (form in ("words", "empty") and (name or not (quantity or column.role))):
        held = ()
    return [Part(column, x, name, side, tuple(arm)) for x in held]


def quantities(column: Column) -> set[str]:
    """Return what a column holds, as far as its own header and cells show."""
    if column.form in ("words", "empty"):
        return set()
    sided = [word for word in column.words if column.role]
    return {part.quantity for part in split(column, sided)}


def negates(column: Column, other: Column) -> bool:
    """Say whether a header is another's with "no" or the like, and so counts the rest."""
    own, theirs = ({word.key for word in x.words} for x in (column, other))
    return bool(theirs) and theirs < own and own - theirs <= NEGATIONS


def has_small_n(column: Column) -> bool:
    """Say whether a header has an n that is not a capital, which beside N counts events."""
    return re.search(r"(?<![^\W_])n(?![^\W_])", column.text) is not None
