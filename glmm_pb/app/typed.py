"""The plain table, in which a user types or pastes the studies."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from glmm_pb.data.grid import text_of
from glmm_pb.data.table.numbers import readings
from glmm_pb.studies.kinds import KINDS
from glmm_pb.studies.studies import ARMS, Studies, as_sheet
from glmm_pb.support.text import spreadsheet_safe

# Each form's title and roles.
FORMS = {
    "events": ("Events in two arms", ("y1", "n1", "y0", "n0")),
    "means": ("Means in two arms", ("mean1", "sd1", "n1", "mean0", "sd0", "n0")),
    "rates": ("Events over time in two arms", ("y1", "t1", "y0", "t0")),
    "group": ("Events in one group", ("y", "n")),
    "ratios": ("Ratios with 95% limits", ("ratio", "lower", "upper")),
}
_HEADS = {"y": "events", "n": "total", "t": "person-time", "sd": "SD"}
MOST_ROWS = 500
_BLANK_ROWS = 3
_FEWEST_ROWS = 8


@dataclass(frozen=True)
class Typed:
    """A plain table's form, its arms' names, and its cells, each row starting with a label."""

    form: str = "events"
    arms: Sequence[str] = ("", "")
    cells: Sequence[Sequence[str]] = ()

    @classmethod
    def of(cls, studies: Studies | None) -> Self:
        """Return the table that holds these studies, or an empty one if none can."""
        columns = studies and len(studies) <= MOST_ROWS and KINDS[studies.kind].columns
        form = next((name for name, (_, roles) in FORMS.items() if roles == columns), None)
        if studies is None or form is None:
            return cls()
        arms = ["" if own in ARMS else own for own in studies.arms]
        rows = as_sheet(studies).itertuples(index=False)
        return cls(form, arms, [list(map(text_of, row)) for row in rows])

    @property
    def roles(self) -> tuple[str, ...]:
        """The role of each column after the labels."""
        return FORMS[self.form][1]

    @property
    def heads(self) -> list[str]:
        """What each of those columns holds."""
        return [_HEADS.get(x, x) for x in (role.rstrip("01") for role in self.roles)]

    @property
    def has_arms(self) -> bool:
        """Whether each arm has its own columns."""
        return self.roles[0].endswith("1")

    @property
    def is_blank(self) -> bool:
        """Whether no cell has been filled."""
        return not any(map(any, self.cells))

    @property
    def rows(self) -> list[list[str]]:
        """The rows to show, which end with some blank ones."""
        filled = max((k + 1 for k, row in enumerate(self.cells) if any(row)), default=0)
        count = max(filled + _BLANK_ROWS, _FEWEST_ROWS)
        rows = [*self.cells[:filled], *[()] * (count - filled)]
        return [[*row, *[""] * len(self.roles), ""][: len(self.roles) + 1] for row in rows]

    @property
    def reading(self) -> dict[str, Any]:
        """The options that read its file."""
        columns = {role: str(k) for k, role in enumerate(("study", *self.roles), 1)}
        names = [name.strip() for name in self.arms]
        return (
            {"columns": columns, "treated": names[0], "control": names[1]}
            if self.has_arms
            else {"columns": columns}
        )

    def as_csv(self) -> bytes:
        """Return it as a file that a spreadsheet can open safely."""
        names = {
            side: own.strip() or usual
            for side, own, usual in zip("10", self.arms, ARMS, strict=True)
        }
        header = [
            f"{names.get(role[-1], '')} {head}".strip()
            for role, head in zip(self.roles, self.heads, strict=True)
        ]
        text = io.StringIO()
        for row in (["Study", *header], *self.rows):
            csv.writer(text).writerow(
                x if readings(x) or x == "-" else spreadsheet_safe(x) for x in row
            )
        return text.getvalue().encode("utf-8-sig", "replace")
