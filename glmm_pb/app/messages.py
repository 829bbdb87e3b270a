"""The package's advice on a page: an option becomes a button, or the name of its control."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from glmm_pb.app.fields import CONTROLS, READING
from glmm_pb.data.options import Reading
from glmm_pb.data.propose.questions import CATALOGUE
from glmm_pb.studies.kinds import MEANINGS
from glmm_pb.support.advice import Advice, Setting, worded, worded_around

_LABELS = {name: f"“{x.label}”" for name, x in (READING | CONTROLS).items()} | {
    "exempt": "“Exempt trials”",
    "columns": "the menu under each header",
    "where": "the menus above the sheet",
    "exclude": "the ticks beside the rows",
    "unmeasured": "the tick beside its row",
    "analysis": "“Outcome”",
}
_WORDS = {
    ("repeats", "keep"): "Keep the rows apart",
    ("repeats", "combine"): "Combine the rows",
    ("repeats", "sum"): "Add the rows up",
    ("round_counts", True): "Round the counts",
}


@dataclass(frozen=True)
class Button:
    """A suggested option, and the change that takes it up."""

    title: str
    change: dict[str, Any]
    own_line: bool


def _text(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def for_page(name: str, value: Any) -> str | None:
    """Name an option by its control, or return None if the page has none."""
    if name not in _LABELS or value is None:
        return _LABELS.get(name)
    field = (READING | CONTROLS).get(name)
    return f"“{field.title_of(value) if field else _text(value)}” under {_LABELS[name]}"


def _button(name: str, value: Any, own_line: bool) -> Button:
    change = {"kind": "set", "name": name, "value": value}
    title = f"{name.capitalize()}: {_text(value)}"
    if name == "reverse":
        title = "Reverse where " + "; ".join(f"{key} is {x}" for key, x in value.items())
    elif isinstance(value, dict):
        names = MEANINGS if name == "columns" else {}
        title = "; ".join(f"{names.get(key, key)}: {_text(x)}" for key, x in value.items())
    elif name == "header" or (name in CONTROLS and name != "cluster"):
        title = (READING | CONTROLS)[name].title_of(value)
    elif name == "analysis":
        title = value
        change["kind"] = "open"
    # These two are lists on the page, which a label must join and not replace.
    elif name == "exclude":
        change = {"kind": name, "value": value if isinstance(value, list) else [value]}
    elif name == "exempt":
        change = {"kind": name, "name": value, "value": True}
    elif not isinstance(value, list):
        title = _WORDS.get((name, value), title)
    return Button(title, change, own_line)


def _unnamed(text: str) -> str:
    """Return a message that starts "name = value" with the control in place of the name."""
    name, equals, rest = text.partition(" = ")
    return f"The value under {_LABELS[name]}: {rest}" if equals and name in _LABELS else text


def for_list(message: str) -> str:
    """Return a message as plain text, for a list of outcomes."""
    return _unnamed(worded(message, for_page))


def parts(message: str) -> Iterator[str | Button]:
    """Yield a message's text and buttons in order, without its list of the sheet's columns."""

    def has_button(setting: Setting) -> bool:
        return setting.option in _LABELS or setting.option in Reading.declared()

    own_line = False
    shown = worded_around(Advice(message).before(CATALOGUE), for_page, has_button)
    for k, part in enumerate(shown):
        if isinstance(part, Setting):
            yield _button(part.option, part.values[0], own_line)
        else:
            own_line = part.endswith("\n    ")
            text = part.removesuffix("\n    ").removesuffix("\nor")
            yield text if k else _unnamed(text)
