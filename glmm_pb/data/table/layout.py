"""A layout is plain data that says where an outcome is, and a book lists a file's layouts.

Guessing only proposes layouts, and options only edit them.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from glmm_pb.data.grid import Row
from glmm_pb.data.options import Reading
from glmm_pb.data.table.numbers import folded
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.data.table.words import meaning_of, stem, words_of
from glmm_pb.studies.kinds import KINDS
from glmm_pb.studies.studies import ARMS
from glmm_pb.support.advice import joined, option, typed
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, count_of, did_you_mean, only_if

# Counts in some rows and ratios in others, which are read together only if all are named.
MIXED = {"y1", "n1", "y0", "n0", "ratio", "lower", "upper"}
# The roles that name things, where the others hold numbers.
NAMING = ("study", "arm")


@dataclass(frozen=True)
class Group:
    """One of several arms in a row: its roles, which have no side, and its name or their column."""

    roles: dict[str, int]
    name: str | int


@dataclass(frozen=True)
class Export:
    """What a Cochrane export says of an analysis, beyond its rows."""

    # The ratio whose logs its estimates are, and the review's own measure.
    ratio: str = ""
    measure: str = ""
    # Whether the events are good, where the graph labels show it.
    desirable: bool | None = None
    # The labels of every trial that the review includes.
    included: Sequence[str] = ()
    subgroups: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Layout:
    """One outcome: its name, its arms' names, its rows, and a column for each role."""

    sheet: Sheet
    rows: Sequence[Row]
    roles: Mapping[str, int] = field(default_factory=dict)
    outcome: str = ""
    arms: tuple[str, str] = ARMS
    # In place of the roles that hold numbers, where a row has over two arms or names its own.
    groups: Sequence[Group] = ()
    # Columns that check a role, or stand in where its cell is blank.
    spare: Mapping[str, int] = field(default_factory=dict)
    # The other kind's roles, in a sheet that has both counts in two arms and ratios.
    instead: Mapping[str, int] = field(default_factory=dict)
    # The columns of other outcomes, and the places of rows that only head others.
    elsewhere: Collection[int] = ()
    headings: Collection[str] = ()
    # What must be answered before it can be read.
    question: str = ""
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    # Doubts about the columns, which naming them settles.
    guesses: Sequence[str] = ()
    left_out: Sequence[str] = ()
    export: Export | None = None

    @property
    def numbers(self) -> dict[str, int]:
        """The roles that hold numbers."""
        return {role: k for role, k in self.roles.items() if role not in NAMING}

    @property
    def used(self) -> set[int]:
        """Every column that is read."""
        each = (self.roles, self.spare, *(group.roles for group in self.groups))
        named = (group.name for group in self.groups if isinstance(group.name, int))
        return {*named, *(k for roles in each for k in roles.values())}


def other_side(role: str) -> str:
    """Return the same role in the other arm."""
    return role.translate(str.maketrans("10", "01"))


def kind_with(roles: Collection[str]) -> str:
    """Return the kind of data that has just these roles, or ""."""
    given = set(roles) - set(NAMING)
    for kind in KINDS.values():
        for _, slots in kind.layouts:
            if len(slots) == len(given) and all(given & set(slot) for slot in slots):
                return kind.name
    return only_if(given == MIXED, "estimate")


def subject_of(name: str) -> frozenset[str]:
    """Return the words of an outcome's name, without those that say what its numbers are."""
    return frozenset(stem(word) for word in words_of(name) if not meaning_of(word))


@dataclass(frozen=True)
class Outcome:
    """An entry in a book. The options may choose its subgroups, so `open` takes them."""

    open: Callable[[Reading], Layout]
    # What follows its number, if it has one.
    title: str = ""
    # Outcomes for which this is equal share their columns, and so their roles.
    columns: Hashable = ()
    # Why it cannot be analysed, if that is plain before it is read.
    refusal: str = ""


@dataclass(frozen=True)
class Book:
    """A file's outcomes, by what `analysis` calls them. A file of one may list none."""

    name: str
    # What is read if none is chosen. It is None if one must be.
    usual: Callable[[Reading], Layout] | None
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)

    @property
    def names(self) -> dict[str, str]:
        """The full name of each outcome that can be analysed."""
        return {k: f"{k} {x.title}".strip() for k, x in self.outcomes.items() if not x.refusal}

    @property
    def lists(self) -> bool:
        """Whether it is a review: one outcome must be chosen, or an export has several."""
        numbered = any(outcome.title for outcome in self.outcomes.values())
        return self.usual is None or (numbered and len(self.names) > 1)

    def _ask(self, cause: str) -> InputError:
        titles = {name: self.outcomes[name].title for name in self.names}
        lines = [option("analysis", name) + f"  {x}".rstrip() for name, x in titles.items()]
        every = typed(" Both screen and report take them all.")
        return InputError(cause, every, " Choose one:\n    ", joined("\n    ", capped(lines, 25)))

    def key_of(self, wanted: Any) -> str:
        """Return the outcome that a user named, by its number or its name in any case."""
        if not self.names:
            raise InputError(
                f"{self.name} holds one outcome, so there is no analysis {wanted!r} to "
                "choose. Leave out ",
                option("analysis"),
                ".",
            )
        if not isinstance(wanted, str):
            raise self._ask(f"analysis = {wanted!r} must be text, since 4.10 is not 4.1.")
        titles = {key: x.title or key for key, x in self.outcomes.items()}
        subject = subject_of(wanted)
        found = (
            [key for key in titles if folded(key) == folded(wanted)]
            or [key for key, title in titles.items() if folded(title) == folded(wanted)]
            or [key for key, title in titles.items() if subject and subject_of(title) == subject]
        )
        if len(found) != 1:
            near = only_if(not found, did_you_mean(wanted, self.names.values()))
            many = "more than one" if found else "no"
            raise self._ask(f"{self.name} has {many} analysis {wanted}.{near}")
        return found[0]

    def layout(self, reading: Reading) -> Layout:
        """Return the layout of the outcome that the options choose."""
        if reading.analysis is not None:
            key = self.key_of(reading.analysis)
            outcome = self.outcomes[key]
            if outcome.refusal:
                raise self._ask(f"Analysis {key} ({outcome.title}): {outcome.refusal}")
            return outcome.open(reading)
        if self.usual is None:
            raise self._ask(f"{self.name} has {count_of(len(self.names), 'outcome')}.")
        return self.usual(reading)
