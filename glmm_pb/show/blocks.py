"""Paragraphs and tables that can be written as plain text or as HTML."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

from glmm_pb.support.advice import Audience, for_python, worded
from glmm_pb.support.text import printable

SYMBOLS = {"beta": "β", "omega": "ω"}
# Jupyter would typeset anything between two dollar signs.
_INERT = "tex2jax_ignore mathjax_ignore"


def _inert(text: str) -> str:
    return escape(printable(text))


@dataclass(frozen=True)
class Table:
    """Columns of formatted cells. Those named in `words` are aligned left."""

    title: str
    columns: dict[str, list[str]]
    words: Sequence[str] = (
        "remarks",
        "model",
        "method",
        "study",
        "experiment",
        "direction",
        "rule",
    )

    def _rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    def as_text(self) -> str:
        """Return the table with its columns lined up."""
        padded = []
        for name, cells in self.columns.items():
            texts = [printable(text) for text in (name, *cells)]
            width = max(map(len, texts))
            pad = str.ljust if name in self.words else str.rjust
            padded.append([pad(text, width) for text in texts])
        lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        return "\n".join([self.title, *lines]).lstrip("\n")

    def as_html(self) -> str:
        """Return the table with every cell escaped."""
        sides = ["left" if name in self.words else "right" for name in self.columns]

        def row(tag: str, cells: Sequence[str]) -> str:
            pairs = zip(sides, cells, strict=True)
            styled = ((s + ";padding-left:1.5em" * x.startswith("  "), x) for s, x in pairs)
            inner = (f'<{tag} style="text-align:{s}">{_inert(x)}</{tag}>' for s, x in styled)
            return f"<tr>{''.join(inner)}</tr>"

        title = f"<p><b>{_inert(self.title)}</b></p>" if self.title else ""
        body = "".join(row("td", cells) for cells in self._rows())
        head = row("th", list(self.columns))
        return f"{title}<table><thead>{head}</thead><tbody>{body}</tbody></table>"


@dataclass(frozen=True)
class Summary:
    """Tables, and paragraphs given as lists of lines. Empty paragraphs are skipped."""

    blocks: Sequence[Table | list[str]]

    def worded(self, audience: Audience) -> "Summary":
        """Return it with its advice in the words of one audience."""

        def lines(block: list[str]) -> list[str]:
            return [text for line in block if (text := worded(line, audience))]

        return Summary([x if isinstance(x, Table) else lines(x) for x in self.blocks])

    def as_text(self, audience: Audience = for_python) -> str:
        """Return the summary for a terminal. Lines are left whole, so that they can be copied."""
        return "\n\n".join(
            block.as_text() if isinstance(block, Table) else "\n".join(map(printable, block))
            for block in self.worded(audience).blocks
            if block
        )

    def as_html(self, audience: Audience = for_python) -> str:
        """Return the summary for a notebook or the report."""
        parts = (
            b.as_html() if isinstance(b, Table) else f"<p>{'<br>'.join(map(_inert, b))}</p>"
            for b in self.worded(audience).blocks
            if b
        )
        return f'<div class="{_INERT}">{"".join(parts)}</div>'


def number(value: float, digits: int = 2) -> str:
    """Return a value to fixed decimals, or "none" if it does not exist."""
    if math.isnan(value):
        return "none"
    if abs(value) >= 1e6:
        return f"{value:.3g}"
    # A limit just below 0 keeps its sign, but a rounding error does not.
    return f"{0.0 if abs(value) < 10.0 ** (-digits - 6) else value:.{digits}f}"


def significant(value: float, figures: int = 3) -> str:
    """Return a value to significant figures, in plain decimals as far as is readable."""
    if not math.isfinite(value) or value == 0:
        return number(value, 0)
    if not 1e-6 <= abs(value) < 1e6:
        return f"{value:.{figures - 1}e}"
    return number(value, max(0, figures - 1 - math.floor(math.log10(abs(value)))))


def pair(lower: str, upper: str) -> str:
    """Return an interval from its formatted limits."""
    return "none" if lower == upper == "none" else f"({lower}, {upper})"


def probabilities(values: Iterable[float]) -> list[str]:
    """Return probabilities to three decimals. None reads as 0 or 1, and a NaN is left blank."""
    ends = {"0.000": "<0.001", "1.000": ">0.999", "nan": ""}
    return [ends.get(f"{value:.3f}", f"{value:.3f}") for value in values]
