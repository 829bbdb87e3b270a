"""The reader's options."""

import re
from argparse import BooleanOptionalAction
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from glmm_pb.data.grid import text_of
from glmm_pb.studies.kinds import MEANINGS
from glmm_pb.support.checks import check_switch
from glmm_pb.support.declared import REPEATED, SWITCH, TEXT, TEXTS, Chosen, Control, declare
from glmm_pb.support.errors import InputError, require_choice

Columns = Mapping[str, str]
# The commands that analyse studies, and those that read them.
ANALYSING = "sensitivity adjust subgroups sample report screen leave-one-out"
_READING = f"{ANALYSING} read classical"


def _texts(values: Any) -> tuple[str, ...]:
    if values is None:
        return ()
    return tuple(map(text_of, values if pd.api.types.is_list_like(values) else [values]))


def _columns(name: str, given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise InputError('columns must be a dict from roles to headers, such as {"y1": "deaths"}.')
    for role in given:
        require_choice("a role in columns", role, MEANINGS)
    return {role: text_of(header) for role, header in given.items()}


def _where(name: str, given: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(given, Mapping):
        raise InputError(
            'where must be a dict from headers to values, such as {"outcome": "death"}.'
        )
    return {text_of(header): _texts("" if x is None else x) for header, x in given.items()}


def _rows(name: str, given: Any) -> tuple[int, ...]:
    numbers: list[int] = []
    for piece in re.split(r"[,;\s]+", re.sub(r"\s*[-–:]\s*", "-", " ".join(_texts(given)))):
        found = re.fullmatch(r"(\d{1,7})(?:-(\d{1,7}))?", piece)
        if not found or not 0 < int(found[1]) <= int(found[2] or found[1]):
            raise InputError(
                f'rows = {given!r} must be numbers from 1, such as "3-9" or "3-9, 12".'
            )
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return tuple(numbers)


def _reverse(name: str, given: Any) -> Any:
    return _where(name, given) if isinstance(given, Mapping) else _texts(given)


def _decimal(name: str, given: Any) -> Any:
    require_choice(name, given, (".", ","))
    return given


def _declare(takes: Mapping[str, Any], metavar: str | None, help: str, **rest: Any) -> Any:
    return declare(None, takes, help, _READING, metavar=metavar, **rest)


@dataclass(frozen=True, kw_only=True)
class Reading(Chosen):
    """How to read a source. `read_studies` documents each option."""

    title = "data"

    columns: Any = _declare(REPEATED, "ROLE=HEADER", "as in y1=deaths or y1=3", check=_columns)
    rows: Any = _declare(
        TEXT,
        "NUMBERS",
        "the studies' rows, as in 3-9,12; with --column, nothing is guessed",
        check=lambda name, given: given if given == () else _rows(name, given),
        control=Control("Rows", "By their numbers, such as 3-9, 12. Blank for those we found."),
    )
    sheet: str | int | None = _declare(TEXT, "NAME", "the sheet of a workbook")
    analysis: str | None = _declare(
        TEXT, "NAME", "one outcome of the file, by its name or a Cochrane number such as 1.1"
    )
    subgroup: str | None = _declare(
        TEXT, "NAME", "one subgroup of that analysis", check=lambda _, name: text_of(name)
    )
    where: Any = _declare(
        REPEATED, "HEADER=VALUE", "use only these rows; may be repeated", check=_where
    )
    exclude: Any = _declare(TEXTS, "LABEL", "leave these studies out")
    reverse: Any = _declare(
        TEXTS, "LABEL", "studies whose scale runs the other way; or HEADER=VALUE", check=_reverse
    )
    unmeasured: Any = _declare(TEXTS, "LABEL", "these trials never measured the outcome")
    header: bool | None = _declare(
        {"action": BooleanOptionalAction},
        None,
        "the first row is a header, though it holds numbers; or with no-, a study",
        check=check_switch,
        control=Control(
            "The first row",
            "Needed only if a header holds numbers.",
            {"": "Work it out", "yes": "It is a header", "no": "It is a study"},
            {"yes": True, "no": False},
        ),
    )
    repeats: str | None = _declare(
        TEXT,
        None,
        "rows with one label: keep them apart, combine them with a shared control counted once, or "
        "sum them",
        choices=("keep", "combine", "sum"),
        control=Control(
            "Rows with the same label",
            "Combining counts a shared control arm once. Adding up suits the strata of a study.",
            {"": "Ask me", "keep": "Keep apart", "combine": "Combine", "sum": "Add up"},
        ),
    )
    treated: Any = _declare(
        REPEATED,
        "NAME",
        "the treated arm; others are left out",
        control=Control("Treated arm", "Its name, as the results should give it."),
    )
    control: Any = _declare(
        REPEATED,
        "NAME",
        "the control arm's name; may be repeated",
        control=Control("Control arm", "Its name, as the results should give it."),
    )
    missing: Any = _declare(
        TEXTS,
        "CODE",
        "codes for a missing value, such as -99",
        control=Control("Codes for a missing value", "Such as -99, 999."),
    )
    decimal: str | None = _declare(
        TEXT,
        "MARK",
        "the decimal mark, . or , if the file does not show it",
        check=_decimal,
        control=Control(
            "Decimal mark",
            "Needed only if the numbers do not show it.",
            {"": "Work it out", ".": "Point", ",": "Comma"},
        ),
    )
    encoding: str | None = _declare(
        TEXT,
        "NAME",
        "a text file's encoding, if the guess is wrong",
        control=Control("Text encoding", "If labels look garbled. Such as cp1252."),
    )
    round_counts: bool = declare(
        False,
        SWITCH,
        "round counts that are not whole",
        _READING,
        control=Control("Round the counts", "For imputed or adjusted counts."),
    )
    # Whether the studies will be analysed by their subgroups, and so not pooled. No user sets it.
    by_subgroup: bool = False
    # Whether the analysis has clusters, so that a label may repeat. No user sets it.
    clustered: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle(columns=self.columns or {}, where=self.where or {}, rows=self.rows or ())
        for name in ("control", "treated", "exclude", "unmeasured", "missing"):
            self._settle(**{name: _texts(getattr(self, name))})

    @property
    def names_numbers(self) -> bool:
        """Whether the user gave a role to a column of numbers."""
        return bool(self.columns.keys() - {"study", "arm"})

    @property
    def is_exact(self) -> bool:
        """Whether the user gave both the columns and the rows, so that nothing is guessed."""
        return self.names_numbers and bool(self.rows)
