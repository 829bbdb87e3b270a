"""A report's content, which the page and the Word file each lay out in their own way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

from glmm_pb.show.blocks import Summary, Table
from glmm_pb.support.advice import for_reader, worded

# In inches: a journal's column, and the tallest figure that leaves room for its caption.
COLUMN = 3.5
PAGE = 9.3


@dataclass(frozen=True)
class Picture:
    """A figure. `draw` takes the axes, and the size is in inches."""

    name: str
    caption: str
    draw: Callable[[Any], Any]
    # By default, a journal's column.
    size: tuple[float, float] = (COLUMN, 3.6)
    # The files that have been made of it, by their format. A numbered copy shares them.
    files: dict[str, bytes] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Prose:
    """A paragraph, in one of the styles "plain", "heading", "item" and "code"."""

    text: str
    style: str = "plain"


@dataclass(frozen=True)
class Download:
    """A file inside the page."""

    name: str
    text: str
    content: bytes


Block = Summary | Picture | Prose | Download


@dataclass(frozen=True)
class Section:
    """A part, which may have a title. `name` is its anchor."""

    name: str
    title: str
    blocks: Sequence[Block]
    new_page: bool = False


@dataclass(frozen=True)
class Document:
    """A whole report."""

    title: str
    source: str
    sections: Sequence[Section]


def _numbered(sections: Sequence[Section], prefix: str) -> list[Section]:
    """Return the sections with their tables and figures numbered, and no option in their advice."""
    tables = count(1)
    figures = count(1)

    def table(part: Table | list[str], title: str) -> Table | list[str]:
        if not isinstance(part, Table):
            return part
        return replace(part, title=f"Table {prefix}{next(tables)}. {part.title or title}")

    def block(x: Block, title: str) -> Block:
        if isinstance(x, Summary):
            return Summary([table(part, title) for part in x.worded(for_reader).blocks])
        if isinstance(x, Picture):
            return replace(x, caption=f"Figure {prefix}{next(figures)}. {x.caption}")
        return replace(x, text=worded(x.text, for_reader))

    return [replace(x, blocks=[block(own, x.title) for own in x.blocks]) for x in sections]


def assembled(
    title: str, source: str, first: Sequence[Section], supplement: Sequence[Section]
) -> Document:
    """Return a report whose supplement has its own numbers. Empty sections are left out."""
    filled = _numbered([section for section in supplement if section.blocks], "S")
    rest = [replace(x, title=f"S{k}. {x.title}") for k, x in enumerate(filled, start=1)]
    contents = [Prose("; ".join(section.title for section in rest) + ".")]
    opening = Section("supplement", "Supplement", contents, new_page=True)
    return Document(title, source, [*_numbered(first, ""), opening, *rest])
