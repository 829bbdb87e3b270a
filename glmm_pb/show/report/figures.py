"""Figures as files."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from glmm_pb.show.report.document import Picture
from glmm_pb.support.errors import recorded_warnings, warn

# In inches: a journal's column. A forest plot takes the page's width.
COLUMN = 3.5
_GLYPH = r"Glyph \d+|Matplotlib currently does not support \w+"
# No date is written, so that the same analysis gives the same file.
_METADATA: dict[str, dict[str, Any]] = {
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
    "png": {},
}


def render(picture: Picture, form: str) -> bytes:
    """Return the figure as "svg", "pdf" or "png", the last at 300 dots an inch."""

    def drawn() -> Figure:
        figure = Figure(figsize=picture.size, layout="constrained")
        picture.draw(figure.subplots())
        return figure

    return as_file(drawn, picture.name, form, 8.0 if picture.size[0] <= COLUMN else 10.0)


def as_file(drawn: Callable[[], Figure], name: str, form: str, size: float = 10.0) -> bytes:
    """Return the figure that `drawn` makes, with text of this size."""
    # Text stays text. Journals refuse the Type 3 fonts that a PDF would otherwise get.
    style: Any = {
        "font.size": size,
        "svg.fonttype": "none",
        "svg.hashsalt": "glmm-pb",
        "pdf.fonttype": 42,
    }
    with rc_context(style), recorded_warnings(lambda _: None) as raised:
        warnings.filterwarnings("always", _GLYPH)
        buffer = io.BytesIO()
        drawn().savefig(buffer, format=form, dpi=300, metadata=_METADATA[form])
    for message in (x for x in raised if not re.match(_GLYPH, x)):
        warn(message)
    # An SVG's reader sets the text in fonts of its own.
    if form != "svg" and any(re.match(_GLYPH, message) for message in raised):
        warn(
            f"No installed font has every character of the {name} plot's labels, so some "
            "show as boxes. Install one, or use SVG."
        )
    return buffer.getvalue()


def for_journal(picture: Picture) -> Picture:
    """Return the figure at the width at which it would be printed."""
    # The main figure's legend is long.
    height = 4.2 if picture.name == "sensitivity" else 3.6
    return (
        picture
        if picture.name in ("forest", "subgroups")
        else replace(picture, size=(COLUMN, height))
    )
