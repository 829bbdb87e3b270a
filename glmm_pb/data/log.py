"""What the reader decided, doubted and left out on its way to the studies."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from glmm_pb.data.grid import Row
from glmm_pb.studies.notes import note
from glmm_pb.support.advice import on_one_line
from glmm_pb.support.errors import warn
from glmm_pb.support.text import only_if, some


@dataclass
class Log:
    """The record of one reading. Doubts and rows left out become warnings when it ends."""

    name: str
    # Whether a warning starts with that name. In a list of outcomes its row does.
    names_source: bool = True
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    withheld: list[str] = field(default_factory=list)
    # Warnings that the studies themselves go on to show, and so need no note.
    warnings: list[str] = field(default_factory=list)
    # What became of each row, by its place: "used", "withheld", "excluded", "unmeasured", or
    # "a total" and the like. Any other was left out.
    fates: dict[str, str] = field(default_factory=dict)
    # The same for each trial, by its label and year, with "incomplete" for one that was left out.
    trials: dict[str, str] = field(default_factory=dict)
    # The names that the rows gave the arms, under "treated" and "control".
    arms: dict[str, list[str]] = field(default_factory=dict)
    # The place and column of each cell that cannot be read.
    faults: set[tuple[str, int]] = field(default_factory=set)

    def mark(self, rows: Iterable[Row], fate: str) -> None:
        """Record what became of these rows."""
        self.fates |= {row.place: fate for row in rows}

    def add(self, kind: str, **facts: object) -> None:
        """Add a note."""
        self.notes.append(note(kind, **facts))

    def close(self) -> list[str]:
        """Raise the warnings, and return the notes with the doubts among them."""
        self.doubts = list(dict.fromkeys(self.doubts))
        source = only_if(self.names_source, self.name)
        if self.left_out:
            warn(f"Left out{source and ' of '}{source}: {some(self.left_out, between='; ')}.")
        for message in (*self.warnings, *self.doubts):
            warn(source and f"{source}: ", message)
        return [*self.notes, *(note("check", doubt=on_one_line(doubt)) for doubt in self.doubts)]
