"""A file as a list of outcomes, and the choice of one."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from glmm_pb.data.options import Reading
from glmm_pb.data.table.numbers import folded
from glmm_pb.data.table.sheet import Sheet
from glmm_pb.support.advice import Advice, choices, joined, option, typed
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import capped, count_of, did_you_mean, only_if

Opener = Callable[[Reading], Sheet]


@dataclass(frozen=True)
class Outcome:
    """One analysis of a file. `title` is what follows its number, if it has one."""

    open: Opener
    title: str = ""
    # Outcomes for which this is equal share their columns, and so their roles.
    columns: Hashable = ()
    # Why it cannot be analysed, if that is plain before it is read.
    refusal: str = ""

    @classmethod
    def of(cls, sheet: Sheet, name: str) -> Self:
        """Return the outcome that a sheet holds alone."""
        own = replace(sheet, name=f"{sheet.name}, {name}", outcome=name)
        return cls(lambda _: own, columns=tuple(sheet.names))


@dataclass(frozen=True)
class Book:
    """A file's outcomes, by what `analysis` calls them. A file of one may list none."""

    name: str
    # What is read if none is chosen. It is None if one must be.
    usual: Opener | None
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)

    @classmethod
    def of(cls, sheet: Sheet, outcomes: Mapping[str, Outcome] | None = None) -> Self:
        """Return the book of a sheet that can be read whole."""
        return cls(sheet.name, lambda _: sheet, outcomes or {})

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
        found = [key for key in self.outcomes if folded(key) == folded(wanted)]
        found = found or [k for k, x in self.outcomes.items() if folded(x.title) == folded(wanted)]
        if len(found) != 1:
            near = only_if(not found, did_you_mean(wanted, self.names.values()))
            many = "more than one" if found else "no"
            raise self._ask(f"{self.name} has {many} analysis {wanted}.{near}")
        return found[0]

    def sheet(self, reading: Reading) -> Sheet:
        """Return the sheet of the outcome that the options choose."""
        if reading.analysis is not None:
            key = self.key_of(reading.analysis)
            outcome = self.outcomes[key]
            if outcome.refusal:
                raise self._ask(f"Analysis {key} ({outcome.title}): {outcome.refusal}")
            return outcome.open(reading)
        if self.usual is None:
            raise self._ask(f"{self.name} has {count_of(len(self.names), 'outcome')}.")
        return self.usual(reading)


def with_doubt(sheet: Sheet, doubt: str, outcomes: Mapping[str, Outcome]) -> Book:
    """Return a book that is read as this sheet, with a warning that offers its outcomes."""
    offer = Advice(f"{doubt} To use one", typed(", give"), ":", choices("analysis", list(outcomes)))
    return Book.of(replace(sheet, doubts=[*sheet.doubts, offer]), outcomes)
