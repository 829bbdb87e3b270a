"""Advice as an object: some words, and the options that they name. Each audience words it.

Join advice with `Advice(...)` or `+`. Like any other operation on text, an f-string would keep only
its Python wording.
"""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from glmm_pb.support.shell import quoted

_MOST_CHOICES = 8
# A second one of these flags would replace the first, so each takes its numbers all at once.
_OF_NUMBERS = {"p": " ", "unpublished": " ", "sizes": " ", "rows": ","}
_SENTENCE_END = re.compile(r"(?<=[.?])(?=\s+(?:[A-Z]|$))")


class Setting(NamedTuple):
    """An option, with any values that are offered for it. Those `listed` get a line each."""

    option: str
    values: Sequence[Any] = ()
    listed: bool = False
    # How many further values were not listed.
    more: int = 0


# Names an option, with a value unless that is None. An audience that cannot set it returns None.
Audience = Callable[[str, Any], str | None]


class Advice(str):
    """A message as Python words it, which keeps its `parts` for any other audience."""

    parts: tuple[str | Setting, ...]

    def __new__(cls, *pieces: str | Setting) -> Self:
        """Join text, settings and other advice."""
        parts = _flat(part for piece in pieces for part in parts_of(piece))
        made = super().__new__(cls, "".join(map(str, _worded(parts, for_python, None))))
        made.parts = tuple(parts)
        return made

    def __add__(self, other: str) -> "Advice":
        return Advice(self, other)

    def __radd__(self, other: str) -> "Advice":
        return Advice(other, self)

    def edited(self, change: Callable[[str], str]) -> "Advice":
        """Return it with a change made to each stretch of words."""
        return Advice(*(change(x) if isinstance(x, str) else x for x in self.parts))

    def before(self, words: str, count: int = 1) -> "Advice":
        """Return it up to where these words come for the `count`-th time."""
        for k, part in enumerate(self.parts):
            if isinstance(part, str) and (count := count - part.count(words)) <= 0:
                return Advice(*self.parts[:k], part.rsplit(words, 1 - count)[0])
        return self


def parts_of(text: str | Setting) -> tuple[str | Setting, ...]:
    """Return a message's words and its settings, in order."""
    return text.parts if isinstance(text, Advice) else (text,)


def offers(text: str, name: str) -> bool:
    """Say whether a message names this option."""
    return any(isinstance(part, Setting) and part.option == name for part in parts_of(text))


def joined(between: str, texts: Iterable[str]) -> Advice:
    """Return messages with some words between them, as `str.join` would."""
    return Advice(*[piece for text in texts for piece in (between, text)][1:])


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {
            key: x[0] if isinstance(x, tuple) and len(x) == 1 else x for key, x in value.items()
        }
    return value


def option(name: str, value: Any = None) -> Advice:
    """Return an option, with or without a value."""
    return Advice(Setting(name, [] if value is None else [_plain(value)]))


def typed(text: str) -> Advice:
    """Return words that help only someone who types options."""
    return Advice(Setting("", [text]))


def choices(name: str, values: Sequence[Any]) -> Advice:
    """Return an offer of each of several values, on a line of its own."""
    shown = list(map(_plain, values[:_MOST_CHOICES]))
    return Advice(Setting(name, shown, True, len(values) - len(shown)))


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
    if value and isinstance(value, list | tuple) and name in _OF_NUMBERS:
        return f"{flag} {_OF_NUMBERS[name].join(words)}"
    if isinstance(value, Mapping):
        words = [f"{key}={text}" for key, texts in value.items() for text in _each(texts)]
    # A value that starts with a dash would pass for a flag.
    return " ".join(f"{flag}{'=' if x.startswith('-') else ' '}{quoted(x)}" for x in words)


def command_line(name: str, source: str, options: Mapping[str, Any]) -> str:
    """Return the command that runs an analysis with those of these options that are set."""
    flags = (for_terminal(key, value) for key, value in options.items() if value is not None)
    return " ".join(["glmm-pb", name, source, *filter(None, flags)])


def python_of(value: Any) -> str:
    """Return an option's value as it is typed in Python."""
    return str(value) if isinstance(value, bool) else json.dumps(_plain(value), ensure_ascii=False)


def for_python(name: str, value: Any) -> str:
    """Return an option as it is typed in Python."""
    return name if value is None else f"{name}={python_of(value)}"


def for_reader(name: str, value: Any) -> None:
    """Name nothing, since a report's reader can set nothing. What is left is the limitation."""


def _one_by_one(part: str | Setting) -> list[str | Setting]:
    """Return a list of values as lines, each with a setting of its own."""
    if isinstance(part, str) or not part.listed:
        return [part]
    lines: list[str | Setting] = []
    for value in part.values:
        lines += ["\nor\n    " if lines else "\n    ", Setting(part.option, [value])]
    return [*lines, f"\nand {part.more:,} more."] if part.more else lines


def _word(setting: Setting, audience: Audience) -> str | None:
    value = setting.values[0] if setting.values else None
    if not setting.option:
        return value if audience in (for_terminal, for_python) else ""
    return audience(setting.option, value) or None


def _sentences(parts: Sequence[str | Setting]) -> list[list[str | Setting]]:
    """Split a message into sentences. Each keeps the space that comes before it."""
    found: list[list[str | Setting]] = [[]]
    for part in parts:
        first, *rest = _SENTENCE_END.split(part) if isinstance(part, str) else [part]
        found[-1].append(first)
        found += [[x] for x in rest]
    return found


def _flat(parts: Iterable[str | Setting]) -> list[str | Setting]:
    """Return the parts with each run of words as one."""
    flat: list[str | Setting] = []
    for part in parts:
        if flat and isinstance(part, str) and isinstance(flat[-1], str):
            flat[-1] += part
        else:
            flat.append(part)
    return flat


def _worded(
    parts: Iterable[str | Setting], audience: Audience, keep: Callable[[Setting], bool] | None
) -> list[str | Setting]:
    def word(part: str | Setting) -> str | Setting | None:
        if isinstance(part, str) or (keep and part.values and keep(part)):
            return part
        return _word(part, audience)

    sentences = _sentences(_flat(x for part in parts for x in _one_by_one(part)))
    said: list[list[Any]] = [list(map(word, sentence)) for sentence in sentences]
    kept = _flat(x for words in said if None not in words for x in words)
    if kept and None in said[0] and isinstance(kept[0], str):
        kept[0] = kept[0].lstrip()
    return kept


def worded(text: str, audience: Audience) -> str:
    """Return a message for an audience. A sentence about what it cannot set is left out."""
    return "".join(map(str, _worded(parts_of(text), audience, None)))


def worded_around(
    text: str, audience: Audience, keep: Callable[[Setting], bool]
) -> list[str | Setting]:
    """Do `worded`, but leave in their places the values that the audience offers in its own way."""
    return _worded(parts_of(text), audience, keep)


def on_one_line(text: str) -> Advice:
    """Return a message with only the first of any values that it lists."""

    def short(part: str | Setting) -> str | Setting:
        if isinstance(part, str) or not part.listed:
            return part
        ending = ", or the like." if part.values[1:] else "."
        return Advice(" ", part._replace(listed=False), ending)

    return Advice(*map(short, parts_of(text))).edited(lambda x: re.sub(r"\s*\n\s*", " ", x))
