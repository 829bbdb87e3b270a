"""Small pieces of wording, and the escapes that keep a user's text inert."""

import unicodedata
from collections.abc import Sequence


def count_of(number: int, noun: str) -> str:
    """Return, for instance, "1 study" or "1,200 studies"."""
    plural = noun[:-1] + "ies" if noun.endswith("y") else noun + "s"
    return f"{number:,} {noun if number == 1 else plural}"


def listing(items: Sequence[str], *, last: str = "and") -> str:
    """Return, for instance, "a, b and c"."""
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(
        repr(char)[1:-1] if unicodedata.category(char) == "Cc" else char for char in text
    )


def spreadsheet_safe(text: str) -> str:
    """Put a quote before text that a spreadsheet would run as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
