"""A report's content, which the page and the Word file each lay out in their own way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from glmm_pb.show.blocks import Summary


@dataclass(frozen=True)
class Picture:
    """A figure. `draw` takes the axes, and the size is in inches."""

    name: str
    caption: str
    draw: Callable[[Any], Any]
    size: tuple[float, float] = (5.6, 4.2)


@dataclass(frozen=True)
class Prose:
    """A paragraph, in one of the styles "plain", "lead", "heading", "item" and "code"."""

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
    """A titled part. `name` is its anchor."""

    name: str
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Document:
    """A whole report."""

    title: str
    source: str
    sections: Sequence[Section]
