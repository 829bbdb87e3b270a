"""What the reader decided, doubted and left out on its way to the studies."""

from dataclasses import dataclass, field

from glmm_pb.data.notes import note
from glmm_pb.support.advice import on_one_line
from glmm_pb.support.errors import warn
from glmm_pb.support.text import some


@dataclass
class Log:
    """The record of one reading. Doubts and rows left out become warnings when it ends."""

    name: str
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def add(self, kind: str, **facts: object) -> None:
        """Add a note."""
        self.notes.append(note(kind, **facts))

    def close(self) -> list[str]:
        """Raise the warnings, and return the notes with the doubts among them."""
        self.doubts = list(dict.fromkeys(self.doubts))
        if self.left_out:
            warn(f"Left out of {self.name}: {some(self.left_out, between='; ')}.")
        for doubt in self.doubts:
            warn(f"{self.name}: {doubt}")
        return [*self.notes, *(note("check", doubt=on_one_line(doubt)) for doubt in self.doubts)]
