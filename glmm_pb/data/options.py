"""The reader's options, and how a message suggests one."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from glmm_pb.data.grid import text_of
from glmm_pb.data.kinds import MEANINGS
from glmm_pb.support.checks import Chosen
from glmm_pb.support.errors import InputError, require_choice
from glmm_pb.support.shell import quoted

Columns = Mapping[str, str]

REPEATS = ("keep", "combine", "sum")
_MOST_HINTS = 8


def _texts(values: Any) -> tuple[str, ...]:
    return tuple(map(text_of, values if pd.api.types.is_list_like(values) else [values]))


@dataclass(frozen=True, kw_only=True)
class Reading(Chosen):
    """How to read a source. `read_studies` documents each option."""

    columns: Any = None
    sheet: str | int | None = None
    analysis: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    where: Any = None
    control: Any = None
    subgroup: str | None = None
    repeats: str | None = None
    missing: Any = None
    treated: Any = None
    exclude: Any = None
    round_counts: bool = False
    # Whether the studies will be analysed by their subgroups, and so not pooled. No user sets it.
    by_subgroup: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping | None):
            raise InputError(
                'columns must be a dict from roles to headers, such as {"y1": "deaths"}.'
            )
        if not isinstance(self.where, Mapping | None):
            raise InputError(
                'where must be a dict from headers to values, such as {"outcome": "death"}.'
            )
        for role in self.columns or ():
            require_choice("a role in columns", role, MEANINGS)
        for name, choices in (("decimal", (".", ",")), ("repeats", REPEATS)):
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        self._settle(
            columns={role: text_of(header) for role, header in (self.columns or {}).items()},
            where={
                text_of(header): _texts(values) for header, values in (self.where or {}).items()
            },
            control=() if self.control is None else _texts(self.control),
            treated=() if self.treated is None else _texts(self.treated),
            exclude=() if self.exclude is None else _texts(self.exclude),
            missing=() if self.missing is None else _texts(self.missing),
            subgroup=None if self.subgroup is None else text_of(self.subgroup),
        )


def flags_of(name: str, value: Any) -> list[str]:
    """Return an option as it is typed in a terminal."""
    flag = "--column" if name == "columns" else f"--{name.replace('_', '-')}"
    if value is True:
        return [flag]
    if isinstance(value, Mapping):
        words = [f"{key}={text}" for key, texts in value.items() for text in _texts(texts)]
    else:
        words = list(_texts(value))
    # A value that starts with a dash would pass for a flag.
    return [f"{flag}{'=' if word.startswith('-') else ' '}{quoted(word)}" for word in words]


def python_of(value: Any) -> str:
    """Return an option's value as it is typed in Python."""
    if value is True:
        return "True"
    if isinstance(value, Mapping):
        pairs = (
            (key, x[0] if isinstance(x, tuple) and len(x) == 1 else x) for key, x in value.items()
        )
        value = dict(pairs)
    return json.dumps(value, ensure_ascii=False)


def option(name: str, value: Any) -> str:
    """Return an option as it is typed in Python, and after it as flags."""
    return f"{name}={python_of(value)} ({' '.join(flags_of(name, value))})"


def choices(name: str, values: Sequence[Any]) -> str:
    """Return lines that offer each value of an option, whole, to paste in Python or as flags."""
    offers = [
        f"\n    {name}={python_of(x)}\n    {' '.join(flags_of(name, x))}"
        for x in values[:_MOST_HINTS]
    ]
    more = len(values) - len(offers)
    return "\nor".join(offers) + f"\nand {more:,} more." * (more > 0)
