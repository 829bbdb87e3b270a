"""Advice as a record: what is wrong, and which option mends it. Each audience words it.

`option` and `choices` put a setting into a message as a token, which survives being joined into
other text. `Advice` takes the tokens out again.
"""

import json
import re
import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from glmm_pb.support.system.shell import quoted

# No text of a user's can hold this, so none can pass for a setting.
_MARK = f"\ufffe{secrets.token_hex(8)}"
_MOST_CHOICES = 8
_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z\0])")


class Setting(NamedTuple):
    """An option, with any values that are offered for it. Those `listed` get a line each."""

    option: str
    values: Sequence[Any] = ()
    listed: bool = False
    # How many further values were not listed.
    more: int = 0

    @property
    def token(self) -> str:
        """Its form inside a message."""
        return _MARK + json.dumps(self) + _MARK


# Names an option, with a value unless that is None. An audience that cannot set it returns None.
Audience = Callable[[str, Any], str | None]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {
            key: x[0] if isinstance(x, tuple) and len(x) == 1 else x for key, x in value.items()
        }
    return value


def option(name: str, value: Any = None) -> str:
    """Return the token for an option, with or without a value."""
    return Setting(name, [] if value is None else [_plain(value)]).token


def typed(text: str) -> str:
    """Return the token for words that help only someone who types options."""
    return Setting("", [text]).token


def choices(name: str, values: Sequence[Any]) -> str:
    """Return the token that offers each of several values on a line of its own."""
    shown = list(map(_plain, values[:_MOST_CHOICES]))
    return Setting(name, shown, True, len(values) - len(shown)).token


def flag_of(name: str) -> str:
    """Return an option's flag."""
    return "--column" if name == "columns" else f"--{name.replace('_', '-')}"


def _each(value: Any) -> list[str]:
    return list(map(str, value if isinstance(value, list | tuple) else [value]))


def for_terminal(name: str, value: Any) -> str:
    """Return an option as it is typed in a terminal."""
    flag = flag_of(name)
    if value is None or isinstance(value, bool):
        return flag_of(f"no_{name}") if value is False else flag
    words = _each(value)
    if isinstance(value, Mapping):
        words = [f"{key}={text}" for key, texts in value.items() for text in _each(texts)]
    # A value that starts with a dash would pass for a flag.
    return " ".join(f"{flag}{'=' if x.startswith('-') else ' '}{quoted(x)}" for x in words)


def python_of(value: Any) -> str:
    """Return an option's value as it is typed in Python."""
    return str(value) if isinstance(value, bool) else json.dumps(_plain(value), ensure_ascii=False)


def for_python(name: str, value: Any) -> str:
    """Return an option as it is typed in Python."""
    return name if value is None else f"{name}={python_of(value)}"


def for_reader(name: str, value: Any) -> None:
    """Name nothing, since a report's reader can set nothing. What is left is the limitation."""


def _word(setting: Setting, audience: Audience) -> str:
    if not setting.option:
        return setting.values[0] if audience in (for_terminal, for_python, option) else ""
    words = [audience(setting.option, x) or "\0" for x in setting.values or [None]]
    if not setting.listed:
        return words[0]
    rest = f"\nand {setting.more:,} more." if setting.more else ""
    return "\nor".join(f"\n    {word}" for word in words if setting.values) + rest


def _worded(parts: Sequence[str | Setting], audience: Audience) -> str:
    text = "".join(x if isinstance(x, str) else _word(x, audience) for x in parts)
    if "\0" not in text or len(parts) == 1:
        return text
    return " ".join(sentence for sentence in _SENTENCE_END.split(text) if "\0" not in sentence)


def parts_of(text: str) -> tuple[str | Setting, ...]:
    """Return a message's words and its settings, in order."""
    if isinstance(text, Advice):
        return text.parts
    pieces = text.split(_MARK)
    return tuple(Setting(*json.loads(x)) if k % 2 else x for k, x in enumerate(pieces))


class Advice(str):
    """A message as Python words it, which keeps its `parts` for any other audience."""

    parts: tuple[str | Setting, ...]

    def __new__(cls, text: str) -> Self:
        """Take a message that may hold tokens."""
        parts = parts_of(text)
        made = super().__new__(cls, _worded(parts, for_python))
        made.parts = parts
        return made


def worded(text: str, audience: Audience) -> str:
    """Return a message for an audience. A sentence about what it cannot set is left out."""
    return _worded(parts_of(text), audience)


def with_tokens(text: str) -> str:
    """Return advice in the form in which it can be joined to other text."""
    return "".join(x if isinstance(x, str) else x.token for x in parts_of(text))


def on_one_line(text: str) -> str:
    """Return a message with only the first of any values that it lists."""

    def short(part: str | Setting) -> str:
        if isinstance(part, str) or not part.listed:
            return part if isinstance(part, str) else part.token
        ending = ", or the like." if part.values[1:] else "."
        return f" {part._replace(listed=False).token}{ending}"

    return " ".join("".join(map(short, parts_of(text))).splitlines())
