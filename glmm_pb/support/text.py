"""Small pieces of wording, and the escapes that keep a user's text inert."""

import unicodedata
from collections.abc import Iterable, Sequence


def count_of(number: int, noun: str) -> str:
    """Return, for instance, "1 study" or "1,200 studies"."""
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def with_article(noun: str) -> str:
    """Return, for instance, "an odds ratio"."""
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def listing(items: Sequence[str], *, last: str = "and") -> str:
    """Return, for instance, "a, b and c"."""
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


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(
        repr(char)[1:-1] if unicodedata.category(char) == "Cc" else char for char in text
    )


def spreadsheet_safe(text: str) -> str:
    """Put a quote before text that a spreadsheet would run as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
