"""Small pieces of wording, and the escapes that keep a user's text inert."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

_Part = TypeVar("_Part", bound=str | list[Any] | tuple[Any, ...])


def count_of(number: int, noun: str) -> str:
    """Return, for instance, "1 study" or "1,200 studies"."""
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def with_article(noun: str) -> str:
    """Return, for instance, "an odds ratio"."""
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def capitalised(text: str) -> str:
    """Return text with a capital first letter, and the rest as it was."""
    return text[:1].upper() + text[1:]


def listing(items: Sequence[str], *, last: str = "and", most: int | None = None) -> str:
    """Return, for instance, "a, b and c". Past `most` items it says how many more there are."""
    if most is not None and len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def capped(items: Sequence[str], most: int = 12) -> list[str]:
    """Return a screenful of the items, and then how many more there are."""
    return (
        list(items)
        if len(items) <= most + 1
        else [*items[:most], f"and {len(items) - most:,} more"]
    )


def some(items: Iterable[str], *, quoted: bool = False, between: str = ", ") -> str:
    """Return a screenful of the items on one line, each cut to a readable length."""
    short = [item if len(item) <= 160 else item[:159] + "…" for item in items]
    return between.join(capped([f'"{item}"' for item in short] if quoted else short))


def nearest(typed: str, known: Iterable[str]) -> str | None:
    """Return the known text that is most like a mistyped one, if any is like it."""
    folded = {text.casefold(): text for text in known}
    typed = typed.casefold()
    close = difflib.get_close_matches(typed, folded, 1, 0.6)
    close = close or [text for text in folded if typed and typed in text]
    return folded[close[0]] if close else None


def did_you_mean(typed: str, known: Iterable[str]) -> str:
    """Return a sentence, after a space, that names the nearest match. It is empty if none is."""
    match = nearest(typed, known)
    return "" if match is None else f' Did you mean "{match}"?'


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey, and those that no file holds."""
    return "".join(
        repr(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs") or char in "\ufffe\uffff"
        else char
        for char in text
    )


# A spreadsheet may split a cell at any of these, whatever the file's own delimiter and quotes.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@＝＋－＠])""")


def spreadsheet_safe(text: str) -> str:
    """Put a quote before any part of the text that a spreadsheet could run as a formula."""
    return _FORMULA.sub(r"\1'", text)


def only_if(condition: object, part: _Part) -> _Part:
    """Return text, a list or a tuple if the condition holds, and otherwise an empty one."""
    return part if condition else type(part)()
