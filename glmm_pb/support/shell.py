"""Commands that paste into a POSIX shell, and into Windows' cmd.exe."""

import os
import re
import shlex
from collections.abc import Iterable

_WINDOWS = os.name == "nt"
_BARE = re.compile(r"[\w+=:./-]+")
# Between double quotes, a POSIX shell still acts on these.
_ACTIVE = re.compile(r'["$`\\!]')


def quoted(word: str) -> str:
    """Return a word as it is typed. Where the shells disagree, this computer's own decides."""
    if _BARE.fullmatch(word):
        return word
    if _WINDOWS:
        # Backslashes escape only before a quote, and cmd.exe expands %NAME% even between quotes.
        text = re.sub(r'(\\+)(?="|%|$)', r"\1\1", word).replace('"', '""')
        return '"' + (text.replace("%", '"^%"') if text.count("%") > 1 else text) + '"'
    return shlex.quote(word) if _ACTIVE.search(word) else f'"{word}"'


def joined(words: Iterable[str]) -> str:
    """Return a command line."""
    return " ".join(map(quoted, words))
