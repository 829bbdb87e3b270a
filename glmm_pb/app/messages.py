"""The package's messages on a page: an option that one suggests becomes a button."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

from glmm_pb.data.columns.hints import CATALOGUE
from glmm_pb.data.kinds import MEANINGS
from glmm_pb.data.options import Reading, choices, option

_KINDS = {field.name: "reading" for field in fields(Reading)} | dict.fromkeys(
    ("measure", "direction", "exempt"), "option"
)
_SUGGESTED = re.compile(rf"(?:\nor)?(\n    )?\b({'|'.join(_KINDS)})=")
_WORDS = {
    ("repeats", "keep"): "Keep the rows apart",
    ("repeats", "combine"): "Combine the rows",
    ("repeats", "sum"): "Add the rows up",
    ("round_counts", True): "Round the counts",
    ("measure", "RR"): "Risk ratio",
    ("measure", "OR"): "Odds ratio",
}


@dataclass(frozen=True)
class Button:
    """A suggested option, and the change that takes it up."""

    title: str
    change: dict[str, Any]
    own_line: bool


def _text(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _button(name: str, value: Any, own_line: bool) -> Button:
    change = {"kind": _KINDS[name], "name": name, "value": value}
    if isinstance(value, dict):
        names = MEANINGS if name == "columns" else {}
        title = "; ".join(f"{names.get(key, key)}: {_text(x)}" for key, x in value.items())
    elif isinstance(value, list):
        title = f"{name.capitalize()}: {_text(value)}"
    else:
        title = _WORDS.get((name, value), f"{name.capitalize()}: {value}")
        # These are lists on the page, which one label must join and not replace.
        if name in ("exclude", "exempt"):
            kind = "use" if name == "exclude" else name
            change = {"kind": kind, "name": value, "value": name == "exempt"}
    return Button(title, change, own_line)


def _value(text: str) -> Any:
    try:
        return True if text.startswith("True") else json.JSONDecoder().raw_decode(text)[0]
    except json.JSONDecodeError:
        return None


def parts(message: str) -> Iterator[str | Button]:
    """Yield a message's text and buttons in order, without its list of the sheet's columns."""
    message = message.partition(CATALOGUE)[0]
    done = 0
    for found in _SUGGESTED.finditer(message):
        indent, name = found.groups()
        if found.start() < done or (value := _value(message[found.end() :])) is None:
            continue
        start = found.start(1 if indent else 2)
        written = choices(name, [value]) if indent else option(name, value)
        if message.startswith(written, start):
            yield message[done : found.start()]
            yield _button(name, value, bool(indent))
            done = start + len(written)
    yield message[done:]
